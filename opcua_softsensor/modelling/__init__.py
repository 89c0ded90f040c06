"""The language in which models are written, the wrappers over any model, and users' model files."""
