"""Soft sensors for algae and fermentation plants, served over OPC UA.

The names in ``__all__`` are the whole public Python API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from opcua_softsensor.errors import InputError

if TYPE_CHECKING:
    from opcua_softsensor.api.data import read_log
    from opcua_softsensor.api.fit import Fit
    from opcua_softsensor.api.forecast import Forecast
    from opcua_softsensor.api.run import Run
    from opcua_softsensor.api.sensor import SoftSensor, load
    from opcua_softsensor.api.state import Estimate, State
    from opcua_softsensor.modelling.model import Model

__all__ = ["Estimate", "Fit", "Forecast", "InputError", "Model", "Run", "SoftSensor", "State", "load", "read_log"]

# Imported on first use, so that `softsensor --help` does not wait for CasADi.
_HOMES = {
    "Estimate": "api.state",
    "Fit": "api.fit",
    "Forecast": "api.forecast",
    "Model": "modelling.model",
    "Run": "api.run",
    "SoftSensor": "api.sensor",
    "State": "api.state",
    "load": "api.sensor",
    "read_log": "api.data",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
