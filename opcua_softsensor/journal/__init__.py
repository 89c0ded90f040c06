"""The SQLite file in which the service keeps everything that it must not lose."""
