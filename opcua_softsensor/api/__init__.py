"""The Python API. Its public names are those that `opcua_softsensor` itself offers; the commands call the same code."""
