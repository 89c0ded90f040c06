"""One running reactor: its readings as they come, its batch, its loops and its alarms."""
