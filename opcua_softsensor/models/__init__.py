"""Process models: the API in which they are written, the wrappers, and the built-in ones."""
