"""Which columns of a table hold the time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from opcua_softsensor.arrays import first
from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells import dates
from opcua_softsensor.logs.cells.headers import TIME_UNITS, Heading
from opcua_softsensor.logs.cells.numbers import is_value
from opcua_softsensor.logs.cells.table import Column, Table
from opcua_softsensor.logs.log import match_name
from opcua_softsensor.logs.source import Source, quote
from opcua_softsensor.logs.times import typed_times
from opcua_softsensor.times import DAY, HOUR

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_TAKEN = re.compile(r"taken|sampled|sampling|collect.*|drawn|utc|probenahme|entnahme|muestreo|prélèvement")
_LATER = re.compile(r"analy[sz].*|análisis|measured|reported|tested|entered|processed|inoculat.*")


@dataclass(frozen=True)
class TimeColumn:
    column: Column  # several are joined into one
    parts: tuple[Column, ...]
    days: Column | None = None  # the dates beside a culture's age


def find_time(table: Table, source: Source) -> TimeColumn:
    columns = [column for column in table.columns if not is_received(column)]
    chosen = _stated(columns, source)
    if chosen is None and (joined := _from_parts(columns)):
        return joined
    if chosen is None and (aged := _age_beside_date(columns, source)):
        return aged
    chosen = chosen or _likeliest(columns, source)
    if chosen is None:
        raise InputError(_no_time_column(columns, table, source))
    return _with_other_half(chosen, columns, table, source)


def find_received(table: Table, source: Source) -> TimeColumn | None:
    """When a sample's result arrived."""
    columns = [column for column in table.columns if is_received(column)]
    if not columns:
        return None
    return _with_other_half(next(filter(is_dated, columns), columns[0]), columns, table, source)


def is_received(column: Column) -> bool:
    return "received" in column.heading.words and "by" not in column.heading.words


def is_in_text(column: Column) -> bool:
    return _mostly(column, dates.looks_like_time)


def is_dated(column: Column) -> bool:
    return _mostly(column, dates.has_date)


def _no_time_column(columns: list[Column], table: Table, source: Source) -> str:
    for column in columns:
        if column.heading.time_likeness() == 2 and (sample := column.sample()):
            return (
                f"the times in '{column.heading.name}' cannot be read, such as {quote(sample[0])}. Write them like "
                "2024-06-30 14:05:00 or 2024-06-30T14:05:00+02:00, or name another column as logs.time_column."
            )
    names = ", ".join(column.heading.name for column in table.columns)
    stated = f" named '{source.settings.time_column}'" if source.settings.time_column else ""
    return f"no time column{stated} was found. The columns are: {names}. {remedy('time_column', 'NAME')}"


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    sample = [cell for cell in column.sample() if re.search(r"\d", cell)]
    return bool(sample) and 2 * sum(map(test, sample)) >= len(sample)


def _stated(columns: list[Column], source: Source) -> Column | None:
    if not source.settings.time_column:
        return None
    name = match_name(source.settings.time_column, {column.heading.name: column.heading.aliases for column in columns})
    if name is None:
        source.note(f"it has no column '{source.settings.time_column}', which logs.time_column names.")
    return next((column for column in columns if column.heading.name == name), None)


def _age_beside_date(columns: list[Column], source: Source) -> TimeColumn | None:
    """A culture's age says more than a bare date, and is all that lines up with a log in elapsed time."""
    ages = [column for column in columns if column.heading.time_likeness() and column.heading.time_unit()]
    dated = [column for column in columns if is_dated(column)] if ages else []
    if not dated:
        return None
    day = max(dated, key=lambda column: _date_merit(column.heading))
    is_needed = source.is_samples and not source.hints.span and source.hints.time_unit is not None
    if not is_needed and (not _is_day(day) or any(_mostly(column, dates.is_clock) for column in columns)):
        return None
    age = next((column for column in ages if typed_times.is_age(column, day, finer=not is_needed)), None)
    return None if age is None else TimeColumn(age, (age, day), day)


