"""Our side of a connection to another server: a plant's tags, in and out."""
