"""LabVIEW measurement files: a header, then segments that each may have a header of their own."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import LABVIEW_EPOCH
from opcua_softsensor.logs.cells.headers import Heading, channel_heading
from opcua_softsensor.logs.cells.numbers import NumberReader
from opcua_softsensor.logs.cells.table import Block, Column, Table
from opcua_softsensor.logs.formats import fields
from opcua_softsensor.logs.source import Source, count, spell_lines
from opcua_softsensor.logs.times.axis import microseconds, read_time_axis
from opcua_softsensor.times import DAY, SECOND

_X = "X_Value"
_ABSOLUTE = 2.5e9  # an X beyond this is seconds since 1904
_LATEST = 9e9  # seconds; beyond this it is no time at all


@dataclass
class _Segment:
    header: dict[str, list[str]]
    line: int  # of the names
    rows: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


def read_lvm(utf8: bytes, source: Source) -> list[Block]:
    source.facts["Format"] = "LabVIEW measurement (lvm)"
    delimiter = "," if re.search(rb"(?m)^Separator\WComma", utf8[:2000]) else "\t"
    lines = fields.split_lines(utf8)
    segments = _segments(lines, delimiter)
    if not segments:
        raise InputError("it is a LabVIEW file without rows of data.")
    if mark := re.search(rb"(?m)^Decimal_Separator\W([.,])", utf8[:2000]):
        source.settings = source.settings.model_copy(update={"decimal": mark[1].decode()})
    by_channels: dict[tuple[str, ...], list[_Segment]] = {}
    for segment in segments:
        by_channels.setdefault((*segment.header[_X], "", *segment.header.get("Y_Unit_Label", ())), []).append(segment)
    return [block for alike in by_channels.values() for block in _read_alike(alike, lines, delimiter, source)]


def _segments(lines: pl.Series, delimiter: str) -> list[_Segment]:
    is_keyword = (lines.str.contains(r"^[A-Za-z*]") & ~lines.str.contains(r"^(NaN|Inf)\b")).to_numpy()
    is_data = ~is_keyword & lines.str.contains(r"[^\s,]").to_numpy()
    segments: list[_Segment] = []
    header: dict[str, list[str]] = {}
    special_from = None
    indexes = np.flatnonzero(is_keyword)
    for index, line in zip(indexes.tolist(), lines.gather(indexes), strict=True):
        cells = [_unescape(cell.strip()) for cell in line.split(delimiter)]
        if cells[0] == "***Start_Special***":
            special_from = index
        elif cells[0] == "***End_Special***" and special_from is not None:
            is_data[special_from:index], special_from = False, None
        elif special_from is None:
            header[cells[0]] = cells
            if cells[0] == _X:
                segments.append(_Segment(dict(header), index + 1))
    rows = np.flatnonzero(is_data)
    for segment, own in zip(
        segments, np.split(rows, np.searchsorted(rows, [s.line for s in segments]))[1:], strict=True
    ):
        segment.rows = own
    return [segment for segment in segments if len(segment.rows)]


def _read_alike(segments: list[_Segment], lines: pl.Series, delimiter: str, source: Source) -> list[Block]:
    """Segments with the same channels, as one table."""
    names = segments[0].header[_X]
    rows = np.concatenate([segment.rows for segment in segments])
    cells = fields.split_fields(lines.gather(rows), delimiter, len(names), quoted=False)
    table = Table(tuple(map(Column, map(Heading, names), cells)), rows + 1, delimiter)
    numbers = NumberReader(table, source)
    x_values = {index: numbers.read(table.columns[index]).values for index, name in enumerate(names) if name == _X}
    blocks: list[Block] = []
    timings: dict[object, tuple[Floats, bool]] = {}
    for index, name in enumerate(names):
        if name in (_X, "Comment", ""):
            continue
        x_index = max(column for column in x_values if column < index)
        dimension = _fact(segments[0], "X_Dimension", index) or "Time"
        if not dimension.lower().startswith(("time", "zeit", "temps")):
            raise InputError(f"its channel '{name}' runs over {dimension}, not over time.")
        heading = channel_heading(name, _fact(segments[0], "Y_Unit_Label", index))
        signal = numbers.read(Column(heading, cells[index]))
        follows_x = np.isfinite(x_values[x_index]).any() and not _has_own_step(segments[0], index, x_index + 1)
        leader = x_index + 1 if follows_x or np.isnan(signal.values).all() else index
        key = (x_index, *(_fact(segment, fact, leader) for segment in segments for fact in ("Time", "X0", "Delta_X")))
        if key not in timings:
            x = x_values[x_index] if leader == x_index + 1 else np.full(len(rows), np.nan)
            timings[key] = _times(segments, leader, x, source)
        times, elapsed = timings[key]
        keep = np.isfinite(times)
        if len(lost := table.lines[~keep & np.isfinite(signal.values)]):
            source.note(f"{count(len(lost), 'row')} without a readable time skipped: {spell_lines(lost)}.")
        signals = (signal.rows(keep),)
        blocks.append(Block(microseconds(times[keep]), elapsed, signals, table.lines[keep]))
    return blocks


def _has_own_step(segment: _Segment, channel: int, first: int) -> bool:
    """A shared X column holds for the first channel. Another waveform may be sampled at another rate."""
    is_waveform = _number(_fact(segment, "Samples", channel)) > 1
    return is_waveform and _fact(segment, "Delta_X", channel) != _fact(segment, "Delta_X", first)


def _times(segments: list[_Segment], channel: int, x: Floats, source: Source) -> tuple[Floats, bool]:
    sizes = np.array([len(segment.rows) for segment in segments])
    firsts = np.cumsum(sizes) - sizes
    if np.isnan(x).all():
        x0, step = (
            np.array([_number(_fact(segment, fact, channel)) for segment in segments]) for fact in ("X0", "Delta_X")
        )
        x = np.repeat(np.nan_to_num(x0), sizes) + np.repeat(step, sizes) * (
            np.arange(len(x)) - np.repeat(firsts, sizes)
        )
    x = np.where(np.abs(x) < _LATEST, x, np.nan) * SECOND
    if np.isnan(x).all():
        raise InputError("it has neither X values nor a Delta_X, so its rows have no time.")
    if np.nanmin(x) > _ABSOLUTE * SECOND:
        source.facts["Time"] = "X values, LabVIEW's seconds since 1904"
        return x + LABVIEW_EPOCH, False
    starts = _starts(segments, channel, source)
    if starts is None:
        source.facts["Time"] = "X values, elapsed time in s"
        return x, True
    source.facts["Time"] = "X values, from the date and time in the header"
    # A segment's own time is that of its first row. One that repeats the time before it goes on counting from there.
    is_new = np.diff(starts, prepend=np.nan) != 0
    origins = starts - np.nan_to_num(x[firsts] - x[0])
    return x + np.repeat(origins[np.flatnonzero(is_new)[np.cumsum(is_new) - 1]], sizes), False


def _starts(segments: list[_Segment], channel: int, source: Source) -> Floats | None:
    """None where LabVIEW wrote its zero time, as it does for data that has no time stamp."""
    stamps = [f"{_fact(segment, 'Date', channel)} {_fact(segment, 'Time', channel)}" for segment in segments]
    if not all(re.match(r"(?!190[34])\d.* \d+:", stamp) for stamp in stamps):
        return None
    column = Column(Heading("Date"), pl.Series([re.sub(r"([.,]\d{9})\d+", r"\1", stamp) for stamp in stamps]))
    axis = read_time_axis(column, Table((column,), np.array([segment.line for segment in segments])), source)
    return None if axis.elapsed or not (axis.times > LABVIEW_EPOCH + 2 * DAY).any() else axis.times


def _fact(segment: _Segment, key: str, channel: int) -> str:
    """A channel's facts stand above it in the header, after the key; the file's own header has just one."""
    cells = segment.header.get(key, [])
    if key in ("Date", "Time") and not any(cells[2:]):
        return cells[1] if len(cells) > 1 else ""
    return cells[channel] if channel < len(cells) else ""


def _number(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return np.nan
    return number if abs(number) < _LATEST else np.nan


def _unescape(cell: str) -> str:
    return re.sub(r"\\(09|0A|0D|2C|5C)", lambda code: chr(int(code[1], 16)), cell) if "\\" in cell else cell
