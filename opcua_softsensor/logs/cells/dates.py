"""Dates and clock times in text.

A column is cut into its clock times, which are read as arrays, and what stands around them. A year has only 365
different remainders, so each of those can be read with care.
"""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.logs.cells.zones import ZONE_HOURS
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND

ORDERS = ("day-first", "month-first", "year-first")

EXCEL_EPOCH, LABVIEW_EPOCH = -25569 * DAY, -24107 * DAY  # 1899-12-30 and 1904-01-01
LONGEST_TIME = 110  # characters; JavaScript spells out the zone's name

_CLOCK = r"[0-9]{1,5}:[0-9]{1,2}(?::[0-9]{1,2}(?:[.,:][0-9]+)?)?"
_TO_COLONS = (  # 20240606T101500, 6.6.2024 10.15.00, and after a date 10h15, 1015, 10h or 10am
    (r"^([0-9]{4})-?([0-9]{2})-?([0-9]{2})[T _]([0-9]{2})-?([0-9]{2})-?([0-9]{2})", r"\1-\2-\3 \4:\5:\6"),
    (r"([0-9]{2} [0-9]{1,2})\.([0-9]{2})\.([0-9]{2})$", r"\1:\2:\3"),
    (r"(?i)([0-9]{2},? [0-9]{1,2})[.h]([0-9]{2})( ?(?:[ap]\.?m\.?|uhr|h))?$", r"\1:\2\3"),
    (r"^([0-9]+[-./][0-9]+[-./][0-9]+ [0-9]{1,2})([0-5][0-9])$", r"\1:\2"),
    (r"(?i)([0-9]{2},? [0-9]{1,2})( ?(?:[ap]\.?m\.?|uhr|h))$", r"\1:00\2"),
)
_MONTH_NAMES = (
    "january januar jänner enero janvier gennaio janeiro januari",
    "february februar febrero février febbraio fevereiro februari",
    "march märz mrz marzo mars março maart mrt",
    "april abril avril aprile",
    "may mai mayo maggio maio mei",
    "june juni junio juin giugno junho",
    "july juli julio juillet luglio julho",
    "august agosto août augustus",
    "september septiembre septembre settembre setembro",
    "october oktober octubre octobre ottobre outubro",
    "november noviembre novembre novembro",
    "december dezember diciembre décembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_ZONE = re.compile(rf"(?<=@)\s*({'|'.join(ZONE_HOURS)})?\s*(?:([-+])([01]?\d):?([0-5]\d)?)?(?:\[.*\])?(?=\s|$)")
_HALF_DAY = re.compile(r"(?<![a-z])(?:([ap])\.? ?m\b\.?)|(上午|午前|오전)|下午|午後|오후")
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|de|of|at|uhr)\b"
    r"|(?<=\d)(?:st|nd|rd|th)\b|t(?=@)(?<=\dt)|[年月日년월일]"
)
_NO_DATE = re.compile(r"\D*|[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?")
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class _Rest:
    """What stands around a clock time."""

    days: tuple[float, ...] = (np.nan,) * 3  # since 1970, as read in each of the ORDERS
    has_date: bool = False
    afternoon: float = np.nan  # 0 or 1 on a 12-hour clock
    offset: float = np.nan  # milliseconds


@dataclass(frozen=True)
class WallTimes:
    """A column of dates and times, before the order of day and month and the zone are settled. NaN is unknown."""

    days: Floats  # a row for each kind of remainder, and a column for each of the ORDERS
    kinds: Integers  # each cell's row in `days`
    clocks: Floats  # milliseconds since midnight
    offsets: Floats  # for each kind
    is_dated: bool
    has_clock: Flags  # for each cell

    def on_the_wall(self, order: str) -> Floats:
        """Milliseconds as the clock showed them."""
        days: Floats = self.days[self.kinds, ORDERS.index(order)]
        return days * DAY + np.where(self.clocks <= DAY, self.clocks, np.nan)


def looks_like_time(cell: str) -> bool:
    return has_date(cell) or is_clock(cell)


def has_date(cell: str) -> bool:
    if not 6 <= len(cell) < LONGEST_TIME or _NO_DATE.fullmatch(cell):
        return False
    rest = _read_rest(_around_clock(cell))
    return rest is not None and rest.has_date


def is_clock(cell: str) -> bool:
    rest = _read_rest(_around_clock(cell)) if ":" in cell and len(cell) < 60 else None
    return rest is not None and not rest.has_date


def has_clock(cell: str) -> bool:
    return "@" in _around_clock(cell)


