"""A general problem's plots, its results in words, and its report."""
