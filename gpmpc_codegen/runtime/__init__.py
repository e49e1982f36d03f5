"""Calling a built controller: through cffi, or over the link."""