def read_wall_times(cells: pl.Series) -> WallTimes:
    if cells.str.len_bytes().sum() != cells.str.len_chars().sum():
        cells = cells.str.normalize("NFKC")
    if len(rows := (~cells.str.contains(":", literal=True)).arg_true()):
        typed = cells.gather(rows)
        for pattern, colons in _TO_COLONS:
            typed = typed.str.replace(pattern, re.sub(r"\\(\d)", r"${\1}", colons))
        cells = cells.clone().scatter(rows, typed)
    around = cells.str.replace(_CLOCK, "@").fill_null("")
    distinct = around.unique()
    kinds = around.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
    found = [_read_rest(text) if len(text) < LONGEST_TIME else None for text in distinct]
    rests = [rest or _Rest() for rest in found]
    clock_cells = cells.str.extract(_CLOCK, 0)
    clocks = _milliseconds(clock_cells)
    clocks[np.array([rest.has_date for rest in rests])[kinds] & clock_cells.is_null().to_numpy()] = 0
    clocks[np.array([rest is None for rest in found])[kinds]] = np.nan
    afternoon = np.array([rest.afternoon for rest in rests])
    if np.isfinite(afternoon).any():
        twelve_hours = np.isfinite(afternoon[kinds]) & (clocks < 13 * HOUR)
        clocks[twelve_hours] = (clocks % (12 * HOUR) + afternoon[kinds] * 12 * HOUR)[twelve_hours]
    days, offsets = np.array([rest.days for rest in rests]), np.array([rest.offset for rest in rests])
    is_dated = any(rest.has_date for rest in rests)
    return WallTimes(days, kinds, clocks, offsets, is_dated, clock_cells.is_not_null().to_numpy())


def zone_offset(text: str) -> int | None:
    """The offset that a header such as "Date Time, GMT+02:00" names, in milliseconds."""
    named = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?:\s*[-+][\d:]+)?", text.lower())
    rest = _read_rest(f"@{named[0]}") if named else None
    return int(rest.offset) if rest and np.isfinite(rest.offset) else None


def _milliseconds(clocks: pl.Series) -> Floats:
    parts = clocks.str.splitn(":", 3).struct.unnest().get_columns()
    parts[2] = parts[2].fill_null("0").str.replace_many([",", ":"], [".", "."])
    hours, minutes, seconds = (part.cast(pl.Float64, strict=False).to_numpy() for part in parts)
    return np.where((minutes < 60) & (seconds < 61), hours * HOUR + minutes * MINUTE + seconds * SECOND, np.nan)


def _around_clock(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell)
    if ":" not in cell:
        for pattern, colons in _TO_COLONS:
            cell = re.sub(pattern, colons, cell)
    return re.sub(_CLOCK, "@", cell, count=1)


def _read_rest(text: str) -> _Rest | None:
    """Read a cell in which "@" stands for the clock time. None if it is no date or time."""
    text = re.sub(r"(?<=@) ?(?:uhr|hrs?|h)\b|(?<=[-+]\d{4}) \(.*\)$", "", text.lower().strip("'# "))
    afternoon = offset = np.nan
    if half := _HALF_DAY.search(text):
        afternoon, text = float(half[1] != "a" and not half[2]), text.replace(half[0], " ")
    if (zone := _ZONE.search(text)) and (zone[1] or zone[2]):
        shift = int(zone[3] or 0) * HOUR + int(zone[4] or 0) * MINUTE
        offset = ZONE_HOURS[zone[1] or "z"] * HOUR + (-shift if zone[2] == "-" else shift)
        text = text[: zone.start()] + text[zone.end() :]
    if text.strip() == "@":
        return _Rest(afternoon=afternoon, offset=offset)
    if re.fullmatch(r"\d+([.,' ]\d{3})+([.,]\d+)?", text):  # a number with its thousands marked
        return None
    days = _read_date(re.findall(r"[0-9]+|[^\W0-9_]+|[^\s@.,/_-]", _FILLER.sub(" ", text)))
    return None if days is None else _Rest(days, True, afternoon, offset)


def _read_date(parts: list[str]) -> tuple[float, ...] | None:
    if len(parts) == 1 and re.fullmatch("[0-9]{8}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    numbers = [part for part in parts if re.fullmatch("[0-9]{1,2}|[0-9]{4}", part)]
    months = [str(_MONTHS[part]) for part in parts if part in _MONTHS]
    if len(parts) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return None
    first, last = numbers[0], numbers[-1]
    if len(first) == 4:
        return (_day(first, months[0] if months else numbers[1], last),) * 3
    if months:
        return (_day(last, months[0], first),) * 3
    year_first = _day(first, numbers[1], last) if len(first) == 2 and len(last) <= 2 else np.nan
    return _day(last, numbers[1], first), _day(last, first, numbers[1]), year_first


def _day(year: str, month: str, day: str) -> float:
    number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    try:
        return date(number, int(month), int(day)).toordinal() - _EPOCH if 1900 <= number <= 2200 else np.nan
    except ValueError:
        return np.nan
