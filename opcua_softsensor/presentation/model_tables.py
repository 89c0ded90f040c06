"""A model's declarations as tables, for the terminal and the manual."""

from collections.abc import Sequence

from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Quantity

Table = tuple[str, tuple[str, ...], list[tuple[object, ...]]]


def tables(process: Process) -> list[Table]:
    """Each as its title, header and rows. Empty ones are left out."""
    everything = [
        _table("Inputs", process.inputs, {"Default": "default"}),
        _table("Measurements", process.measurements, {"R": "variance"}),
        _table("States", process.states, {"x0": "initial", "P0": "initial_variance", "Q": "process_noise"}),
        _table("Derived outputs", process.outputs, {}),
        _table("Parameters", process.parameters, {"Default": "value"}),
        _table("Settings", process.settings, {"Default": "value"}),
        _table("Events", process.events, {}),
    ]
    return [table for table in everything if table[2]]


def _table(title: str, quantities: Sequence[Quantity], columns: dict[str, str]) -> Table:
    rows: list[tuple[object, ...]] = [
        (
            quantity.name,
            quantity.unit,
            *(_spell(getattr(quantity, attribute)) for attribute in columns.values()),
            quantity.spell_range(with_unit=False),
            quantity.description + (" (assumed)" if getattr(quantity, "assumed", False) else ""),
        )
        for quantity in quantities
    ]
    return title, ("Name", "Unit", *columns, "Range", "Description"), rows


def _spell(value: float | tuple[float, ...] | None) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spell, value))}]"
    return "required" if value is None else f"{value:.7g}"
