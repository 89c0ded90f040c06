"""Fumaric acid from immobilised Rhizopus oryzae in a continuous reactor, after Roos (2019)."""

from opcua_softsensor.models.fumaric_acid.declaration import build

__all__ = ["build"]
