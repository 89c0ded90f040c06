"""The self-contained folder for a Windows PC, built on Linux."""

PYTHON = "3.13"
