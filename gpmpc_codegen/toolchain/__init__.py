"""Targets, the acados package, compiling, and checks of what was compiled."""
