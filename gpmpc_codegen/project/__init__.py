"""gpmpc.toml: its schema, its defaults and the examples."""
