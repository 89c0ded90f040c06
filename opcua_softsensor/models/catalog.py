"""Finding a model by its name."""

from collections.abc import Collection, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.modelling.functions import FUNCTIONS
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.process import Process, finish
from opcua_softsensor.modelling.user_file import load_function_process, load_user_process, model_file
from opcua_softsensor.numerics.calls import BUILDING

BUILT_IN = (
    "stirred-tank",
    "light-probe",
    "raceway",
    "fumaric-acid",
    "droop-lipid",
    "gluconic-tube",
    "aerobic-tank",
    "pond",
    "fermenter",
)


def load_process(
    name: str,
    configured: Mapping[str, Any] | None = None,
    folder: Path = Path(),
    signals: Collection[str] | None = None,
) -> Process:
    """Build a built-in model, or a user's "file.py:function" from `folder`, with its settings from `configured`.

    `signals` are those that the plant has; by default, all.
    """
    with BUILDING:
        if name in FUNCTIONS:
            return load_function_process(name, configured, signals)
        if model_file(name) is not None:
            return load_user_process(name, configured, folder, signals)
        if name not in BUILT_IN:
            raise InputError(
                f'{unknown("model", name, BUILT_IN)} A model of your own is named like "my_model.py:build".'
            )
        model = Model(name, configured, signals)
        import_module(f"{__package__}.{name.replace('-', '_')}").build(model)
        return finish(model)
