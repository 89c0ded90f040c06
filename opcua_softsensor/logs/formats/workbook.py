"""Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.logs.blocks import read_blocks
from opcua_softsensor.logs.formats import fields
from opcua_softsensor.logs.formats.grid import assemble
from opcua_softsensor.logs.layout import ROWS_TO_LOOK_AT, Row, find_layout
from opcua_softsensor.logs.log import match_name
from opcua_softsensor.logs.source import AmbiguousError, Source
from opcua_softsensor.logs.table import Block, Table
from opcua_softsensor.logs.time_column import find_time

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_LARGEST_UNPACKED = 2 * 10**9  # bytes


def open_workbook(data: bytes) -> "ExcelReader":
    import fastexcel

    with _damage_explained():
        _check_size(data)
        return fastexcel.read_excel(data)


def read_workbook(data: bytes, source: Source) -> list[Block]:
    book = open_workbook(data)
    source.facts["Format"] = "Excel workbook"
    name, table = _choose_sheet(book, source)
    source.facts["Sheet"] = name
    return read_blocks(table, source)


def _choose_sheet(book: "ExcelReader", source: Source) -> tuple[str, Table]:
    names, stated = book.sheet_names, source.settings.sheet
    if stated and (name := match_name(stated, dict.fromkeys(names, ()))):
        return name, sheet_table(book, name, source)
    tables, errors = {}, []
    for name in names:
        trial = replace(source, facts={}, notes=[])
        try:
            table = sheet_table(book, name, trial)
            find_time(table, replace(trial, notes=[]))
            tables[name] = table, trial
        except AmbiguousError:
            raise
        except InputError as error:
            errors.append(f"sheet '{name}': {error}")
    # The setting serves logs and samples alike, so a samples file with one table need not have that sheet.
    if stated and not (source.is_samples and len(tables) == 1):
        raise InputError(f"logs.sheet: {unknown('sheet', stated, names)}")
    if not tables:
        raise InputError(" ".join(errors[:3]) or "it has no sheets.")
    if len(tables) > 1:
        raise InputError(f"several sheets hold a table with times. {remedy('sheet', *tables)}")
    name, (table, trial) = tables.popitem()
    source.facts.update(trial.facts)
    source.notes.extend(trial.notes)
    return name, table


def sheet_table(book: "ExcelReader", name: str, source: Source) -> Table:
    with _damage_explained():
        columns = _cells(book, name)
    if not columns:
        raise InputError("it is empty.")
    lines = np.flatnonzero(np.logical_or.reduce([column.is_not_null().to_numpy() for column in columns])) + 1
    top = pl.DataFrame([column.gather(lines[:ROWS_TO_LOOK_AT] - 1).fill_null("") for column in columns])
    layout = find_layout([Row(int(line), row) for line, row in zip(lines, top.iter_rows(), strict=False)], source)
    lines = lines[lines >= layout.first_line]
    return assemble([column.gather(lines - 1) for column in columns], lines, layout, source)


def _cells(book: "ExcelReader", name: str) -> list[pl.Series]:
    """Every cell as text that reads back exactly. The library's own text keeps only nine decimals."""
    texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    fields.check_size(*texts.shape)
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for text, number in zip(texts.get_columns(), numbers.get_columns(), strict=True):
        is_fraction = (number.is_not_null() & (number != number.round())).fill_null(value=False)
        exact = number.cast(pl.String).str.replace(r"^(-?[0-9]{1,3}\.[0-9]{3})$", "${1}0")  # never thousands
        columns.append(_as_durations(fields.tidy(exact.zip_with(is_fraction, text).alias(text.name))))
    return columns


def _as_durations(cells: pl.Series) -> pl.Series:
    """A time of day or a duration comes as a date in the calendar's first weeks."""
    early = cells.str.extract(r"^(?:1899-12|190[04]-0[12])-[0-9]{2} .*", 0)
    if early.null_count() == len(cells):
        return cells
    since = early.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="ms", strict=False).cast(pl.Int64) // 3_600_000
    hours = since + 24 * 25568 - early.str.starts_with("1904").cast(pl.Int64) * 24 * 1461
    return (hours.cast(pl.String) + early.str.slice(13)).zip_with(early.is_not_null(), cells).alias(cells.name)


def _check_size(data: bytes) -> None:
    """Before unpacking: the library would hold every cell up to the last one used, empty or not."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
            raise InputError("it is a zip archive, not a workbook. Unpack it first.")
        if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
            raise InputError(f"it is too large: over {_LARGEST_UNPACKED / 1e9:g} GB unpacked. Save it as CSV.")
        for part in archive.namelist():
            with archive.open(part) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4000))
            if corner:
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                fields.check_size(int(corner[2]), columns if int(corner[2]) > 10_000 else 1)


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library is not an Exception
        reason = str(error).partition("\n")[0][:200]
        raise InputError(
            f"it is a damaged or password-protected workbook ({reason}). Open it in Excel, and save it as xlsx or CSV."
        ) from None
