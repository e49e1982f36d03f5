"""The controller again, in NumPy and with IPOPT: what the generated C is judged against."""
