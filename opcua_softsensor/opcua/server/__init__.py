"""Our own OPC UA server: its tags, and in `stack` the overrides of asyncua."""
