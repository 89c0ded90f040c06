"""Finding an estimator by its name."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interface import Estimator
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.numerics.calls import BUILDING

# Each module has `build(process, options)`.
_MODULES = {"ekf": "kalman.ekf", "ukf": "kalman.ukf", "interval": "interval", "invariant": "invariant"}
TAKE_DOUBTS = ("ekf", "ukf")  # the observers have bounds of their own


def build_estimator(name: str, process: Process, options: Mapping[str, Any] | None = None) -> Estimator:
    if name not in _MODULES:
        raise InputError(unknown("estimator", name, _MODULES))
    with BUILDING:
        estimator: Estimator = import_module(f"{__package__}.{_MODULES[name]}").build(process, options or {})
    return estimator
