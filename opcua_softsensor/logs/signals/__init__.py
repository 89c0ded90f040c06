"""From a table's other columns to named signals, however the vessels and tags are laid out in it."""
