"""The live page, `/healthz` and `/metrics`. Nothing here changes a reactor."""
