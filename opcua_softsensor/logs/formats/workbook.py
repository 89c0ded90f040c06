"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.logs.cells.table import Block, Table
from opcua_softsensor.logs.formats import fields
from opcua_softsensor.logs.formats.grid import assemble
from opcua_softsensor.logs.formats.layout import Layout, Row, find_layout
from opcua_softsensor.logs.formats.sections import Grid, find_tables, has_readings
from opcua_softsensor.logs.labels import find_label
from opcua_softsensor.logs.log import match_name
from opcua_softsensor.logs.signals.stacked import read_tables
from opcua_softsensor.logs.source import AmbiguousError, NoRowsError, Source
from opcua_softsensor.logs.times.time_column import find_time

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_LARGEST_UNPACKED = 2 * 10**9  # bytes


def open_workbook(data: bytes) -> "ExcelReader":
    import fastexcel

    with _damage_explained():
        _check_size(data)
        return fastexcel.read_excel(_mended(data))


def read_workbook(data: bytes, source: Source) -> list[Block]:
    book = open_workbook(data)
    source.facts["Format"] = "Excel workbook"
    name, tables = _choose_sheet(book, source)
    source.facts["Sheet"] = name
    return read_tables(tables, source)


def _choose_sheet(book: "ExcelReader", source: Source) -> tuple[str, list[Table]]:
    names, stated = book.sheet_names, source.settings.sheet
    if stated and (name := match_name(stated, dict.fromkeys(names, ()))):
        return name, sheet_tables(book, name, source)
    sheets, errors, kind = {}, [], InputError
    for name in names:
        trial = replace(source, facts={}, notes=[])
        try:
            tables = sheet_tables(book, name, trial)
            find_time(tables[0], replace(trial, notes=[]))
            sheets[name] = tables, trial
        except AmbiguousError:
            raise
        except InputError as error:
            errors.append(f"sheet '{name}': {error}")
            kind = NoRowsError if isinstance(error, NoRowsError) and len(names) == 1 else kind
    sheets = {name: own for name, own in sheets.items() if any(map(has_readings, own[0]))} or sheets
    picked = [own for label in source.wanted_labels if (own := find_label(label, sheets))]
    if len(sheets) > 1 and picked:
        source.note(f"the sheet '{picked[0]}' is read (logs.sheet).")
        sheets = {picked[0]: sheets[picked[0]]}
    # The setting serves logs and samples alike, so a samples file with one table need not have that sheet.
    if stated and not (source.is_samples and len(sheets) == 1):
        raise InputError(f"logs.sheet: {unknown('sheet', stated, names)}")
    if not sheets:
        raise kind(" ".join(errors[:3]) or "it has no sheets.")
    if len(sheets) > 1:
        raise InputError(f"several sheets hold a table with times. {remedy('sheet', *sheets)}")
    name, (tables, trial) = sheets.popitem()
    source.facts.update(trial.facts)
    source.notes.extend(trial.notes)
    return name, tables


def sheet_tables(book: "ExcelReader", name: str, source: Source) -> list[Table]:
    with _damage_explained():
        columns = _cells(book, name)
    if not columns:
        raise InputError("it is empty.")
    is_row = np.logical_or.reduce([column.is_not_null().to_numpy() for column in columns])
    has_number = np.logical_or.reduce(
        [column.str.contains("^[-+]?[.,]?[0-9]").fill_null(value=False).to_numpy() for column in columns]
    )

    def rows(lines: Integers) -> list[Row]:
        cells = pl.DataFrame([column.gather(lines - 1).fill_null("") for column in columns])
        return [Row(int(line), row) for line, row in zip(lines, cells.iter_rows(), strict=True)]

    def table(lines: Integers, layout: Layout, source: Source) -> Table:
        return assemble([column.gather(lines - 1) for column in columns], lines, layout, source)

    grid = Grid(np.flatnonzero(is_row) + 1, np.flatnonzero(is_row & ~has_number) + 1, rows, find_layout, table)
    return find_tables(grid, source)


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
    # From hours since 1970 to hours since the workbook's day 0, which on a Mac may be 1461 days later.
    hours = since + 24 * 25568 - early.str.starts_with("1904").cast(pl.Int64) * 24 * 1461
    return (hours.cast(pl.String) + early.str.slice(13)).zip_with(early.is_not_null(), cells).alias(cells.name)


def _mended(data: bytes) -> bytes:
    """Instruments write .ods files that the library refuses: with space between the cells, or text as a number."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" not in archive.namelist():
            return data
        content = re.sub(rb">\s+(?=</?table:)", b">", archive.read("content.xml"))
        content = re.sub(
            rb' office:value="(?![-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")', b' office:string-value="', content
        )
        _check_repeats(content)
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for name in ("mimetype", "META-INF/manifest.xml"):
                copy.writestr(name, archive.read(name))
            copy.writestr("content.xml", content)
    return mended.getvalue()


def _check_repeats(content: bytes) -> None:
    """A few bytes can repeat a cell a million times over. Empty rows and cells at the end cost nothing."""
    for sheet in content.split(b"<table:table ")[1:]:
        height = used = width = 0
        for row in sheet.split(b"<table:table-row")[1:]:
            repeats = re.match(rb'[^>]*number-rows-repeated="(\d{1,18})', row)
            height += int(repeats[1]) if repeats else 1
            if (last := row.rfind(b"office:value-type")) >= 0:
                cells = row[: row.find(b">", last)]
                repeated = sum(map(int, re.findall(rb'number-columns-repeated="(\d{1,18})', cells)))
                used, width = height, max(width, cells.count(b"<table:table-cell") + repeated)
        fields.check_size(used * 10, width)  # the library needs ten times the room of our own cells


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
