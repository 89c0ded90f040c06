"""`softsensor models`."""

from typing import Annotated

import typer

from opcua_softsensor.cli._console import print_table
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import example_names


def command(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help='A model, or "my_model.py:build".')] = None,
) -> None:
    """List the models, or show one model's quantities, units, parameters and defaults."""
    from opcua_softsensor.models.catalog import BUILT_IN, load_process
    from opcua_softsensor.presentation.tables import model_tables

    if name is None:
        processes = [load_process(model) for model in BUILT_IN]
        print_table(("Model", "Estimator", "Description"), ((p.name, p.estimator, p.description) for p in processes))
        return
    if name not in BUILT_IN and name in example_names():
        raise InputError(f"{name} is an example, not a model. `softsensor init {name}` writes it; see its `model`.")
    process = load_process(name)
    print(f"{process.name}: {process.description}\nDefault estimator: {process.estimator}")
    for title, header, rows, _ in model_tables(process):
        print_table(header, rows, title)
