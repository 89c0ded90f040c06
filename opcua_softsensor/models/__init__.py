"""The built-in processes: one file or folder for each, and the parts that several share."""
