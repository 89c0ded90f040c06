"""OPC UA: our server, the plant client and the stand-in plant's server."""
