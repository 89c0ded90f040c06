"""Self-contained HTML reports of the offline studies."""
