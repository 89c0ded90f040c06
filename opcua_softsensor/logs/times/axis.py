"""What the cells of a time column mean."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Floats, Integers, first
from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import EXCEL_EPOCH, LABVIEW_EPOCH, WallTimes, read_wall_times, zone_offset
from opcua_softsensor.logs.cells.headers import TIME_UNITS
from opcua_softsensor.logs.cells.numbers import NumberReader
from opcua_softsensor.logs.cells.table import MICROSECONDS, Column, Table
from opcua_softsensor.logs.cells.zones import zone_in_header, zone_with
from opcua_softsensor.logs.source import AmbiguousError, Source, count, quote, spell_lines
from opcua_softsensor.logs.times.date_order import settle_order
from opcua_softsensor.logs.times.daylight_saving import offsets_of_wall, refuse_unexplained_change
from opcua_softsensor.logs.times.time_column import is_in_text
from opcua_softsensor.times import DAY, HOUR, SECOND, to_datetime

_EARLIEST, LATEST = -25567 * DAY, 84000 * DAY  # 1900 and 2200
_LIKELY = (10957 * DAY, 25567 * DAY)  # 2000 and 2040: within these, no two epochs give the same number
_YEAR = 365.25 * DAY
_RESET_YEARS = (1900, 1904, 1970, 1980, 1990, 2000, 2001, 2010)  # at which clocks start when they lose power

# Given the times on the wall, which series each row belongs to. Each has its own pass through autumn's repeated hour.
SeriesOfRows = Callable[[Floats], pl.Series | None]


@dataclass(frozen=True)
class _Epoch:
    description: str
    unit: str
    length: float  # milliseconds
    start: int


_EPOCHS = {
    "excel": _Epoch("Excel's serial dates", "d", DAY, EXCEL_EPOCH),
    "labview": _Epoch("LabVIEW's seconds since 1904", "s", SECOND, LABVIEW_EPOCH),
    "unix": _Epoch("Unix time", "s", SECOND, 0),
    "unix-ms": _Epoch("Unix time in milliseconds", "ms", 1, 0),
    "unix-us": _Epoch("Unix time in microseconds", "us", 1e-3, 0),
    "unix-ns": _Epoch("Unix time in nanoseconds", "ns", 1e-6, 0),
}


@dataclass(frozen=True)
class TimeAxis:
    times: Floats  # milliseconds; NaN where a cell cannot be read
    elapsed: bool
    description: str


def read_time_axis(column: Column, table: Table, source: Source, tags: SeriesOfRows | None = None) -> TimeAxis:
    cells = column.cells
    sample = column.sample()
    # Digits alone, as in 20240606 or 20240606101500, are a date if every row makes one.
    if sample and all(cell.isdigit() and len(cell) in (8, 12, 14) and "199" < cell < "21" for cell in sample):
        compact = cells.str.pad_end(14, "0").str.replace(r"^([0-9]{8})", "${1}T")
        if not column.heading.time_unit() and np.isfinite(read_wall_times(compact).days).all():
            column = Column(column.heading, compact)
    if is_in_text(column):
        return _from_text(column, table, source, tags)
    signal = NumberReader(table, source).read(column, report=False)
    unit = column.heading.time_unit() or (signal.heading.unit if signal.heading.unit in TIME_UNITS else None)
    return from_numbers(signal.values, unit, column.heading.name, table.lines, source, tags)


def from_numbers(
    numbers: Floats, unit: str | None, name: str, lines: Integers, source: Source, tags: SeriesOfRows | None = None
) -> TimeAxis:
    numbers = np.where(np.abs(numbers) < 1e19, numbers, np.nan)
    if not np.isfinite(numbers).any():
        return TimeAxis(numbers, True, "numbers")
    kind = _kind_of_numbers(numbers, unit, name, source)
    if kind in TIME_UNITS:
        source.time_unit = kind
        return TimeAxis(_within_reason(_scaled(numbers, TIME_UNITS[kind])), True, f"elapsed time in {kind}")
    epoch = _EPOCHS[kind]
    times = _within_reason(_scaled(numbers, epoch.length) + epoch.start)
    times[numbers == 0] = np.nan  # what a logger writes before its clock is set
    if kind == "excel":
        times = wall_to_utc(times, lines, source, tags)
    return TimeAxis(times, False, epoch.description)


def wall_to_utc(
    wall: Floats, lines: Integers, source: Source, tags: SeriesOfRows | None, zone: tzinfo | None = None
) -> Floats:
    known = np.isfinite(wall)
    if not known.any():
        return wall
    whole = np.floor(wall[known]).astype(np.int64)
    source.zone = zone or source.zone
    is_stated = bool(zone or source.configured_zone)
    zone = zone or source.configured_zone or source.hints.zone
    if zone is None:
        source.facts["Zone"] = "not stated, so taken as UTC (logs.zone)"
        source.assumes_utc = True
        if not source.is_samples:
            refuse_unexplained_change(whole, lines[known], source)
        return wall
    if not is_stated:
        source.note("its times name no zone, and are taken to be in that of the other files (logs.zone).")
    source.facts["Zone"] = str(zone)
    times = wall.copy()
    series = tags(wall) if tags else None
    series = None if series is None else series.filter(pl.Series(known))
    times[known] -= offsets_of_wall(whole, zone, lines[known], series, source)
    return times


def find_strays(times: Floats, lines: Integers, source: Source) -> Flags:
    """Rows from a clock that was not set: years away from the rest, and either few or at a clock's starting date."""
    strays = np.zeros(len(times), dtype=bool)
    if np.nanmax(times) - np.nanmin(times) < _YEAR:
        return strays
    ordered = np.sort(times[np.isfinite(times)])
    periods = np.split(ordered, np.flatnonzero(np.diff(ordered) > _YEAR) + 1)
    starts = [to_datetime(int(period[0])) for period in periods]
    is_reset = [start.year in _RESET_YEARS and start.month == 1 for start in starts]
    main = periods[max(range(len(periods)), key=lambda index: (not is_reset[index], len(periods[index]), index))]
    for period, was_reset in zip(periods, is_reset, strict=True):
        gap = max(main[0] - period[-1], period[0] - main[-1])
        is_few = len(period) <= max(3, len(main) / 100) and len(period) < len(main) and gap > np.ptp(main)
        if period is not main and (is_few or (was_reset and gap > 5 * _YEAR)):
            rows = (times >= period[0]) & (times <= period[-1])
            strays |= rows
            source.note(
                f"{count(len(period), 'row')} dated {to_datetime(int(period[0])):%Y-%m-%d} skipped, as a gap of "
                f"{count(round(gap / _YEAR), 'year')} lies between there and the rest: {spell_lines(lines[rows])}. "
                "The clock seems not to have been set."
            )
    return strays


