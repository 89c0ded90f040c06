"""One file while it is being read: what is known beforehand, and what is found out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.log_settings import LogSettings, find_zone
from opcua_softsensor.errors import InputError


class AmbiguousError(InputError):
    """The file alone does not say what its times mean. Another file of the same run may."""


class NoRowsError(InputError):
    """A header with nothing below it: useless as a log, but a laboratory may have no result yet."""


@dataclass(frozen=True)
class Hints:
    """What the other files of a run showed."""

    date_order: str | None = None
    time_unit: str | None = None
    zone: tzinfo | None = None
    span: tuple[int, int] | None = None  # milliseconds, of dated files
    is_live: bool = False  # a result is then received when it is read, so a column of such times is passed over


@dataclass
class Source:
    path: Path
    settings: LogSettings
    hints: Hints = field(default_factory=Hints)
    is_samples: bool = False
    reactor: str | None = None  # the label of the one that the file is read for
    facts: dict[str, str] = field(default_factory=dict)  # for `inspect`
    notes: list[str] = field(default_factory=list)
    date_order: str | None = None
    time_unit: str | None = None
    zone: tzinfo | None = None  # that the file itself names
    assumes_utc: bool = False
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # as in a Log
    looks_like_samples: bool = False

    @property
    def configured_zone(self) -> tzinfo | None:
        return find_zone(self.settings.zone) if self.settings.zone else None

    @property
    def wanted_labels(self) -> list[str]:
        return [*self.settings.select, *filter(None, [self.reactor])]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def spell_lines(lines: Integers | Sequence[int], most: int = 10) -> str:
    listed = ", ".join(str(line) for line in lines[:most])
    more = f" and {len(lines) - most} more" if len(lines) > most else ""
    return f"line{'s' if len(lines) > 1 else ''} {listed}{more}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def quote(cell: str | None) -> str:
    """A cell for a message: short, and without characters that would steer a terminal."""
    text = "".join(character if character.isprintable() else " " for character in cell or "")
    return f"'{text[:40]}...'" if len(text) > 43 else f"'{text}'"
