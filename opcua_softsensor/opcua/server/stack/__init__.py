"""Everything that overrides or reaches into asyncua, so that an upgrade has one place to look."""
