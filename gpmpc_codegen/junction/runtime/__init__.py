"""Calling a built junction controller."""
