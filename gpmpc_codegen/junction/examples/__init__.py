"""The synthetic recordings of the examples."""
