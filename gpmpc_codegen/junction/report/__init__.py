"""The junction's plots, its evidence and the verdict on that."""
