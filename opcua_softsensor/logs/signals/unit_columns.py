"""Columns that hold the unit of another."""

import re
from dataclasses import replace

from opcua_softsensor.logs.cells.headers import is_surely_a_unit, read_unit
from opcua_softsensor.logs.cells.numbers import is_value
from opcua_softsensor.logs.cells.table import Column, Table

_NAMED = re.compile(r"(.*?)(?:units?|engunits|uom|einheit|unidad|unité|unitofmeasure(?:ment)?)\d*")


def find_unit_columns(table: Table, value: Column | None = None) -> list[tuple[Column, Column]]:
    """Each column of units, after the column that it speaks for. `value` is the one column of a long table."""
    pairs: list[tuple[Column, Column]] = []
    for index, column in enumerate(table.columns):
        if not _holds_units(column):
            continue
        named = _NAMED.fullmatch(column.heading.key)
        filled = column.cells.is_not_null()
        around = range(max(0, index - 3), min(len(table.columns), index + 4))
        # An analyser leaves fields for flags between a unit and its number.
        near = [at for at in around if 2 * (table.columns[at].cells.is_not_null() & filled).sum() >= filled.sum()]
        before, after = [at for at in near if at < index], [at for at in near if at > index]
        owners = [
            *(other for other in table.columns if named and named[1] and other.heading.key == named[1]),
            *filter(None, [value]),
            *(table.columns[at] for at in (*before[-1:], *after[:1])),
        ]
        owner = next((own for own in owners if _holds_numbers(own) and all(own is not old for old, _ in pairs)), None)
        if owner:
            pairs.append((owner, column))
    return pairs


def with_steady_units(table: Table) -> Table:
    """A column with one unit throughout goes into its owner's heading."""
    for owner, units in find_unit_columns(table):
        written = units.cells.drop_nulls().unique()
        if len(written) == 1 and owner.heading.unit in (None, unit := read_unit(written[0])):
            table = table.replacing(owner, Column(replace(owner.heading, unit=unit), owner.cells)).without(units)
    return table


def _holds_units(column: Column) -> bool:
    """A column named "Unit" may also name vessels, and single letters may be grades or wells."""
    is_named = bool(_NAMED.fullmatch(column.heading.key))
    if not is_named and not column.heading.name.startswith("column "):
        return False
    cells = {cell for cell in column.sample() if not is_value(cell) or cell.startswith("1/")}
    known = [cell for cell in cells if is_surely_a_unit(cell)]
    if any(len(cell) > 1 or cell == "%" for cell in known):
        return is_named or 2 * len(known) > len(cells)
    return is_named and len(known) == len(cells) == 1


def _holds_numbers(column: Column) -> bool:
    return any(re.match(r"[-+<>]? ?[.,]?\d[^:/]*$", cell) for cell in column.sample())
