"""Soft sensors for algae and fermentation plants, served over OPC UA.

The names in ``__all__`` are the whole public Python API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from opcua_softsensor.errors import InputError

if TYPE_CHECKING:
    from opcua_softsensor.modelling.model import Model

__all__ = ["InputError", "Model"]

# Imported on first use, so that `softsensor --help` does not wait for CasADi.
_HOMES = {"Model": "opcua_softsensor.modelling.model"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
