"""Where further tables start below the first: at a header, a title, or a marker such as [TrackData2]."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading, read_heading, read_headings
from opcua_softsensor.logs.cells.numbers import MISSING
from opcua_softsensor.logs.cells.table import Column, Table
from opcua_softsensor.logs.formats.layout import ROWS_TO_LOOK_AT, Layout, Row, layout_at
from opcua_softsensor.logs.log import plain, spell_some
from opcua_softsensor.logs.source import NoRowsError, Source, spell_lines

MOST_TEXT_ROWS = 5000

_MARKER = re.compile(r"\[([^][]{1,60})\]")
_MOST_KINDS = 100
_HEADER_ROWS = 6


@dataclass(frozen=True)
class Grid:
    """A text file or a sheet, before its layout is known."""

    lines: Integers  # those that are filled
    wordy: Integers  # those of them in which no cell is a number
    rows: Callable[[Integers], list[Row]]
    layout: Callable[[list[Row], Source], Layout]
    table: Callable[[Integers, Layout, Source], Table]


@dataclass
class _Section:
    """All the tables that have one header."""

    layout: Layout
    lines: list[Integers] = field(default_factory=list)
    titles: dict[int, str] = field(default_factory=dict)


def find_tables(grid: Grid, source: Source) -> list[Table]:
    """A table for each kind of header. Those without readings are left out, unless there is no other."""
    words = grid.rows(grid.wordy[:MOST_TEXT_ROWS])
    markers = [row for row in words if len(row.filled) == 1 and _MARKER.fullmatch(row.cells[0])]
    if len(markers) > 1 and source.settings.header_line is None and (tables := _marked(grid, markers, source)):
        return tables
    sections = _stacked(grid, words, source)
    if len(sections) == 1:
        return [_table(grid, sections[0], source)]
    tables = [_table(grid, section, source) for section in sections]
    kept = [table for table in tables if has_readings(table)] or tables[:1]
    if lost := [min(table.titles) for table in tables if not any(table is other for other in kept)]:
        source.note(f"the table from {spell_lines(lost)} has no readings, and is left out.")
    return kept


def has_readings(table: Table) -> bool:
    """A list of events has only text, beside its times and perhaps the rows' numbers."""
    return any(map(_is_reading, table.columns))


def _is_reading(column: Column) -> bool:
    heading, head = column.heading, _first_filled(column)
    if heading.time_likeness() == 2 or not head.cells.str.contains(r"^[-+<>]?[.,]?\d[\d.,]*([eE].*| .*)?$").any():
        return False
    return not (re.fullmatch(r"|no|nr|id|index|row|record", heading.key) and (np.diff(head.rough_numbers()) > 0).all())


def _first_filled(column: Column) -> Column:
    cells = column.cells.drop_nulls()
    return Column(column.heading, cells.filter(~cells.str.to_lowercase().is_in(MISSING)).head(200))


def _table(grid: Grid, section: _Section, source: Source) -> Table:
    return replace(grid.table(np.concatenate(section.lines), section.layout, source), titles=section.titles)


def _stacked(grid: Grid, words: list[Row], source: Source) -> list[_Section]:
    layout = _first_layout(grid, source)
    by_line = {row.line: row for row in words}
    start, title = _title(layout.header_line or layout.first_line, grid, by_line)
    sections: dict[tuple[Heading, ...], _Section] = {}
    repeats: list[int] = []
    below = [row for row in words if layout.header_line < row.line < layout.first_line and row.filled == {0}]
    titles = {start: below[0].cells[0][:100] if below and not below[0].is_units else title}

    def close(end: float) -> None:
        names = tuple(Heading(plain(own.name), own.unit, below=own.below) for own in layout.headings)
        if names in sections:
            repeats.append(layout.header_line)
        section = sections.setdefault(names, _Section(layout))
        section.lines.append(grid.lines[slice(*np.searchsorted(grid.lines, [layout.first_line, end]))])
        section.titles.update({line: own for line, own in titles.items() if line < end})

    for row in words:
        if row.line <= layout.first_line or row.is_data:
            continue
        if len(row.filled) == 1:  # a title, though the header may not come again
            titles[row.line] = row.cells[min(row.filled)][:100]
        elif later := _later_layout(row, layout, grid):
            start, title = _title(row.line, grid, by_line)
            close(start)
            layout, titles = later, {start: title}
            if len(sections) > _MOST_KINDS:
                raise InputError(f"it has more than {_MOST_KINDS} different headers. Save each table as a file.")
    close(np.inf)
    if repeats:
        source.note(f"the header is repeated on {spell_lines(repeats)}.")
    return list(sections.values())


