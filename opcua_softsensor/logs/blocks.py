"""From a table of text cells to signals in time."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs import long_format
from opcua_softsensor.logs.headers import renamed
from opcua_softsensor.logs.numbers import NumberReader
from opcua_softsensor.logs.source import Source, count, quote, spell_lines
from opcua_softsensor.logs.table import Block, Column, Signal, Table
from opcua_softsensor.logs.time_column import find_received, find_time, is_dated, is_received
from opcua_softsensor.logs.timeline import Timeline, microseconds, read_timeline


def read_blocks(table: Table, source: Source) -> list[Block]:
    if long := long_format.find_long_columns(table):
        markers = long_format.is_marker(long.tag.cells)
        if markers.any():
            lines = spell_lines(table.lines[markers])
            source.note(f"{count(markers.sum(), 'row')} without a tag, or with a marker, skipped: {lines}.")
        return _read_long(table.rows(~markers), source)
    return [_read_wide(part, source) for part in _side_by_side(table)]


def _read_wide(table: Table, source: Source) -> Block:
    time = find_time(table, source)
    timeline = read_timeline(time.column, table, source)
    rest = long_format.apply_quality_columns(table.without(*time.parts), source)
    keep = _readable(timeline, time.column, rest, source)
    if not source.is_samples:
        _note_disorder(timeline.times[keep], table.lines[keep], source)
    return _block(timeline, keep, rest, table, source)


def _read_long(table: Table, source: Source) -> list[Block]:
    long = long_format.find_long_columns(table)
    if long is None or not len(table.lines):
        raise InputError("it has no rows with a tag and a value.")
    is_wincc = long.tag.heading.key == "varname"
    source.facts["Format"] = f"{'WinCC archive' if is_wincc else source.facts['Format']}, one row per tag and time"
    serials = [column for column in table.columns if is_wincc and column.heading.name.lower() == "time_ms"]
    time = find_time(table.without(long.tag, long.value, *serials), source)
    timeline = read_timeline(time.column, table, source, long.tag.cells)
    value = long_format.without_bad_values(long.value, long.quality, table, source) if long.quality else long.value
    rest = replace(table, columns=(value, *filter(is_received, table.columns)))
    unused = table.without(long.tag, long.value, long.quality, long.unit, *time.parts, *serials, *rest.columns)
    if unused.columns:
        names = ", ".join(f"'{column.heading.name}'" for column in unused.columns)
        source.note(f"it has one row per '{long.tag.heading.name}' and time. Not used: {names}.")
    keep = _readable(timeline, time.column, rest, source)
    whole = _block(timeline, keep, rest, table, source)
    kept = long_format.find_long_columns(table.rows(keep)) or long
    signal, blocks = whole.signals[0], []
    for heading, index in long_format.split_by_tag(kept, signal.heading):
        rows = index.to_numpy()
        places = list(enumerate(rows.tolist())) if source.is_samples else []
        texts = {place: signal.texts[row] for place, row in places if row in signal.texts}
        received = {place: whole.received[row] for place, row in places if row in whole.received}
        signals = (Signal(heading, signal.values[rows], texts),)
        blocks.append(
            replace(whole, times=whole.times[rows], signals=signals, lines=whole.lines[rows], received=received)
        )
    return blocks


def _block(timeline: Timeline, keep: Flags, rest: Table, whole: Table, source: Source) -> Block:
    rest = rest.rows(keep)
    block = Block(microseconds(timeline.times[keep]), timeline.elapsed, (), rest.lines)
    received = find_received(rest) if source.is_samples else None
    if received:
        block, rest = _with_received(block, received.column, rest, source), rest.without(*received.parts)
    # Every column bears witness to the decimal mark, the time too.
    numbers = NumberReader(replace(whole, lines=rest.lines), source)
    return replace(block, signals=tuple(numbers.read(column) for column in rest.columns))


def _with_received(block: Block, column: Column, table: Table, source: Source) -> Block:
    filled = column.cells.str.contains("[0-9]").fill_null(value=False).to_numpy()
    if not filled.any():
        return block
    known = block.times // 1000
    hints = replace(
        source.hints,
        date_order=source.date_order or source.hints.date_order,
        time_unit=source.time_unit or source.hints.time_unit,
        zone=source.zone or source.hints.zone,
        span=source.hints.span if block.elapsed else (int(known.min()), int(known.max())),
    )
    timeline = read_timeline(column, table, replace(source, hints=hints, facts={}))
    if len(unreadable := np.flatnonzero(filled & np.isnan(timeline.times))):
        row = int(unreadable[0])
        raise InputError(
            f"line {table.lines[row]}: {quote(column.cells[row])} in '{column.heading.name}' is not a time. "
            "Correct it, or leave it empty."
        )
    rows = np.flatnonzero(filled)
    received = dict(zip(rows.tolist(), microseconds(timeline.times[rows]).tolist(), strict=True))
    return replace(block, received=received, received_elapsed=timeline.elapsed)


def _readable(timeline: Timeline, time: Column, rest: Table, source: Source) -> Flags:
    keep, name = np.isfinite(timeline.times), time.heading.name
    source.facts.setdefault("Time", f"'{name}', {timeline.description}")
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


def _note_disorder(times: Floats, lines: Integers, source: Source) -> None:
    """Sorting cannot tell shuffled rows from a clock that was restarted. Newest first is an order too."""
    steps = np.diff(times)
    if (steps < 0).any() and (steps > 0).any():
        against = steps < 0 if (steps < 0).sum() <= (steps > 0).sum() else steps > 0
        source.note(
            f"the times are out of order on {spell_lines(lines[1:][against], 5)}, and the rows are sorted. "
            "If the clock started again there, correct the times or keep one run."
        )


def _side_by_side(table: Table) -> list[Table]:
    """Trend exports give each signal a time column of its own."""
    columns = table.columns
    starts = [
        index for index, column in enumerate(columns) if column.heading.time_likeness() and not is_received(column)
    ]
    if len(starts) < 2 or starts[0] != 0 or any(late - early < 2 for early, late in pairwise([*starts, len(columns)])):
        return [table]
    times = [columns[index] for index in starts]
    owners = [re.sub(r"(?i)[ _.]*(time(stamp)?)$", "", column.heading.name) for column in times]
    is_paired = all(
        columns[index + 1].heading.name.startswith(owner) for index, owner in zip(starts, owners, strict=True)
    )
    if len({column.heading.name for column in times}) > 1 and not (is_paired and all(map(is_dated, times))):
        return [table]
    return [
        replace(table, columns=tuple(map(_without_suffix, columns[early:late])))
        for early, late in pairwise([*starts, len(columns)])
    ]


def _without_suffix(column: Column) -> Column:
    name = column.heading.name.removesuffix(" ValueY")
    return column if name == column.heading.name else Column(renamed(column.heading, name), column.cells)