def microseconds(times: Floats) -> Integers:
    return np.rint(times * MICROSECONDS).astype(np.int64)


def _from_text(column: Column, table: Table, source: Source, tags: SeriesOfRows | None) -> TimeAxis:
    wall_times = read_wall_times(column.cells)
    if not wall_times.is_dated:
        return _from_clocks(wall_times.clocks, column, source)
    _note_midnights(wall_times, column, table, source)
    times = settle_order(wall_times, column.cells, table, source, _wincc_times(table))
    _refuse_half_day_clock(wall_times.clocks, times, column, table)
    offsets = wall_times.offsets[wall_times.kinds]
    header = f"{column.heading.name} {column.heading.unit} {column.heading.below}"
    if (stated := zone_offset(header)) is not None:
        offsets[np.isnan(offsets)] = stated
    named = np.isfinite(offsets) & np.isfinite(times)
    if not named.any():
        zone = zone_in_header(header, source.configured_zone)
        return TimeAxis(wall_to_utc(times, table.lines, source, tags, zone), False, "dates and times")
    utc = times - offsets
    source.zone = zone_with(utc[named].astype(np.int64), offsets[named].astype(np.int64))
    source.facts["Zone"] = "as written in the file"
    if (bare := np.isfinite(times) & ~named).any():
        if source.configured_zone is None:
            raise InputError(
                f"line {table.lines[first(bare)]}: {quote(column.cells[first(bare)])} names no zone, though other "
                f"rows do. {remedy('zone', 'Europe/Madrid')}"
            )
        utc[bare] = wall_to_utc(np.where(bare, times, np.nan), table.lines, source, tags)[bare]
    return TimeAxis(utc, False, "dates and times")


def _note_midnights(wall_times: WallTimes, column: Column, table: Table, source: Source) -> None:
    """A workbook gives a bare date as 00:00, which is seldom when a sample was taken."""
    name, in_workbook = column.heading.name, "Sheet" in source.facts
    bare = (wall_times.clocks == 0) & (~wall_times.has_clock | in_workbook)
    if bare.any() and not (wall_times.clocks > 0).any():
        source.note(f"'{name}' has dates without a time of day, which are taken as midnight.")
    elif bare.any() and (source.is_samples or not in_workbook):
        source.note(f"'{name}' has no time of day on {spell_lines(table.lines[bare])}, which is taken as midnight.")


