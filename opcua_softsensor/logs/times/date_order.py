"""Settling day against month from a whole column."""

import re

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Floats, first
from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import ORDERS, WallTimes
from opcua_softsensor.logs.cells.table import Table
from opcua_softsensor.logs.source import AmbiguousError, Source, quote
from opcua_softsensor.times import DAY, HOUR


def settle_order(
    wall_times: WallTimes, cells: pl.Series, table: Table, source: Source, serials: Floats | None
) -> Floats:
    """The times on the wall. `serials` are the same times as days of Excel's, where the file has both."""
    if all(np.array_equal(wall_times.days[:, 0], days, equal_nan=True) for days in wall_times.days.T):
        return wall_times.on_the_wall(ORDERS[0])
    readings = _possible_readings(wall_times, cells, table, source)
    order = next(iter(readings))
    if any(not np.array_equal(readings[order], other, equal_nan=True) for other in readings.values()):
        differs = np.logical_or.reduce([np.abs(other - readings[order]) > 0 for other in readings.values()])
        row = min(first(differs), len(cells) - 1)
        order = _choose(readings, cells[row] or "", int(table.lines[row]), source, serials)
    elif len(readings) > 1:
        return readings[order]
    source.date_order = source.facts["Dates"] = order
    return readings[order]


def _possible_readings(wall_times: WallTimes, cells: pl.Series, table: Table, source: Source) -> dict[str, Floats]:
    valid = {order: np.isfinite(wall_times.days[wall_times.kinds, index]) for index, order in enumerate(ORDERS)}
    sizes = {order: int(rows.sum()) for order, rows in valid.items()}
    stated = source.settings.date_order
    # A mistyped date or two do not overturn the setting, but a file from another PC may need the other order.
    if stated and sizes[stated] >= 0.99 * max(sizes.values()):
        return {stated: wall_times.on_the_wall(stated)}
    days, months = valid["day-first"] & ~valid["month-first"], valid["month-first"] & ~valid["day-first"]
    if min(days.sum(), months.sum()) > 0.01 * max(days.sum(), months.sum()):
        one, other = first(days), first(months)
        raise InputError(
            f"the dates are mixed: {quote(cells[one])} on line {table.lines[one]} has the day first, and "
            f"{quote(cells[other])} on line {table.lines[other]} the month. Save them all in one order."
        )
    best = [order for order in ORDERS if sizes[order] == max(sizes.values())]
    if stated:
        source.note(f"its dates cannot be {stated}, as logs.date_order says, and are read as {best[0]}.")
    return {order: wall_times.on_the_wall(order) for order in best}


def _choose(readings: dict[str, Floats], example: str, line: int, source: Source, serials: Floats | None) -> str:
    hints = source.hints
    evidence = {
        "the file's second time column agrees": [
            order
            for order, times in readings.items()
            if serials is not None and np.mean(np.abs(times - serials) < DAY / 2) > 0.9
        ],
        "only then do the rows run on from one day to the next": [
            order for order, times in readings.items() if _runs_on_overnight(times)
        ],
        "only then do they fall within the log": [
            order for order, times in readings.items() if hints.span and _is_within(times, hints.span)
        ],
        "the other files' dates are": [order for order in readings if order == hints.date_order],
        "that is the custom with dots": ["day-first"] if re.search(r"\d\. ?\d\d?\. ?\d\d", example) else [],
        "a year is seldom first with slashes": [
            order for order in readings if order != "year-first" and "/" in example
        ],
    }
    for reason, orders in evidence.items():
        if len(orders) == 1 and orders[0] in readings:
            source.note(f"dates such as {quote(example)} are read as {orders[0]} (logs.date_order), since {reason}.")
            return orders[0]
    raise AmbiguousError(
        f"line {line}: the date {quote(example)} is ambiguous, and no other row tells the day from the month. "
        + remedy("date_order", *readings)
    )


def _runs_on_overnight(times: Floats) -> bool:
    times = np.sort(times[np.isfinite(times)])
    steps = np.diff(times)[np.diff(times // DAY) > 0]
    return bool((steps < 20 * HOUR).any())


def _is_within(times: Floats, span: tuple[int, int]) -> bool:
    known = times[np.isfinite(times)]
    return bool(len(known) and np.mean((known > span[0] - 2 * DAY) & (known < span[1] + 2 * DAY)) > 0.5)
