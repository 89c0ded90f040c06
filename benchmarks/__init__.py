"""Speed and scale, each as a ratio to a peer or as a plain figure. Run `python -m benchmarks`."""
