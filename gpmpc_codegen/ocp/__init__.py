"""Optimal control problems: how users state them, and the stage-wise form from which every solver is generated."""
