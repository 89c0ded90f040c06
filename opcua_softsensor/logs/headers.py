"""Names and units from the cells of a header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from opcua_softsensor.logs.log import plain
from opcua_softsensor.unit_spelling import canonical

TIME_UNITS = ("ms", "s", "min", "h", "d")

_SQUARE = re.compile(r"(.*?)(\s*)\[([^][]*)\]")
_OTHER_FORMS = (
    re.compile(r"(.+?)\s*\(((?:[^()]|\([^()]*\))*)\)"),
    re.compile(r"(.+?)(?:,| /| in) +(.+)"),
    re.compile(r"(.+?) +(\S*[/%°]\S*)"),
)
_NO_UNIT = frozenset(("", "-", "--", "/", "none", "n/a", "na", "unitless", "ts", "rn"))
_TIME_WORDS = (
    "time|timestamp|timestring|datetime|pdattime|date|ts|zeit|uhrzeit|zeitstempel|datum|fecha|hora|heure|tiempo|temps"
    "|tijd|tempo|ora|время|дата|时间|日期|時間|日時|時刻|시간|날짜"
)
_ELAPSED_WORDS = "t|elapsed|age|runtime|eft|hours?|hrs?|minutes?|seconds?|days?|epoch|unix|x value|taken|sampled"
_FILLERS = "and|at|stamp|utc|gmt|local|sample|sampling|process|batch|run|culture|relative|absolute|ms|s|sec|min|h|d"
_TIME_WORD = re.compile(rf"{_TIME_WORDS}|{_ELAPSED_WORDS}")
_FILLER = re.compile(_FILLERS)


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str | None = None
    aliases: tuple[str, ...] = ()

    @property
    def words(self) -> list[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", self.name)
        return re.findall(r"x value|[^\W_]+", plain(spaced))

    @property
    def key(self) -> str:
        """The name in bare letters, for comparing with the names that programs export."""
        return re.sub(r"\W", "", plain(self.name))

    def time_likeness(self) -> int:
        """2 for a name that says time and nothing else, 1 for one that mentions it, else 0."""
        words = [] if self.name == "T" and self.unit not in TIME_UNITS else self.words  # a temperature
        if not any(map(_TIME_WORD.fullmatch, words)) or (self.unit not in TIME_UNITS and canonical(self.unit or "")):
            return 0
        return 2 if all(_TIME_WORD.fullmatch(word) or _FILLER.fullmatch(word) for word in words) else 1

    def time_unit(self) -> str | None:
        """From the unit, or else from a name such as time_h or Hours."""
        for spelling in [self.unit] if self.unit else reversed(self.words):
            if (unit := canonical(spelling.lower())) in TIME_UNITS:
                return unit
        return None


def read_heading(cell: str, unit_cell: str = "") -> Heading:
    """Square brackets always hold a unit. Other forms do only if the unit is known, as names have brackets too."""
    header = _tidy(cell)
    square = _SQUARE.fullmatch(header)
    if square and square[1] and (square[2] or not square[3].isdigit()):
        return Heading(square[1], read_unit(square[3]) or read_unit(unit_cell), (header,))
    if unit := read_unit(unit_cell):
        return Heading(header, unit)
    for form in _OTHER_FORMS:
        found = form.fullmatch(header)
        if found and not found[2].isdigit() and (found[2] == "-" or _is_surely_a_unit(found[2])):
            return Heading(found[1], read_unit(found[2]), (header,))
    return Heading(header)


def channel_heading(name: str, unit_cell: str) -> Heading:
    """For formats with named channels, whose names stay whole."""
    parts = read_heading(name)
    return Heading(_tidy(name), read_unit(unit_cell) or parts.unit, (parts.name,))


def read_unit(cell: str) -> str | None:
    """The usual spelling if it is known, or else as written."""
    text = _tidy(cell)
    if text[:1] + text[-1:] in ("[]", "()") and ")" not in text[1:-1].partition("(")[0]:
        text = text[1:-1].strip()
    return None if text.lower() in _NO_UNIT else canonical(text) or text


def is_unit_row(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _NO_UNIT and not re.search("(?i)yy|hh:mm", cell)]
    known = sum(cell[0] + cell[-1] in ("[]", "()") or (cell != "1" and bool(canonical(cell))) for cell in filled)
    return known > 0 and 3 * known >= len(filled)


def renamed(heading: Heading, name: str) -> Heading:
    """Under a new name, with the old one still finding it."""
    return replace(heading, name=name, aliases=(heading.name, *heading.aliases))


def _is_surely_a_unit(text: str) -> bool:
    """In "Pump (A)" the capital is a label."""
    return bool(canonical(text)) and text not in ("A", "E", "N", "W", "J")


def _tidy(cell: str) -> str:
    text = "".join(character for character in cell[:300] if character.isprintable() or character.isspace())
    text = re.sub(r"^'(?=[-=+@])", "", text.strip())  # put there to keep a spreadsheet from evaluating it
    return re.sub(r"\s*[^\S ]\s*", " ", text)
