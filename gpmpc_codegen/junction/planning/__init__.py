"""What the controller knows before it runs: the route, where other ways cross it, and the margins to keep."""
