"""The world that a controller is driven in, and the campaigns that score it."""
