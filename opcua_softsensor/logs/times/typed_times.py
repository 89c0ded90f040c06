"""What people type beside a date: a clock time without a colon, or the culture's age."""

import re

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Floats
from opcua_softsensor.logs.cells import dates
from opcua_softsensor.logs.cells.headers import TIME_UNITS
from opcua_softsensor.logs.cells.table import Column
from opcua_softsensor.logs.source import Source, quote
from opcua_softsensor.times import DAY, HOUR, MINUTE

_TYPED = re.compile(
    r"(?P<hour>[01]?[0-9]|2[0-4])(?:(?P<mark>[.,;]| ?h ?)(?P<part>[0-9]+)|(?P<minute>[0-5][0-9]))?"
    r"(?P<word> ?(?:(?P<half>[ap]\.?m\.?)|uhr|hrs?|h))?",
    re.IGNORECASE,
)
_MOST_SPELLINGS = 5000


def is_age(column: Column, day: Column, finer: bool) -> bool:
    """Whether it keeps step with the dates. With `finer`, it must also say more than they do."""
    ages = column.rough_numbers() * TIME_UNITS[column.heading.time_unit() or "h"]
    known = ages[np.isfinite(ages)]
    if len(known) < max(2, 0.8 * (len(day.cells) - day.cells.null_count())):
        return False
    return not (finer and not ((known - known[0]) % DAY).any()) and _keeps_step(ages, day)


def is_clock(column: Column, day: Column, time_unit: str | None) -> bool:
    """Whether a column beside bare dates holds times of day such as 15.30, 15h30, 1530 or 10am."""
    heading, sample = column.heading, column.sample()
    found = [match for cell in sample if (match := _TYPED.fullmatch(cell))]
    with_colon = sum(map(dates.is_clock, sample))
    if heading.time_unit() not in (None, "h") or not found or len(found) + with_colon < 0.7 * len(sample):
        return False
    if {"elapsed", "age", "runtime", "eft", "duration"} & set(heading.words):
        return False
    if with_colon or any(
        match["half"] or "h" in (match["mark"] or "") or "u" in (match["word"] or "").lower() for match in found
    ):
        return True
    # Plain numbers may as well be elapsed time.
    numbers = column.rough_numbers()
    names_a_clock = heading.time_likeness() == 2 or "time" in heading.words
    if not names_a_clock or heading.key == "t" or (time_unit and not heading.time_unit()):
        return False
    if day.cells.drop_nulls().n_unique() == 1:
        is_spelled_out = all(match["minute"] or len(match["part"] or "") == 2 for match in found)
        return is_spelled_out and not heading.time_unit() and not (numbers < 1).any()
    if heading.time_likeness() < 2 and not all(match["minute"] or match["part"] for match in found):
        return False
    # Hours up to 24 that run over several days cannot be an age.
    is_hour_of_day = not (numbers > 24).any() and not (numbers[:1] == 0).any()
    return is_hour_of_day or not any(_keeps_step(numbers * length, day) for length in (HOUR, MINUTE, DAY))


def with_colons(column: Column, source: Source) -> pl.Series:
    """The cells, with each typed clock time spelled like 15:30."""
    cells = column.cells
    typed = cells.filter(~cells.str.contains(":", literal=True)).unique(maintain_order=True).head(_MOST_SPELLINGS)
    found = {cell: match for cell in typed if (match := _TYPED.fullmatch(cell))}
    if not found:
        return cells
    # 15.75 can only be decimal hours, and a sheet in which all are whole or .5 means halves.
    parts = {match["part"] for match in found.values() if match["mark"] in (".", ",") and not match["word"]}
    is_decimal = parts - {"0"} == {"5"} or any(len(part) > 2 or part[0] > "5" for part in parts)
    is_decimal = is_decimal or (column.heading.time_unit() == "h" and any(len(part) == 1 for part in parts))
    spelled = {cell: _spell(match, is_decimal) for cell, match in found.items()}
    example = max(spelled, key=lambda cell: bool(found[cell]["part"]))
    source.note(f"times such as {quote(example)} in '{column.heading.name}' are read as {spelled[example]}.")
    return cells.replace(spelled)


def _spell(match: re.Match[str], is_decimal: bool) -> str:
    part, seconds = match["part"] or "", 60 * int(match["minute"] or 0)
    if part and is_decimal and match["mark"] in (".", ","):
        seconds = min(round(float(f"0.{part}") * 3600), 3599)
    elif part:
        seconds = 60 * int(part[:9].ljust(2, "0"))  # a spreadsheet shortens 15.30 to 15.3
    clock = f"{match['hour']}:{seconds // 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")
    return f"{clock} {match['half']}" if match["half"] else clock


def _keeps_step(ages: Floats, day: Column) -> bool:
    """Each date less its age gives a start, and those lie within a day, in some order of day and month."""
    wall_times = dates.read_wall_times(day.cells)
    for days in wall_times.days[wall_times.kinds].T:
        known = np.isfinite(days) & np.isfinite(ages)
        if known.sum() < max(2, 0.8 * np.isfinite(ages[day.cells.is_not_null().to_numpy()]).sum()):
            continue
        starts = days[known] * DAY - ages[known]
        # A mistyped row or two do not overturn it.
        early, late = np.quantile(starts, [0.1, 0.9], method="nearest")
        if np.ptp(days[known]) >= 1 and late - early < DAY and np.ptp(ages[known]) > DAY / 2:
            return True
    return False
