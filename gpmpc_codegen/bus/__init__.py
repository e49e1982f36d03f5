"""The CAN application's side of the bus: its frames, its bit timing, and python-can's adapters and logs."""
