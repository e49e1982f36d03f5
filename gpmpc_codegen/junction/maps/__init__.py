"""Surveyed maps: their lanes and rules, and how they lie against the tracks."""
