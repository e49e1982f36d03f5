"""A controller's typed inputs and outputs, described once, and what is made from that description."""
