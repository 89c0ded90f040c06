"""Kalman filters. `filter` drives any kernel; a kernel does the algebra of one kind of filter."""
