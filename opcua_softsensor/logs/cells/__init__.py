"""A table of text cells, and what a cell says: a name with its unit, a number, or a date."""
