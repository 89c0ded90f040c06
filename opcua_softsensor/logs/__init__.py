"""Reading the files that plants save, and writing results."""
