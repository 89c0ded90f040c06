"""Calling CasADi cheaply, choosing sub-steps, machine code, and statistics of series."""