def _refuse_half_day_clock(clocks: Floats, times: Floats, column: Column, table: Table) -> None:
    """Sorting would shuffle the mornings and afternoons of a 12-hour clock that has lost its AM and PM."""
    if ((clocks < HOUR) | (clocks >= 13 * HOUR)).any():
        return
    steps = np.diff(times)
    wraps = (clocks[:-1] >= 12 * HOUR) & (clocks[1:] < 2 * HOUR) & (steps < 0) & (steps > -12 * HOUR)
    if wraps.any() and (steps > 0).sum() >= 2 * (steps < 0).sum():
        row = first(wraps) + 1
        raise InputError(
            f"line {table.lines[row]}: {quote(column.cells[row])} follows {quote(column.cells[row - 1])}, so this "
            "seems to be a 12-hour clock without AM and PM. Export it with them, or with a 24-hour clock."
        )


def _from_clocks(clocks: Floats, column: Column, source: Source) -> TimeAxis:
    is_duration = bool({"elapsed", "age", "runtime", "duration"} & set(column.heading.words)) or (clocks > DAY).any()
    if is_duration:
        return TimeAxis(clocks, True, "elapsed hours:minutes:seconds")
    if source.is_samples and source.hints.span:
        raise InputError(
            f"'{column.heading.name}' has times of day without dates. Add the dates, or name the column 'elapsed' if "
            "it counts from the log's start."
        )
    known = np.isfinite(clocks)
    steps = np.diff(clocks[known], prepend=clocks[known][:1])
    times = clocks.copy()
    # A step far back is midnight. One of nearly a day forward is midnight too, in rows that are newest first.
    times[known] += DAY * np.cumsum((steps < -DAY / 2).astype(int) - (steps > DAY - 2 * HOUR))
    source.note(f"'{column.heading.name}' has no dates: it is read as the time since midnight of the first day.")
    return TimeAxis(times, True, "times of day")


def _wincc_times(table: Table) -> Floats | None:
    """WinCC also gives each time as millionths of Excel's days, which shows the order of day and month."""
    for column in table.columns:
        if column.heading.key == "timems":
            serials = column.cells.str.extract("^[0-9]+", 0).cast(pl.Float64, strict=False).to_numpy()
            return np.asarray(np.minimum(serials, 1e12) / 1e6 * DAY + EXCEL_EPOCH)
    return None


def _kind_of_numbers(numbers: Floats, unit: str | None, name: str, source: Source) -> str:
    stated = source.settings.time_unit
    if stated and not unit:
        return stated
    known = numbers[np.isfinite(numbers)]
    low, middle = np.quantile(known, [0.05, 0.5], method="higher")
    for kind, epoch in _EPOCHS.items():
        fits = all(_LIKELY[0] <= number * epoch.length + epoch.start < _LIKELY[1] for number in (low, middle))
        # Whole numbers near 45000 may as well be seconds of the day, or a counter.
        is_sure = kind != "excel" or unit == "d" or (known % 1 != 0).any() or "date" in name.lower()
        if fits and is_sure and unit in (None, epoch.unit):
            source.note(f"the numbers in '{name}' are read as {epoch.description}, going by their size.")
            return kind
    if unit:
        return unit
    if source.hints.time_unit:
        source.note(f"'{name}' has no unit, and is taken to be in {source.hints.time_unit} like the log's time.")
        return source.hints.time_unit
    raise AmbiguousError(
        f"the time column '{name}' holds plain numbers, and has no unit. "
        + remedy("time_unit", "s", "min", "h", "d", "excel", "labview", "unix")
        + f" Or write its header like '{name} [h]'."
    )


def _scaled(numbers: Floats, length: float) -> Floats:
    """Milliseconds. 0.016667 h is a rounded minute, and 1 ms too many would put it in the next cycle."""
    times = numbers * length
    if length <= SECOND:
        return times
    seconds = np.rint(times / SECOND) * SECOND
    known = numbers[np.isfinite(numbers)]
    decimals = next((digits for digits in range(10) if np.array_equal(np.round(known, digits), known)), 10)
    rounding = 0.501 * 10.0**-decimals * length
    return seconds if rounding < SECOND / 2 and np.nanmax(np.abs(times - seconds)) <= rounding else times


def _within_reason(times: Floats) -> Floats:
    return np.where((times >= _EARLIEST) & (times <= LATEST), times, np.nan)
