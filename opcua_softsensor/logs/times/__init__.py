"""Which columns of a table hold the time, and what they mean in UTC or as elapsed time."""
