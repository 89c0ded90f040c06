"""Estimators: pure functions of a belief and a block of frames, with no clock, file or socket."""
