"""A general problem's scenarios in closed loop, on a plant that shares no code with the controller."""
