"""Elapsed time with days, or without hours, respelled as hours:minutes:seconds before it is taken for a clock time."""

import re

import polars as pl

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import Column
from opcua_softsensor.logs.source import quote

_SECONDS = r"[0-9]{2}(?:[.,][0-9]+)?"
# As .NET, Python and pandas write it.
_WITH_DAYS = rf"^([0-9]{{1,4}})(?:\.| ?d | days?,? )([0-9]{{1,2}})(:[0-9]{{2}}:{_SECONDS})$"
_FOUR_PARTS = r"^([0-9]{1,4}):([0-9]{2})(:[0-9]{2}:[0-9]{2})$"
_WITHOUT_HOURS = rf"^([0-9]{{1,6}})(:{_SECONDS})$"

_SAYS_DAYS = re.compile(r"\b(?:d+|days?):h", re.IGNORECASE)
_SAYS_HOURS = re.compile(r"\b(?:h+|hours?):m", re.IGNORECASE)
_SAYS_MINUTES = re.compile(r"\b(?:m+|min\w*):s", re.IGNORECASE)


def with_hours(column: Column) -> Column:
    heading, cells = column.heading, column.cells
    if not heading.time_likeness():
        return column
    header, sample = f"{heading.name} {heading.unit}", column.sample()
    if not all(len(cell) < 30 and not re.search("[-/]", cell) for cell in sample) or ":" not in "".join(sample):
        return column
    if _SAYS_DAYS.search(header):
        cells = _days_as_hours(cells, _FOUR_PARTS)
    elif _SAYS_MINUTES.search(header) and not _SAYS_HOURS.search(header):
        cells = _minutes_as_hours(cells)
    elif not _SAYS_HOURS.search(header):
        _refuse_unnamed_days(column)
    return Column(heading, _days_as_hours(cells, _WITH_DAYS))


def _days_as_hours(cells: pl.Series, pattern: str) -> pl.Series:
    if not cells.str.contains(pattern).any():
        return cells
    days, hours, rest = cells.str.extract_groups(pattern).struct.unnest().get_columns()
    spelled = (24 * days.cast(pl.Int64) + hours.cast(pl.Int64)).cast(pl.String) + rest
    return cells.zip_with(spelled.is_null(), spelled)


def _minutes_as_hours(cells: pl.Series) -> pl.Series:
    minutes, rest = cells.str.extract_groups(_WITHOUT_HOURS).struct.unnest().get_columns()
    whole = minutes.cast(pl.Int64)
    spelled = (whole // 60).cast(pl.String) + ":" + (whole % 60).cast(pl.String).str.zfill(2) + rest
    return cells.zip_with(spelled.is_null(), spelled)


def _refuse_unnamed_days(column: Column) -> None:
    """The last of four parts may be hundredths of a second. The numbers show that only if the second passes 23."""
    found = column.cells.filter(column.cells.str.contains(_FOUR_PARTS))
    if len(found) and not found.str.contains("^[0-9]+:(2[4-9]|[3-5][0-9])|[6-9][0-9]$").any():
        name = column.heading.name
        raise InputError(
            f"{quote(found[-1])} in '{name}' is ambiguous: it may start with days or end with hundredths of a second. "
            f"Write the header as '{name} [d:hh:mm:ss]' or '{name} [hh:mm:ss:ff]'."
        )
