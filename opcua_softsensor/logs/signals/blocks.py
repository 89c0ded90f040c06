"""From a table of text cells to signals in time."""

from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.numbers import NumberReader
from opcua_softsensor.logs.cells.table import Block, Column, Table
from opcua_softsensor.logs.signals import long_format, quality
from opcua_softsensor.logs.signals.row_keys import KeyFinder
from opcua_softsensor.logs.signals.side_by_side import side_by_side
from opcua_softsensor.logs.signals.splitting import split_rows
from opcua_softsensor.logs.signals.unit_columns import find_unit_columns, with_steady_units
from opcua_softsensor.logs.source import Source, count, quote, spell_lines
from opcua_softsensor.logs.times import sample_times
from opcua_softsensor.logs.times.axis import TimeAxis, find_strays, microseconds, read_time_axis
from opcua_softsensor.logs.times.time_column import TimeColumn, find_received, find_time


def read_blocks(table: Table, source: Source) -> list[Block]:
    if long := long_format.find_long_columns(table):
        return _read_table(long_format.without_markers(table, long, source), source)
    parts = side_by_side(table)
    if len(parts) == 1:
        return _read_table(with_steady_units(table), source)
    filled = [part for part in parts if sum(own.cells.null_count() < len(own.cells) for own in part.columns) > 1]
    blocks = [block for part in filled for block in _read_table(with_steady_units(part), source)]
    return [replace(block, first_line=int(table.lines[0])) for block in blocks]


def _read_table(table: Table, source: Source) -> list[Block]:
    """First the time, then the columns that say whose row it is, and then the numbers."""
    long = long_format.find_long_columns(table)
    not_times = [long.tag, long.value, *long_format.recognise(long, table, source)] if long else []
    time = find_time(table.without(*not_times), source)
    rest = table.without(*time.parts, *not_times[2:])
    time = sample_times.with_replicate_rows(time, rest, source)

    value = long.value if long else long_format.find_value(rest)
    units = find_unit_columns(rest, value)
    no_labels = [quality.find_quality(rest, source) if value else None, *(own for _, own in units)]
    no_labels += [own for _, own in quality.quality_pairs(rest)]
    numbers_column = value or next((owner for owner, _ in units), None)
    finder = KeyFinder(rest.without(*no_labels), source, long.tag if long else None, numbers_column)
    axis = read_time_axis(time.column, table, source, finder.tags)
    split, rest = long_format.plan_split(rest, finder.find(axis.times), units, long, source)

    rest = quality.apply_quality_columns(rest, source)
    keep = _readable(axis, time.column, rest, source)
    if not source.is_samples and not axis.elapsed:
        keep &= ~find_strays(axis.times, table.lines, source)
    if not source.is_samples and split is None:
        _note_disorder(axis.times[keep], replace(table, lines=table.lines[keep]), source)
    block, rest = _timed(axis, time, keep, rest, source)
    # Any column may show the decimal mark, the time too.
    numbers = NumberReader(replace(table, lines=rest.lines), source)
    if split is None:
        return [replace(block, signals=tuple(numbers.read(column) for column in rest.columns))]
    return split_rows(block, rest.columns, split.rows(keep), numbers, source)


def _timed(axis: TimeAxis, time: TimeColumn, keep: Flags, rest: Table, source: Source) -> tuple[Block, Table]:
    """A block that has no signals yet, and the columns that hold them."""
    block = Block(microseconds(axis.times[keep]), axis.elapsed, (), rest.lines[keep])
    if not source.is_samples:
        source.looks_like_samples |= sample_times.looks_like_samples(axis.times[keep], rest)
        return block, rest.rows(keep)
    if time.days:
        block = replace(block, origins=sample_times.possible_origins(axis, time.days, rest, source))
    rest = rest.rows(keep)
    if received := find_received(rest, source):
        block = block if source.hints.is_live else sample_times.with_received(block, received.column, rest, source)
        return block, rest.without(*received.parts)
    return block, rest


def _readable(axis: TimeAxis, time: Column, rest: Table, source: Source) -> Flags:
    keep, name = np.isfinite(axis.times), time.heading.name
    source.facts.setdefault("Time", f"'{name}', {axis.description}")
    if keep.all():
        return keep
    has_cells = np.logical_or.reduce([column.cells.is_not_null().to_numpy() for column in (time, *rest.columns)])
    lost = np.flatnonzero(~keep & has_cells)
    written = time.cells.gather(lost).drop_nulls()
    example = f", such as {quote(written[0])}" if len(written) else ""
    if not keep.any() or len(written) > max(keep.sum(), 3):
        raise InputError(
            f"most times in '{name}' cannot be read{example}: {spell_lines(rest.lines[lost], 3)}. "
            "Write them like 2024-06-30 14:05:00, or name another column as logs.time_column."
        )
    if len(lost):
        lines = spell_lines(rest.lines[lost])
        source.note(f"{count(len(lost), 'row')} without a readable time in '{name}'{example} skipped: {lines}.")
    return keep


def _note_disorder(times: Floats, table: Table, source: Source) -> None:
    """Sorting cannot tell shuffled rows from a clock that was restarted. Newest first is an order too."""
    steps = np.diff(times)
    if len(table.titles) > 1:  # a new table may start anywhere
        steps[np.diff(np.searchsorted(sorted(table.titles), table.lines, side="right")) > 0] = 0
    if (steps < 0).any() and (steps > 0).any():
        against = steps < 0 if (steps < 0).sum() <= (steps > 0).sum() else steps > 0
        source.note(
            f"the times are out of order on {spell_lines(table.lines[1:][against], 5)}, and the rows are sorted. "
            "If the clock started again there, correct the times or keep one run."
        )
