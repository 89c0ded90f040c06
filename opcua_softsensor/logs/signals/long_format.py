"""Tables with one row per tag and time, in which a column of labels names the quantities."""

from dataclasses import dataclass

import polars as pl

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.numbers import is_value
from opcua_softsensor.logs.cells.table import Column, Table
from opcua_softsensor.logs.signals.quality import find_quality, without_bad_values
from opcua_softsensor.logs.signals.row_keys import Key
from opcua_softsensor.logs.signals.splitting import Split
from opcua_softsensor.logs.source import Source, count, spell_lines
from opcua_softsensor.logs.times.time_column import is_received

_TAG = (
    "varname tagname tag tagpath variablename variable signalname signal pointname point itemname item nodeid "
    "parameter analyte quantity field metric channel sensor measurement name tagid valueid itemid"
)
_VALUE = "varvalue value realvalue tagvalue val wert valor valeur reading result"
_UNIT = "unit units engunits uom einheit"


@dataclass(frozen=True)
class LongColumns:
    """Those that historians' names give away, even where the table has only one tag."""

    tag: Column
    value: Column


def find_long_columns(table: Table) -> LongColumns | None:
    tag, value = table.named(_TAG), table.named(_VALUE)
    if tag is None or value is None or (all(map(is_value, tag.sample())) and "id" not in tag.heading.key):
        return None
    return LongColumns(tag, value)


def find_value(table: Table) -> Column | None:
    """A column of numbers whose name says nothing of their quantity."""
    value = table.named(f"{_VALUE} payload state")
    return value if value and any(map(is_value, value.sample())) else None


def without_markers(table: Table, long: LongColumns, source: Source) -> Table:
    """WinCC's rows such as $RT_OFF$ and $RT_COUNT$ are about the archive itself."""
    markers = long.tag.cells.str.contains(r"^\$.*\$$").fill_null(value=True).to_numpy()
    if markers.all():
        raise InputError("it has no rows with a tag and a value.")
    if markers.any():
        lines = spell_lines(table.lines[markers])
        source.note(f"{count(markers.sum(), 'row')} without a tag, or with a marker, skipped: {lines}.")
    return table.rows(~markers)


def recognise(long: LongColumns, table: Table, source: Source) -> list[Column]:
    """Names the format. Returns WinCC's second time column, which is no signal."""
    is_wincc = long.tag.heading.key == "varname"
    kind = "WinCC archive" if is_wincc else source.facts["Format"].partition(",")[0]
    source.facts["Format"] = f"{kind}, one row per tag and time"
    return [column for column in table.columns if is_wincc and column.heading.name.lower() == "time_ms"]


def plan_split(
    table: Table, keys: list[Key], units: list[tuple[Column, Column]], long: LongColumns | None, source: Source
) -> tuple[Split | None, Table]:
    """How the rows are to be split, if at all, and the columns that are left to hold numbers."""
    if not keys and not units:
        return None, table
    quality, unit = find_quality(table, source), table.named(_UNIT)
    if long and unit and not units and all(key.column is not unit for key in keys):
        units = [(long.value, unit)]  # though none of them is a known one
    keys, value = ([*keys[1:], keys[0]], long.value) if long else _with_quantity_last(table, keys, units)
    quality = quality if value and all(key.column is not quality for key in keys) else None
    table = table.without(quality, *(key.column for key in keys), *(own for _, own in units))
    if long and (unused := [own for own in table.columns if own is not value and not is_received(own)]):
        names = ", ".join(f"'{column.heading.name}'" for column in unused)
        source.note(f"it has one row per '{long.tag.heading.name}' and time. Not used: {names}.")
        table = table.without(*unused)
    if value and quality:
        table = table.replacing(value, without_bad_values(value, quality, table, source))
    by_owner = tuple((owner.heading, own.cells) for owner, own in units)
    return Split(tuple(keys), by_owner, value.heading if value else None, is_expected=long is not None), table


def _with_quantity_last(
    table: Table, keys: list[Key], units: list[tuple[Column, Column]]
) -> tuple[list[Key], Column | None]:
    """The keys, and the column that takes its names from the last of them, if one does."""
    value = find_value(table) or next((owner for owner, _ in units if owner.heading.name.startswith("column ")), None)
    texts = [key for key in keys if key.is_text and not key.names_vessels]
    if value is None or not texts or any(key.column is value for key in keys):
        return keys, None
    unit = next((own.cells for owner, own in units if owner is value), None)

    def surplus_units(key: Key) -> int:
        """A quantity has one unit, and a vessel has several."""
        return 0 if unit is None else pl.DataFrame({"key": key.cells, "unit": unit}).n_unique() - key.cells.n_unique()

    last = min(reversed(texts), key=surplus_units)
    return [*(key for key in keys if key is not last), last], value
