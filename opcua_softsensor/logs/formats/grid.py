"""A table from the cells below a header, whether of a text file or of a sheet."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading, is_unit_row, read_heading, read_unit
from opcua_softsensor.logs.cells.numbers import is_value
from opcua_softsensor.logs.cells.table import Column, Table
from opcua_softsensor.logs.formats.layout import Layout
from opcua_softsensor.logs.source import Source, spell_lines
from opcua_softsensor.logs.times.durations import with_hours


def assemble(cells: Sequence[pl.Series], lines: Integers, layout: Layout, source: Source) -> Table:
    columns = []
    for index, own in enumerate(cells):
        heading = layout.headings[index] if index < len(layout.headings) else Heading("")
        if heading.name:
            columns.append(with_hours(Column(heading, own)))
        elif own.null_count() < len(own):
            columns.append(Column(Heading(f"column {index + 1}", heading.unit), own))
    if not columns or not len(lines):
        raise InputError("it has no rows of data.")
    return _without_later_headers(Table(tuple(columns), lines), source)


def _without_later_headers(table: Table, source: Source) -> Table:
    """Those at which no section starts. If the columns changed, the rows below would be misread."""
    time = max(table.columns, key=lambda column: column.heading.time_likeness())
    names = [column.heading.name.lower() for column in table.columns]
    suspects = _rows_without_numbers(time, table)[:2000]
    frame = pl.DataFrame({str(index): column.cells.gather(suspects) for index, column in enumerate(table.columns)})
    headers: list[int] = []
    for row, found in zip(suspects, frame.iter_rows(), strict=True):
        cells = [cell or "" for cell in found]
        if any(is_value(cell) and cell != "1" for cell in cells) or sum(map(bool, cells)) < 2:
            continue
        headings = [read_heading(cell) for cell in cells]
        units = [heading.unit for heading in headings]
        shared = {heading.name.lower() for heading in headings} & set(names)
        if len(shared) > len(names) / 3 or (time.heading.name.lower() in shared and all(cells)):
            is_same = all(new.name.lower() in (old, "") for new, old in zip(headings, names, strict=True))
        elif headers and row - headers[-1] == 1:
            is_same, units = True, [read_unit(cell) if is_unit_row(cells) else None for cell in cells]
        else:
            continue
        if not is_same or any(
            new not in (None, old.heading.unit) for new, old in zip(units, table.columns, strict=True)
        ):
            raise InputError(
                f"line {table.lines[row]} starts a new header with other columns or units. Split the file there, "
                "and give both parts."
            )
        headers.append(row)
    if headers:
        source.note(f"the header is repeated on {spell_lines(table.lines[headers])}.")
    return table.rows(~np.isin(np.arange(len(table.lines)), headers))


def _rows_without_numbers(time: Column, table: Table) -> list[int]:
    """A row of units may have a 1."""
    rows = (~time.cells.str.contains("^[-+]?[0-9]")).fill_null(value=True).arg_true()
    for column in table.columns:
        cells = column.cells.gather(rows)
        rows = rows.filter(~(cells.str.contains("^[-+]?[0-9][0-9.,]*$") & (cells != "1")).fill_null(value=False))
    return rows.to_list()
