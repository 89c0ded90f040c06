"""The TOML file: its schema, its errors, and the reactors that it describes."""
