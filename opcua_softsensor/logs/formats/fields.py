"""Cutting text into lines and fields, quickly, with each row's line number kept."""

import csv
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import MOST_CELLS, MOST_COLUMNS

_LONGEST_CELL = 20  # lines
_ROWS_AT_ONCE = 200_000


def split_lines(utf8: bytes) -> pl.Series:
    """Line n of the file is at index n - 1. The text has no zero bytes."""
    lines = pl.read_csv(b"line\n" + utf8, separator="\0", quote_char=None, infer_schema=False).to_series()
    return lines.fill_null("").rechunk()


def split_one(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def mend_quotes(lines: pl.Series, delimiter: str) -> pl.Series:
    """Make each line a whole record. A cell that spans lines moves to its first; a stray quote harms only its line."""
    if not lines.str.contains('"', literal=True).any():
        return lines
    separator = f"\\x{ord(delimiter):02x}"
    field = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
    record = f"{field}(?:{separator}{field})*"
    broken = (~lines.str.contains(f"^{record}$")).arg_true().to_list()
    # Possessive, as Python's own expressions backtrack where those of Polars do not.
    whole = re.compile(record.replace(")*", ")*+").replace("]*", "]*+"))
    mended: dict[int, str] = {}
    for index, line in zip(broken, lines.gather(broken), strict=True):
        if index in mended:
            continue
        spanned = _spanned(lines.slice(index, _LONGEST_CELL).to_list(), whole, delimiter) if line.count('"') % 2 else []
        mended.update(dict.fromkeys(range(index + 1, index + len(spanned)), ""))
        if spanned:
            mended[index] = " ".join(spanned)
        else:
            cells = line.replace('"', "").split(delimiter) if line.count('"') % 2 else split_one(line, delimiter)
            mended[index] = delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells)
    rows = sorted(mended)
    return lines.clone().scatter(rows, [mended[row] for row in rows]) if rows else lines


def count_fields(lines: pl.Series, delimiter: str) -> Integers:
    """Up to the last one that is filled."""
    bare = lines.str.replace_all('""', "", literal=True) if lines.str.contains('""', literal=True).any() else lines
    if bare.str.contains('"', literal=True).any():
        bare = bare.str.replace_all('"[^"]*"', "x")
    counts = bare.str.strip_chars_end(delimiter + " \t").str.count_matches(delimiter, literal=True)
    return counts.to_numpy().astype(np.int64) + 1


def split_fields(lines: pl.Series, delimiter: str, width: int, quoted: bool = True) -> list[pl.Series]:
    """The first `width` columns, stripped, with null for an empty cell."""
    check_size(len(lines), width)
    header = delimiter.join(f"c{index}" for index in range(width))
    parts = []
    for start in range(0, len(lines), _ROWS_AT_ONCE):
        body = (lines.slice(start, _ROWS_AT_ONCE) + delimiter).str.join("\n").item()
        parts.append(
            pl.read_csv(
                f"{header}\n{body}\n".encode(),
                separator=delimiter,
                quote_char='"' if quoted else None,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        )
    separator = f"\\x{ord(delimiter):02x}"
    edge, space = f'["{separator}]', f"[^\\S{separator}]"
    is_untidy = lines.str.contains(f'(?:^|{edge}){space}|{space}(?:{edge}|$)|""').any()
    return [tidy(column) if is_untidy else column for column in pl.concat(parts).get_columns()]


def tidy(cells: pl.Series) -> pl.Series:
    if not cells.str.contains(r"^\s|\s$|^$").any():
        return cells
    cells = cells.str.strip_chars()
    return cells.set(cells.eq_missing(""), None)


def check_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"it is too large: {rows} rows of {columns} columns, and the limits are {MOST_COLUMNS} columns and "
            f"{MOST_CELLS // 10**6} million cells. Export fewer tags or shorter periods."
        )


def _spanned(lines: Sequence[str], whole: re.Pattern[str], delimiter: str) -> Sequence[str]:
    """The lines of a record with a line end inside quotes, or none if the quote is never closed properly."""
    end = next((index for index in range(1, len(lines)) if lines[index].count('"') % 2), 0)
    swallows_rows = any(line.count(delimiter) >= max(2, lines[0].count(delimiter)) for line in lines[1:end])
    return lines[: end + 1] if end and not swallows_rows and whole.fullmatch(" ".join(lines[: end + 1])) else []
