"""What only a sheet of samples has in its times: replicates without one, times of receipt, and dates beside ages."""

from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import MICROSECONDS, Block, Column, Table
from opcua_softsensor.logs.source import AmbiguousError, Source, count, quote, spell_lines
from opcua_softsensor.logs.times.axis import TimeAxis, microseconds, read_time_axis
from opcua_softsensor.logs.times.time_column import TimeColumn, is_dated, is_received
from opcua_softsensor.times import DAY, HOUR

_MOST_SAMPLES = 2000  # in a file that is not said to hold samples
_RESULT = r"^[-+<>]? ?[.,]?[0-9]"
_SUMMARY = r"(?i)^(mean|average|avg|median|sum|total|sd|std|stdev|min|max|mittelwert)\b"


def with_replicate_rows(time: TimeColumn, rest: Table, source: Source) -> TimeColumn:
    """A time that is merged over replicates is written on the first of them."""
    cells = time.column.cells
    if not cells.null_count() or not rest.columns or (len(cells) > _MOST_SAMPLES and not source.is_samples):
        return time
    rows, is_timed = np.arange(len(cells)), cells.is_not_null().to_numpy()
    # An empty line ends the replicates, and so does a word such as "Mean".
    follows = ~is_timed & _any_cell(rest.columns, _RESULT) & (np.diff(rest.lines, prepend=-1) == 1)
    follows &= ~_any_cell((*rest.columns, *time.parts), _SUMMARY)
    if time.days:  # a new date whose age was left out is no replicate
        days = time.days.cells.forward_fill()
        follows &= days.eq_missing(days.shift()).to_numpy()
    leaders = np.maximum.accumulate(np.where(follows, 0, rows))
    follows &= is_timed[leaders]
    if not follows.any() or (is_timed.sum() > 1 and (leaders[follows] == rows[is_timed][-1]).all()):
        return time  # under the last row of a sheet that has no other replicates, it is more likely a total
    if not source.is_samples:
        source.looks_like_samples |= bool(follows.sum() >= is_timed.sum() / 2)
        return time
    source.note(
        f"{count(follows.sum(), 'row')} with a result and no time taken as replicates of the row above: "
        f"{spell_lines(rest.lines[follows])}."
    )
    return replace(time, column=Column(time.column.heading, cells.gather(np.where(follows, leaders, rows))))


def looks_like_samples(times: Floats, table: Table) -> bool:
    """For `inspect`, which is not told: it has times of receipt, or replicates that are hours apart."""
    if len(times) > _MOST_SAMPLES:
        return False
    if any(is_received(own) and (is_dated(own) or own.heading.time_unit()) for own in table.columns):
        return True
    steps = np.abs(np.diff(times))
    return bool((steps == 0).any() and steps.any() and np.median(steps[steps > 0]) > HOUR)


def possible_origins(ages: TimeAxis, days: Column, table: Table, source: Source) -> tuple[int, int] | None:
    """The earliest and the latest start of the culture with which each age falls on its date."""
    try:
        starts = read_time_axis(days, table, replace(source, facts={}, notes=[])).times - ages.times
    except AmbiguousError:
        return None
    starts = starts[np.isfinite(starts)]
    return (int(starts.max()), int(starts.min()) + DAY) if len(starts) and np.ptp(starts) < DAY else None


def with_received(block: Block, column: Column, table: Table, source: Source) -> Block:
    filled = column.cells.str.contains("[0-9]").fill_null(value=False).to_numpy()
    if not filled.any():
        return block
    known = block.times // MICROSECONDS
    hints = replace(
        source.hints,
        date_order=source.date_order or source.hints.date_order,
        time_unit=source.time_unit or source.hints.time_unit,
        zone=source.zone or source.hints.zone,
        span=source.hints.span if block.elapsed else (int(known.min()), int(known.max())),
    )
    axis = read_time_axis(column, table, replace(source, hints=hints, facts={}))
    if len(unreadable := np.flatnonzero(filled & np.isnan(axis.times))):
        row = int(unreadable[0])
        raise InputError(
            f"line {table.lines[row]}: {quote(column.cells[row])} in '{column.heading.name}' is not a time. "
            "Correct it, or leave it empty."
        )
    rows = np.flatnonzero(filled)
    received = dict(zip(rows.tolist(), microseconds(axis.times[rows]).tolist(), strict=True))
    return replace(block, received=received, received_elapsed=axis.elapsed)


def _any_cell(columns: tuple[Column, ...], pattern: str) -> Flags:
    found: Flags = np.logical_or.reduce(
        [own.cells.str.contains(pattern).fill_null(value=False).to_numpy() for own in columns]
    )
    return found
