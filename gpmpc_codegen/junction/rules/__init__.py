"""Who must stop where, and who gives way to whom: from a map, or learned from the recordings."""
