"""Finding the header, the units and the first row of data among a file's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import looks_like_time
from opcua_softsensor.logs.cells.headers import Heading, is_replicate, is_unit_row, read_heading, read_headings
from opcua_softsensor.logs.cells.numbers import is_value
from opcua_softsensor.logs.source import NoRowsError, Source, spell_lines
from opcua_softsensor.unit_spelling import canonical

ROWS_TO_LOOK_AT = 400


@dataclass(frozen=True)
class Row:
    line: int
    cells: Sequence[str]  # stripped

    @cached_property
    def values(self) -> frozenset[int]:
        return frozenset(index for index, cell in enumerate(self.cells) if is_value(cell))

    @cached_property
    def filled(self) -> frozenset[int]:
        return frozenset(index for index, cell in enumerate(self.cells) if cell)

    @cached_property
    def time_likeness(self) -> int:
        return max((read_heading(cell).time_likeness() for cell in self.cells[:200]), default=0)

    @cached_property
    def is_data(self) -> bool:
        if any(looks_like_time(self.cells[index]) for index in self.values):
            return True
        if not self.values:
            return False
        return any(self.cells[index] != "1" for index in self.values) or not self.is_units  # 1 is also a unit

    @cached_property
    def is_units(self) -> bool:
        return is_unit_row(self.cells)


@dataclass(frozen=True)
class Layout:
    headings: tuple[Heading, ...]  # a column without a name has ""
    header: Sequence[str]
    first_line: int  # of the data
    header_line: int = 0


def find_layout(rows: Sequence[Row], source: Source) -> Layout:
    rows = [row for row in rows if row.filled]
    if not rows:
        raise InputError("it is empty.")
    header_line = source.settings.header_line
    index = _find_header(rows) if header_line is None else _stated_header(rows, header_line)
    if index is None:
        source.note("there is no header, so the columns are named by their number.")
        width = max(max(row.filled) for row in rows) + 1
        return Layout(tuple(Heading(f"column {number + 1}") for number in range(width)), (), rows[0].line)
    layout = layout_at(rows, index)
    units = next((row for row in rows[index + 1 :] if row.line < layout.first_line and row.is_units), None)
    source.facts["Header"] = f"line {layout.header_line}" + (f", units on line {units.line}" if units else "")
    if skipped := [row.line for row in rows[:index] if len(row.values) > 1]:
        source.note(f"{spell_lines(skipped)}, above the header, skipped (logs.header_line).")
    return layout


def layout_at(rows: Sequence[Row], index: int) -> Layout:
    """The layout whose header is this row."""
    header = rows[index]
    first = next((row for row in rows[index + 1 :] if row.is_data and not _numbers_replicates(row, header)), None)
    if first is None:
        raise NoRowsError(f"there are no rows of data below the header on line {header.line}.")
    between = [row for row in rows[index + 1 :] if row.line < first.line]
    units = next((row for row in between if row.is_units and not _numbers_replicates(row, header)), None)
    names = list(header.cells[: max(header.filled) + 1])
    names[0] = re.sub(r"^#\s+|^#(?=[^\W\d])", "", names[0])
    headings = read_headings(names, units.cells if units else ())
    if second := next((row for row in between if row is not units), None):
        headings = _with_second_row(headings, second)
    if index and header.line - rows[index - 1].line <= 2:
        headings = _with_titles(headings, rows[index - 1])
    return Layout(tuple(headings), header.cells, first.line, header.line)


def _numbers_replicates(row: Row, header: Row) -> bool:
    """The 1, 2, 3 below a merged heading, in a row that has no time."""
    cells, names = row.cells, [*header.cells, *[""] * len(row.cells)]
    seconds = [index for index in row.filled if cells[index] == "2" and index and cells[index - 1] == "1"]
    is_merged = any(names[index] in ("", names[index - 1]) for index in seconds)
    return is_merged and not cells[0] and all(is_replicate(cells[index]) for index in row.values)


def _with_second_row(headings: list[Heading], row: Row) -> list[Heading]:
    """Roles or replicates. A merged heading is written once, and holds for each column that the row names."""
    headings = [*headings, *[Heading("")] * (max(row.filled) + 1 - len(headings))]
    for index in sorted(row.filled):
        own = headings[index]
        if not own.name and index - 1 in row.filled and headings[index - 1].name:
            left = headings[index - 1]
            shared = [alias for alias in left.aliases if not alias.startswith("column ")]
            own = replace(left, unit=own.unit or left.unit, aliases=(*shared, f"column {index + 1}"))
        headings[index] = replace(own, below=row.cells[index][:100])
    return headings


def _with_titles(headings: list[Heading], row: Row) -> list[Heading]:
    """A title holds up to the next. It is the vessel, or else the quantity where the names below are not."""
    titled, title, quantity = [], "", None
    for index, own in enumerate(headings):
        if index in row.filled:
            title, heading = row.cells[index][:100], read_heading(row.cells[index])
            is_quantity = canonical(heading.unit or "") or is_replicate(own.name)
            quantity = heading if index and is_quantity and index not in row.values else None
        if quantity and own.name and not own.unit and not own.time_likeness():
            titled.append(replace(quantity, aliases=(own.name, *quantity.aliases), below=own.name))
        else:
            quantity = None
            titled.append(replace(own, above=own.above or title))
    return titled


def _stated_header(rows: Sequence[Row], line: int) -> int | None:
    index = next((index for index, row in enumerate(rows) if row.line == line), None)
    if index is None and line:
        raise InputError(f"line {line}, given as logs.header_line, is empty or too far down. Correct that setting.")
    return index


def _find_header(rows: Sequence[Row]) -> int | None:
    """The row of text that names most of the columns in which values follow."""
    columns = _columns_with_values(rows)
    if not columns:
        if len(rows[-1].filled) > 1 and any(row.time_likeness for row in rows[-3:]):
            raise NoRowsError("there is a header, but no rows of data below it.")
        raise InputError(
            "no table of times and numbers was found in it. If its fields are separated by something other than "
            "commas, semicolons, tabs or spaces, set logs.delimiter."
        )
    last_data = max(index for index, row in enumerate(rows) if row.is_data)
    named = {  # a number may be a name too, but counts for less
        index: len({row.cells[column] for column in (row.filled - row.values) & columns})
        + 0.7 * len(row.values & columns)
        for index, row in enumerate(rows[:last_data])
        if _may_be_header(row)
    }
    most = max(named.values(), default=0)
    # Tables side by side repeat their few names, and the titles above them may be more.
    repeats = {index for index in named if rows[index].time_likeness == 2 and columns <= rows[index].filled}
    candidates = [
        index
        for index, size in named.items()
        if (size > 0.5 * most or index in repeats) and _names_enough(rows[index], columns)
    ]
    if not candidates:
        return None

    def merit(index: int) -> tuple[bool, int, int, float, int]:
        row = rows[index]
        is_names = not row.is_units or row.time_likeness > 0
        return is_names, row.time_likeness, _data_following(rows, index), named[index], -index

    best = max(candidates, key=merit)
    return next(index for index in candidates if rows[index].cells == rows[best].cells)


def _columns_with_values(rows: Sequence[Row]) -> frozenset[int]:
    data = [row for row in rows if row.is_data]
    return frozenset().union(*(row.values for row in data[len(data) // 2 :]))


def _may_be_header(row: Row) -> bool:
    """Names may be numbers, such as wavelengths, if one of them is the time."""
    if not row.is_data:
        return True
    has_time = any(looks_like_time(row.cells[index]) for index in row.values)
    return not has_time and len(row.filled) > len(row.values) and row.time_likeness == 2


def _names_enough(row: Row, columns: frozenset[int]) -> bool:
    return 2 * len(row.filled & columns) >= len(columns) or (row.time_likeness == 2 and len(row.filled) > 1)


def _data_following(rows: Sequence[Row], index: int) -> int:
    """How many rows of data come next, up to a few, after any rows of units and the like."""
    following = "".join("d" if row.is_data else "t" for row in rows[index + 1 : index + 10])
    run = re.match("t{0,4}(d{0,5})", following)
    return len(run[1]) if run else 0