def _likeliest(columns: list[Column], source: Source) -> Column | None:
    dated = [column for column in columns if is_dated(column)]
    clocks = [column for column in columns if _mostly(column, dates.is_clock)]
    numbers = [column for column in columns if _numeric_merit(column, columns) and _mostly(column, is_value)]
    numbers = [column for column in numbers if not is_in_text(column)]
    if dated:
        best = _best(dated, lambda column: _date_merit(column.heading), source)
        # A date that only labels the run gives way to elapsed time.
        clocks = clocks or (_typed_clocks(best, columns, source) if _is_day(best) else [])
        is_label = not clocks and (_is_day(best) or best.cells.n_unique() == 1) and best.cells.is_duplicated().any()
        elapsed = [column for column in numbers if _numeric_merit(column, columns) >= 4 and not _is_fraction(column)]
        return elapsed[0] if is_label and elapsed and elapsed[0].cells.n_unique() > best.cells.n_unique() else best
    if serials := [column for column in numbers if _is_serial_date(column)]:
        return serials[0]
    exact = [column for column in numbers if _numeric_merit(column, columns) == 5]
    if clocks and not exact:
        return _best(clocks, lambda column: column.heading.time_likeness(), source)
    return _best(numbers, lambda column: _numeric_merit(column, columns), source) if numbers else None


def _best(columns: list[Column], merit: Callable[[Column], int], source: Source) -> Column:
    best = max(columns, key=merit)
    if rivals := [other for other in columns if merit(other) == merit(best) and not other.cells.equals(best.cells)]:
        source.note(
            f"the time is taken from '{best.heading.name}', not from '{rivals[0].heading.name}' (logs.time_column)."
        )
    return best


def _date_merit(heading: Heading) -> int:
    """When the sample was taken counts, not when it was analysed."""
    is_taken, is_later = (any(map(kind.fullmatch, heading.words)) for kind in (_TAKEN, _LATER))
    return heading.time_likeness() + 2 * is_taken - 2 * is_later


def _numeric_merit(column: Column, columns: list[Column]) -> int:
    """How surely its numbers are times: 5 for "time [h]", 4 for "time", less for a hint, and 0 for none."""
    heading, is_first = column.heading, column is columns[0]
    likeness = heading.time_likeness()
    if likeness == 2:
        return 5 if heading.time_unit() else 2 if heading.key == "t" else 4
    if heading.unit in TIME_UNITS:
        return 2 + is_first if likeness else 2 * is_first
    return int(is_first and (likeness == 1 or _mostly(column, lambda cell: bool(re.match(r"[1-4]\d{9}", cell)))))


def _is_serial_date(column: Column) -> bool:
    serial = re.compile(r"(?:[34]\d{4}|[1-4]\d{9}|1\d{12}|20\d{6}|20\d{12})(?:[.,]\d*)?")
    says_date = not {"date", "datum", "fecha", "datetime", "timestamp", "unix", "epoch"}.isdisjoint(
        column.heading.words
    )
    return says_date and _mostly(column, lambda cell: bool(serial.fullmatch(cell)))


def _is_fraction(column: Column) -> bool:
    """A time of day as Excel holds it."""
    is_named = column.heading.time_likeness() == 2 and not column.heading.time_unit()
    return is_named and all(re.fullmatch(r"0([.,]\d+)?|\d[.,]\d+[eE]-\d+", cell) for cell in column.sample())


def _typed_clocks(day: Column, columns: list[Column], source: Source) -> list[Column]:
    named = [column for column in columns if column is not day and column.heading.time_likeness()]
    return [
        column
        for column in named
        if not _is_fraction(column) and typed_times.is_clock(column, day, source.settings.time_unit)
    ]


