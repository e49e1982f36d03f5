"""A user's problem file: what it is given, how it is checked, and when it is run."""
