"""Names and units from the cells of a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from opcua_softsensor.logs.log import plain
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND
from opcua_softsensor.unit_spelling import canonical

TIME_UNITS = {"ms": 1, "s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY}

_SQUARE = re.compile(r"(.*?)(\s*)\[([^][]*)\]")
_OTHER_FORMS = (
    re.compile(r"(.+?)\s*\(((?:[^()]|\([^()]*\))*)\)"),
    re.compile(r"(.+?)(?:,| /| in) +(.+)"),
    re.compile(r"(.+?) +(\S*[/%°]\S*)"),
)
_NO_UNIT = frozenset(("", "-", "--", "/", "none", "n/a", "na", "unitless", "numeric", "ts", "rn"))
_LABEL = re.compile(r"[A-Z][0-9]+|(?i:ch|chan|channel|reactor|vessel|well|unit|tank|pond|pbr)[ .#_-]*[0-9]+")
_REMARK = re.compile(r"(.+?)\s*\([^()]*\)")
_TEMPERATURE = re.compile(r"(.*(?i:temp)[^\W\d_]*?\d*|[Tt])(?:[ _.-]+(?i:deg_?)?([CFKcf])|(?:[Dd]eg)?([CF]))")
# As programs spell units in the names of fields.
_SUFFIX = re.compile(r"(.+?)[_. ]((?:[mu]?g|[mu]mol)_?(?:per_)?l|m?l_(?:per_)?(?:min|h)|pct|percent|deg_?[cf])", re.I)
_REPLICATE = re.compile(r"(?i:(?:rep|repl|replicate|replica|dup|duplicate)[ ._#-]*(?:\d\d?|[a-h]))|[A-Ha-h1-9]|I{1,3}")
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
    above: str = ""  # the title over its columns, or the channel that it belongs to
    below: str = ""  # its role or replicate, from a second row of the header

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


def read_headings(cells: Sequence[str], unit_cells: Sequence[str] = ()) -> list[Heading]:
    """A whole header, in which each name helps to read the others."""
    cells = [_tidy(cell) for cell in cells]
    channels = _channels(cells)
    lettered = {cell[:-3] for cell in cells if cell.endswith("(B)")}  # so its "(C)" is no temperature
    headings = []
    for cell, unit_cell in zip(cells, [*unit_cells, *[""] * len(cells)], strict=False):
        square = _SQUARE.fullmatch(cell)
        if square and square[1] and square[3] in channels:
            own = read_heading(square[1], unit_cell)
            headings.append(replace(own, aliases=(cell, *own.aliases), above=square[3]))
        elif cell[:-3] in lettered and re.fullmatch(r"\([A-Z]\)", cell[-3:]):
            headings.append(Heading(cell, read_unit(unit_cell)))
        else:
            headings.append(read_heading(cell, unit_cell))
    # Where several names end in a plain unit, "Depth m" does too.
    pairs = zip(cells, headings, strict=True)
    if sum(bool(own.unit and re.fullmatch(rf"{re.escape(own.name)} [^[(]+", cell)) for cell, own in pairs) > 2:
        headings = [own if own.unit else _with_last_word(own) for own in headings]
    # "DO % sat" stays whole beside a column "DO", so that each keeps a name of its own.
    uses = Counter(plain(heading.name) for heading in headings)
    return [
        Heading(cell, own.unit) if uses[plain(own.name)] > 1 and _unit_inside(cell) == own else own
        for cell, own in zip(cells, headings, strict=True)
    ]


def read_heading(cell: str, unit_cell: str = "") -> Heading:
    """Square brackets hold a unit unless it is plainly a label. Other forms do only if the unit is known."""
    header = _tidy(cell)
    square = _SQUARE.fullmatch(header)
    if square and square[1] and (square[2] or not square[3].isdigit()):
        inner = None if canonical(square[3]) or not read_unit(square[3]) else _unit_at_end(square[1])
        if inner or _LABEL.fullmatch(square[3]):
            own = inner or Heading(square[1], read_unit(unit_cell))
            return replace(own, aliases=(header, *own.aliases), above=square[3])
        return Heading(square[1], read_unit(square[3]) or read_unit(unit_cell), (header,))
    if unit := read_unit(unit_cell):
        return Heading(header, unit)
    return _unit_at_end(header) or _unit_inside(header) or Heading(header)


def _with_last_word(heading: Heading) -> Heading:
    name, _, word = heading.name.rpartition(" ")
    is_unit = name and word == canonical(word) and (word == "V" or word[0].islower()) and not heading.time_likeness()
    return replace(heading, unit=word, aliases=(*heading.aliases, name)) if is_unit else heading


def _unit_at_end(header: str) -> Heading | None:
    for form in _OTHER_FORMS:
        found = form.fullmatch(header)
        if found and not found[2].isdigit() and (found[2] == "-" or is_surely_a_unit(found[2])):
            return Heading(found[1], read_unit(found[2]), (header,))
    return None


def _unit_inside(header: str) -> Heading | None:
    """As in "DO % sat", "oxygen/% airsatur.", "Temp_F" or "Temp, °F (S/N: 1001)". None for the plainer forms."""
    if _unit_at_end(header) or header.endswith("]"):
        return None
    remarked = _REMARK.fullmatch(header)
    text = remarked[1] if remarked else header
    if remarked and (own := _unit_at_end(text)):
        return replace(own, aliases=(header, text))
    if remarked and (unknown := re.fullmatch(r"(.+), ([^\W\d]+/\w+)", text)):  # such as lum/ft²
        return Heading(unknown[1], unknown[2], (header, text))
    for cut in re.finditer(r"[ ,/_]+|(?<=\w)(?=[%°])", text[:100]):
        name, rest = text[: cut.start()], text[cut.end() :]
        # A bare word, as in "Tank L" or "Run days", is too often part of the name.
        is_marked = re.search(r"[%°]|\w/\w|^deg|^(rpm|mV|mbar|hPa|kPa|NTU|[Ll]ux)$", rest)
        if name and is_marked and is_surely_a_unit(rest):
            return Heading(name, canonical(rest), (header,))
    if found := _TEMPERATURE.fullmatch(text):
        is_bare = len(found[1]) == 1 and "deg" not in text.lower()  # "TC" is a thermocouple
        if not is_bare and not (found[3] and text.isupper()):
            return Heading(header, canonical(found[2] or found[3]), (found[1],))
    if found := _SUFFIX.fullmatch(text):
        spelled = re.sub(r"(?<=g)_?(?:per_)?(?=l$)|(?<=l)_?(?:per_)?(?=l$|min|h)", "/", found[2].lower())
        return Heading(header, canonical(spelled), (found[1],))
    return None


def _channels(cells: Sequence[str]) -> set[str]:
    """Text in square brackets that a time shares with a reading is no unit: "Date [Ch A]", "Oxygen [Ch A]"."""
    squares = [found for cell in cells if (found := _SQUARE.fullmatch(cell)) and read_unit(found[3])]
    unknown = [(found[3], Heading(found[1]).time_likeness() == 2) for found in squares if not canonical(found[3])]
    shared = {text for text, is_time in unknown if is_time} & {text for text, is_time in unknown if not is_time}
    return {text for text in shared if not re.search("(?i)yy|h:m", text)}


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


def is_replicate(label: str) -> bool:
    """Such as "A", "2" or "rep 3"."""
    return bool(_REPLICATE.fullmatch(label))


def is_unit_row(cells: Sequence[str]) -> bool:
    if "B" in map(str.upper, cells) and all(is_replicate(cell) for cell in cells if len(cell) == 1):
        cells = [cell for cell in cells if len(cell) > 1]  # A, B and C are not amperes and degrees
    filled = [cell for cell in cells if cell.lower() not in _NO_UNIT and not re.search("(?i)yy|hh:mm", cell)]
    known = sum(cell[0] + cell[-1] in ("[]", "()") or (cell != "1" and bool(canonical(cell))) for cell in filled)
    return known > 0 and 3 * known >= len(filled)


def renamed(heading: Heading, name: str) -> Heading:
    """Under a new name, with the old one still finding it."""
    return replace(heading, name=name, aliases=(heading.name, *heading.aliases))


def is_surely_a_unit(text: str) -> bool:
    """In "Pump (A)" the capital is a label."""
    return bool(canonical(text)) and text not in ("A", "E", "N", "W", "J")


def _tidy(cell: str) -> str:
    text = "".join(character for character in cell[:300] if character.isprintable() or character.isspace())
    text = re.sub(r"^'(?=[-=+@])", "", text.strip())  # put there to keep a spreadsheet from evaluating it
    return re.sub(r"\s*[^\S ]\s*", " ", text)
