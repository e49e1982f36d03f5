"""Calling a built controller: through cffi, or by the PIL protocol."""
