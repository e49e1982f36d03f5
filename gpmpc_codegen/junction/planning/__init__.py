"""What the controller knows before it runs: the route, where other paths cross it, and the margins to keep."""
