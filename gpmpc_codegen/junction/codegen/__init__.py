"""From the junction's design to the context of its templates, and the execution budget of its step."""
