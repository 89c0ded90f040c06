"""The plots of the live page and of the reports, as plain Plotly JSON."""
