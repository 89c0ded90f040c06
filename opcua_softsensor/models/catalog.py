"""Finding a model by its name."""

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.models.calls import BUILDING
from opcua_softsensor.models.model import Model
from opcua_softsensor.models.process import Process, finish

BUILT_IN = ("stirred-tank", "light-probe", "raceway", "fumaric-acid", "droop-lipid", "gluconic-tube", "aerobic-tank")


def load_process(name: str, configured: Mapping[str, Any] | None = None, folder: Path = Path()) -> Process:
    """Build a model, with its settings taken from `configured`."""
    model = Model(name, configured)
    with BUILDING:
        _builder(name)(model)
        return finish(model)


def _builder(name: str) -> Callable[[Model], None]:
    if name not in BUILT_IN:
        raise InputError(unknown("model", name, BUILT_IN))
    build: Callable[[Model], None] = import_module(f"{__package__}.{name.replace('-', '_')}").build
    return build