def _first_layout(grid: Grid, source: Source) -> Layout:
    """The header that fits most rows need not be the first that has a table below it."""
    head = grid.rows(grid.lines[:ROWS_TO_LOOK_AT])
    trial = replace(source, notes=[])
    layout = grid.layout(head, trial)
    above = [row for row in head if row.line < layout.header_line] if source.settings.header_line is None else []
    for index, row in enumerate(above[:-2]):
        is_header = not row.is_data and len(row.filled) > 1 and row.time_likeness == 2
        if is_header and all(len(below.values) > 1 for below in above[index + 1 : index + 3]):
            source.facts["Header"] = f"line {row.line}"
            return layout_at(above, index)
    for note in trial.notes:
        source.note(note)
    return layout


def _later_layout(row: Row, earlier: Layout, grid: Grid) -> Layout | None:
    names = {plain(own.name) for own in earlier.headings} - {""}
    shared = names & {plain(read_heading(cell).name) for cell in row.cells}
    if row.time_likeness < 2 and not len(shared) > max(1, len(names) / 3):
        return None
    place = int(np.searchsorted(grid.lines, row.line))
    rows = grid.rows(grid.lines[place - 1 : place + _HEADER_ROWS])
    try:
        later = layout_at(rows[rows[0].is_data :], 1 - rows[0].is_data)
    except NoRowsError:
        return None
    # A logger that starts again may not repeat its row of units.
    is_bare_copy = list(row.cells) == list(earlier.header) and later.first_line == rows[2].line
    return replace(later, headings=earlier.headings) if is_bare_copy else later


def _title(header_line: int, grid: Grid, words: dict[int, Row]) -> tuple[int, str]:
    """The line on which a table starts, and the text that stands alone above its header."""
    place = int(np.searchsorted(grid.lines, header_line))
    if not place:
        return header_line, ""
    line = int(grid.lines[place - 1])
    row = words.get(line) or grid.rows(grid.lines[place - 1 : place])[0]
    cells = [cell for cell in row.cells if cell]
    is_title = not row.is_data and 0 < len(cells) <= 2
    # As in "Reactor:,2".
    is_title = is_title or (len(cells) == 2 and row.values == {1} and cells[0].endswith(":"))
    return (line, " ".join(own.rstrip(":") for own in cells)[:100]) if is_title else (header_line, "")


def _marked(grid: Grid, markers: Sequence[Row], source: Source) -> list[Table]:
    """The sections that have readings under a header with a time, or under names given further up."""
    tables, lost = [], []
    ends = [*(row.line for row in markers[1:]), np.inf]
    for marker, end in zip(markers, ends, strict=True):
        lines = grid.lines[slice(*np.searchsorted(grid.lines, [marker.line + 1, end]))]
        head, title = grid.rows(lines[:_HEADER_ROWS]), marker.cells[0][1:-1]
        if not any(row.is_data and (len(row.values) > 1 or head[0].time_likeness == 2) for row in head):
            lost += [title] * any(row.is_data for row in head)
            continue
        if head[0].is_data:
            layout = _named_above(head[0], grid)
        else:
            layout = layout_at(head, 0) if head[0].time_likeness == 2 else None
        trial = replace(source, notes=[])
        try:
            table = layout and grid.table(lines[lines >= layout.first_line], layout, trial)
        except InputError:
            table = None
        if table and _is_mostly_readings(table):
            tables.append(replace(table, titles={marker.line: title}))
            source.notes.extend(trial.notes)
        else:
            lost.append(title)
    if tables:
        source.facts["Sections"] = spell_some([title for table in tables for title in table.titles.values()])
        if lost:
            source.note(f"sections without readings are left out: {spell_some(lost)}.")
    return tables[:_MOST_KINDS]


def _is_mostly_readings(table: Table) -> bool:
    filled = [own for own in table.columns if own.heading.time_likeness() < 2 and len(_first_filled(own).cells)]
    return 2 * sum(map(_is_reading, filled)) >= max(1, len(filled))


def _named_above(first: Row, grid: Grid) -> Layout | None:
    """Some instruments describe each column on a line such as Signals0="Name=OD,Unit=Numeric"."""
    above = grid.rows(grid.lines[grid.lines < first.line][-ROWS_TO_LOOK_AT:])
    pattern = r'(?i)[=",;] ?Name=([^,;"]+)(?:.*?\bUnit=([^,;"]*))?'
    found = [match for row in above if (match := re.search(pattern, ",".join(row.cells)))]
    if len(found) != max(first.filled) + 1:
        return None
    names = [match[1] for match in found]
    return Layout(tuple(read_headings(names, [match[2] or "" for match in found])), names, first.line)
