"""One reactor: readings into frames, frames into estimates, and their health."""
