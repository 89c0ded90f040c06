"""Tables that stand beside each other, each with times of its own."""

import re
from dataclasses import replace
from itertools import pairwise

from opcua_softsensor.logs.cells.headers import renamed
from opcua_softsensor.logs.cells.table import Column, Table
from opcua_softsensor.logs.times.time_column import is_dated, is_received


def side_by_side(table: Table) -> list[Table]:
    columns = table.columns
    times = [index for index, own in enumerate(columns) if own.heading.time_likeness() and not is_received(own)]
    starts = _where_the_time_repeats(columns, times) or _where_trends_start(columns, times)
    if not starts:
        return [table]
    return [
        replace(table, columns=tuple(map(_without_suffix, columns[early:late])))
        for early, late in pairwise([*starts, len(columns)])
    ]


def _where_the_time_repeats(columns: tuple[Column, ...], times: list[int]) -> list[int]:
    """The first time's name comes again, perhaps with a number, and each time has something to go with it."""
    if len(times) < 2:
        return []
    stems = [(re.sub(r"\d+$", "", column.heading.key), column.heading.time_unit()) for column in columns]
    starts = [index for index in times if stems[index] == stems[times[0]]]
    parts = [range(early, late) for early, late in pairwise([*starts, len(columns)])]
    if len(starts) < 2 or any(set(part) <= set(times) for part in parts):
        return []
    # Each table may open with the same other columns, such as a sample's number.
    lead = starts[0]
    if all(start - lead > before and stems[start - lead : start] == stems[:lead] for before, start in pairwise(starts)):
        return [start - lead for start in starts]
    return [0, *starts[1:]]


def _where_trends_start(columns: tuple[Column, ...], times: list[int]) -> list[int]:
    """Trend exports have "DO Time" before "DO ValueY"."""
    if len(times) < 2 or times[0] != 0 or any(late - early < 2 for early, late in pairwise([*times, len(columns)])):
        return []
    for index in times:
        owner = re.sub(r"(?i)[ _.]*(time(stamp)?)$", "", columns[index].heading.name)
        if not columns[index + 1].heading.name.startswith(owner) or not is_dated(columns[index]):
            return []
    return times


def _without_suffix(column: Column) -> Column:
    name = column.heading.name.removesuffix(" ValueY")
    return column if name == column.heading.name else Column(renamed(column.heading, name), column.cells)