def _with_other_half(chosen: Column, columns: list[Column], table: Table, source: Source) -> TimeColumn:
    """Join a column of dates with one of clock times."""
    days = [column for column in columns if _is_day(column)]
    clocks = [column for column in columns if _mostly(column, dates.is_clock)]
    clocks = clocks or [column for column in columns if column.sample() and _is_fraction(column)]
    if days and not clocks:
        clocks = _typed_clocks(chosen if any(chosen is column for column in days) else days[0], columns, source)
    if any(chosen is column for column in days) and clocks:
        day, clock = chosen, max(clocks, key=lambda column: _date_merit(column.heading))
    elif any(chosen is column for column in clocks) and days:
        day, clock = days[0], chosen
    else:
        return _with_half_day(chosen, columns)
    timed = _with_half_day(Column(clock.heading, _clock_cells(clock, source)), columns, clock)
    clock_cells = timed.column.cells
    _refuse_undated_day(day, clock_cells, table)
    # People write the date once, on the day's first row.
    day_cells = _day_cells(day)
    cells = day_cells.forward_fill() + " " + clock_cells
    if source.is_samples:  # a new date with no clock time is a bare date; the same one again is a replicate
        is_new = day_cells.ne_missing(day_cells.forward_fill().shift())
        cells = day_cells.zip_with(clock_cells.is_null() & is_new, cells)
    heading = Heading(f"{day.heading.name} + {clock.heading.name}", clock.heading.unit or day.heading.unit)
    return TimeColumn(Column(heading, cells), (day, *timed.parts))


def _with_half_day(clock: Column, columns: list[Column], written: Column | None = None) -> TimeColumn:
    """An import that splits at spaces leaves AM and PM in the next column. `written` is the clock in the table."""
    written = written or clock
    for own, following in pairwise(columns):
        if own is written and {cell.upper() for cell in following.sample()} in ({"AM"}, {"PM"}, {"AM", "PM"}):
            return TimeColumn(Column(clock.heading, clock.cells + " " + following.cells), (written, following))
    return TimeColumn(clock, (written,))


def _refuse_undated_day(day: Column, clock_cells: pl.Series, table: Table) -> None:
    """The date above cannot stand for a row whose clock has started again."""
    if not day.cells.null_count():
        return
    clocks = dates.read_wall_times(clock_cells).clocks
    rows = np.flatnonzero(np.isfinite(clocks))
    dates_so_far = day.cells.is_not_null().to_numpy().cumsum()[rows]
    goes_back = (np.diff(clocks[rows]) < -2 * HOUR) & (np.diff(dates_so_far) == 0)
    if goes_back.any():
        before, row = rows[first(goes_back) :][:2].tolist()
        raise InputError(
            f"line {table.lines[row]}: {quote(clock_cells[row])} follows {quote(clock_cells[before])} and has no "
            "date, so its day is not known. Write the date on each day's first row."
        )


def _is_day(column: Column) -> bool:
    if _is_serial_date(column):
        return all(re.fullmatch(r"\d{5}|\d{8}", cell) for cell in column.sample())
    has_hours = (dates.has_clock(cell) and not cell.endswith(" 00:00:00") for cell in column.sample())
    return is_dated(column) and not any(has_hours)


def _day_cells(day: Column) -> pl.Series:
    cells = day.cells.str.strip_suffix(" 00:00:00")
    serials = cells.str.extract("^[0-9]{5}$", 0).cast(pl.Int32)
    return cells.zip_with(serials.is_null(), (serials + dates.EXCEL_EPOCH // DAY).cast(pl.Date).cast(pl.String))


def _clock_cells(clock: Column, source: Source) -> pl.Series:
    if not _is_fraction(clock):
        return typed_times.with_colons(clock, source)
    fraction = clock.cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    seconds = (fraction * 86400).round().cast(pl.Int64, strict=False)
    return (
        (seconds // 3600).cast(pl.String)
        + ":"
        + (seconds // 60 % 60).cast(pl.String)
        + ":"
        + (seconds % 60).cast(pl.String)
    )


def _from_parts(columns: list[Column]) -> TimeColumn | None:
    by_name = {column.heading.key: column for column in columns}
    if not all(part in by_name for part in _PARTS[:4]):
        return None
    cells = by_name["year"].cells
    for separator, part in zip("-- ::", _PARTS[1:], strict=True):
        cells = cells + separator + (by_name[part].cells if part in by_name else "0")
    parts = tuple(by_name[part] for part in _PARTS if part in by_name)
    return TimeColumn(Column(Heading(" + ".join(part.heading.name for part in parts)), cells), parts)
