"""The checks of a general controller: against IPOPT, against its own problem, under faults, and on its target."""
