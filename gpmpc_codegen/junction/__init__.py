"""The junction controller: one application of the toolchain, which learns human drivers and crosses among them."""
