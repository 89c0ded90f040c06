"""The `[logs]` table: what a log file cannot say about itself."""

import codecs
import re
from datetime import UTC, timedelta, timezone, tzinfo
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from opcua_softsensor.configuration.section import Duration, Section, Shift
from opcua_softsensor.errors import unknown

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.IGNORECASE)


class FileSettings(Section):
    """How to read a log or a samples file. Most keys are needed only where a message asks for them."""

    zone: str | None = None
    """The zone of times that name none, such as "Europe/Madrid" or Windows' "Romance Standard Time", or "+01:00" for
    a fixed clock. Default: UTC."""
    repeated_hour: Literal["first", "second", "skip"] | None = None
    """Which pass a time in the hour that autumn repeats belongs to, where the order of the rows does not show it."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date such as 01/02/2024 where the file does not settle it."""
    time_column: str | None = None
    """The column that holds the time, in the files that have a column of this name."""
    time_unit: Literal["ms", "s", "min", "h", "d", "excel", "labview", "unix", "unix-ms"] | None = None
    """What a plain number in the time column means, if its header has no unit: elapsed time or a kind of date."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file in which every number looks like 1,234."""
    delimiter: str | None = None
    """The character between fields, or "tab" or "space". Default: found from the file."""
    encoding: str | None = None
    """The code page of files that are not Unicode, such as "cp1251". Default: found from the file."""
    sheet: str | None = None
    """The sheet of a workbook, or the group of a TDMS file."""
    header_line: int | None = Field(default=None, ge=0)
    """The line with the columns' names, or 0 if there is none. Default: found from the file."""
    missing: list[float] = Field(default_factory=list)
    """Numbers that a logger writes for no value, such as [-9999]."""
    good_quality: list[str | int] = Field(default_factory=list)
    """The codes that mean good in a historian's quality column, where they are not a known kind."""
    split_by: list[str] | None = None
    """The columns that say which vessel or series a row belongs to, or [] for none. Default: found from the data."""
    select: list[str] = Field(default_factory=list)
    """The labels of the rows or tables to keep, such as ["east", "wavelength 750"]. Default: all."""
    units: dict[str, str] = Field(default_factory=dict)
    """Units by column, in place of those in the file, such as { Temp = "degF" }. "" means no unit."""
    clock_offset: Shift | None = None
    """Added to every time: "-7 min" for a clock that was 7 minutes fast."""
    averaged_over: Duration | None = None
    """For a log in which each value is the mean of the period that ends at its time: that period, such as "1 h"."""

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding '{name}'. Write it like cp1252, cp1251 or shift_jis.") from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text or "", text)
        if character is not None and (len(character) != 1 or not character.isascii() or character in '"\r\n\0'):
            raise ValueError('must be one character such as ";", or "tab" or "space".')
        return character


class LogSettings(FileSettings):
    """The keys for all files, and the exceptions."""

    files: dict[str, FileSettings] = Field(default_factory=dict)
    """A table for each file that needs keys of its own, by its name or by a pattern such as "weather*.csv"."""

    def for_file(self, path: Path) -> "LogSettings":
        """With the keys of each table that names the file, the later over the earlier."""
        whole, changes = "/" + Path(path).absolute().as_posix().lower(), {}
        for pattern, own in self.files.items():
            tail = "/" + pattern.replace("\\", "/").lower().removeprefix("./").lstrip("/")
            same_depth = "/".join(whole.split("/")[-tail.count("/") :])
            if whole.endswith(tail) or fnmatchcase(same_depth, tail[1:]):
                changes.update({key: getattr(own, key) for key in own.model_fields_set})
        return self.model_copy(update=changes)


@cache
def find_zone(name: str) -> tzinfo:
    """A zone from its IANA name, its name in Windows or its offset. Raises ValueError."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    known = {zone.lower(): zone for zone in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    from tzlocal.windows_tz import win_tz

    for in_windows, zone in win_tz.items():
        if in_windows.lower() == name.lower():
            return ZoneInfo(zone)
    message = unknown("zone", name, [*known.values(), *win_tz])
    if "Did you mean" not in message:
        message = f'unknown zone \'{name}\'. Write it like "Europe/Madrid", "UTC" or "+01:00".'
    raise ValueError(message)


def remedy(key: str, *values: str) -> str:
    """The sentence that names the setting which settles a doubt."""
    *others, last = (f'"{value}"' for value in values)
    choices = f"{', '.join(others)} or {last}" if others else last
    flag = key.replace("_", "-")
    return f"Set logs.{key} to {choices} in the configuration or with --set (for inspect: --{flag})."
