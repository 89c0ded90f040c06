"""Controllers, modulators and the loop that joins them. Nothing here has a clock: time is an argument."""
