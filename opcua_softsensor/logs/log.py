"""What a log holds once it has been read."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from difflib import get_close_matches

import numpy as np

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
    aliases: tuple[str, ...] = ()  # other names that find it, such as its whole header
    averaged_over: int = 0  # each value is the mean of a period this long, and its time is that period's middle
    # The times from which the log marks it as Bad, each until the next value. At a value's own time, that is after it.
    losses: Integers = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True, eq=False)
class Log:
    series: tuple[Series, ...]
    elapsed: bool  # times count from 0, not from the Unix epoch
    zone: tzinfo = UTC
    notes: tuple[str, ...] = ()  # what was skipped or assumed, for the user to see
    files: tuple[str, ...] = ()
    date_order: str | None = None  # as the files' own dates showed it
    time_unit: str | None = None  # of elapsed time
    assumes_utc: bool = True  # neither the files nor the settings name a zone
    # The labels of the vessels in the files, under a sentence that says what tells them apart.
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def find(self, name: str) -> Series:
        names = {series.name: series.aliases for series in self.series}
        found = match_name(name, names)
        if found is None:
            raise InputError(missing_column(name, list(names), ", ".join(self.files) or "the log"))
        return next(series for series in self.series if series.name == found)

    def has(self, name: str) -> bool:
        return bool(_alike(name, {series.name: series.aliases for series in self.series}))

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


def match_name(name: str, names: Mapping[str, Sequence[str]]) -> str | None:
    """Which of the names, each given with its aliases, is meant. Raises InputError if it could be several."""
    alike = _alike(name, names)
    if len(alike) > 1:
        choices = " or ".join(f"'{other}'" for other in alike[:12]) + " and so on" * (len(alike) > 12)
        raise InputError(f"the name '{name}' is repeated: it could be {choices}. Give one of these as the `column`.")
    return alike[0] if alike else None


def _alike(name: str, names: Mapping[str, Sequence[str]]) -> list[str]:
    if name in names:
        return [name]
    wanted, squeezed = plain(name), plain(name).replace(" ", "")
    return (
        [other for other in names if plain(other) == wanted]
        or [other for other, aliases in names.items() if wanted in map(plain, aliases)]
        or [other for other in names if plain(other).replace(" ", "") == squeezed]
    )


def missing_column(name: str, names: list[str], where: str) -> str:
    by_plain = {plain(other): other for other in names}
    nearest = get_close_matches(plain(name), by_plain, n=1)
    hint = f" Did you mean '{by_plain[nearest[0]]}'?" if nearest else ""
    return f"there is no column '{name}' in {where}.{hint} The columns are: {spell_some(names, 200)}."


def spell_some(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
