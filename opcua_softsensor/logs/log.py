"""What a log holds once it has been read."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from difflib import get_close_matches

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.times import HOUR, to_datetime


@dataclass(frozen=True, eq=False)
class Series:
    """One signal. Times are milliseconds, sorted and unique; values are finite. It may be empty."""

    name: str
    unit: str | None
    times: Integers
    values: Floats


@dataclass(frozen=True, eq=False)
class Log:
    series: tuple[Series, ...]
    elapsed: bool  # times count from 0, not from the Unix epoch
    zone: tzinfo = UTC
    notes: tuple[str, ...] = ()  # what was skipped or assumed, for the user to see
    files: tuple[str, ...] = ()
    date_order: str | None = None  # as the files' own dates showed it

    def find(self, name: str) -> Series:
        names = [series.name for series in self.series]
        found = match_name(name, names)
        if found is None:
            raise InputError(missing_column(name, names, ", ".join(self.files) or "the log"))
        return self.series[names.index(found)]

    def has(self, name: str) -> bool:
        return match_name(name, [series.name for series in self.series]) is not None

    @property
    def start(self) -> int:
        return min(int(series.times[0]) for series in self.series if len(series.times))

    @property
    def end(self) -> int:
        return max(int(series.times[-1]) for series in self.series if len(series.times))

    def spell(self, time: int) -> str:
        return spell_time(time, self.elapsed, self.zone)


def spell_time(time: int, elapsed: bool, zone: tzinfo) -> str:
    if elapsed:
        return f"{time / HOUR:.7g} h"
    return to_datetime(time).astimezone(zone).isoformat(" ", "milliseconds" if time % 1000 else "seconds")


def plain(name: str) -> str:
    """A name without what people vary in it: letter case, stray spaces, and underscores for spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def match_name(name: str, names: Iterable[str]) -> str | None:
    names = list(names)
    if name in names:
        return name
    alike = [other for other in names if plain(other) == plain(name)]
    if len(alike) > 1:
        raise InputError(f"the column '{name}' could be '{alike[0]}' or '{alike[1]}'. Write it exactly as in the file.")
    return alike[0] if alike else None


def missing_column(name: str, names: list[str], where: str) -> str:
    by_plain = {plain(other): other for other in names}
    nearest = get_close_matches(plain(name), by_plain, n=1)
    hint = f" Did you mean '{by_plain[nearest[0]]}'?" if nearest else ""
    return f"there is no column '{name}' in {where}.{hint} The columns are: {', '.join(names)}."
