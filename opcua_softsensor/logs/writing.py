"""Writing results as CSV, block by block."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from opcua_softsensor.arrays import Integers
from opcua_softsensor.logs.cells.headers import read_heading
from opcua_softsensor.logs.cells.zones import offsets, spell_offset
from opcua_softsensor.times import HOUR, MINUTE, SECOND
from opcua_softsensor.whole_files import explained, whole_file

FORMULA = r"^(\s*[=+\-@]|[\t\r])"  # how a cell starts that a spreadsheet would evaluate

_log = logging.getLogger(__name__)


class TableWriter:
    """A CSV file that appears under its name only once it is whole, so that a failure leaves the old one."""

    def __init__(self, path: Path, elapsed: bool, zone: tzinfo = UTC, ticks_per_millisecond: int = 1) -> None:
        self._ticks = ticks_per_millisecond
        self._path = Path(path)
        self._elapsed = elapsed
        self._zone = zone
        self._headers: list[str] | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._file = self._stack.enter_context(whole_file(self._path))
        self._stack.push(self._head_if_empty)
        if self._path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            _log.warning("%s is written as CSV. End its name with .csv, or a spreadsheet will refuse it.", self._path)
        return self

    def write(self, times: Integers, columns: Mapping[str, NDArray[Any] | Sequence[Any] | pl.Series]) -> None:
        """Add rows. Every call gives the same headers."""
        times = np.asarray(times, dtype=np.int64)
        cells = [pl.Series(times / (HOUR * self._ticks)) if self._elapsed else self.spell(times)]
        cells += [_cells(values) for values in columns.values()]
        if self._headers is None:
            self._write_header(list(columns), cells)
        if list(columns) != self._headers:
            raise ValueError("every block must have the same columns")
        with explained(self._path):
            pl.DataFrame({str(index): column for index, column in enumerate(cells)}).write_csv(
                self._file, include_header=False
            )

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def _head_if_empty(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._headers is None:
            self._write_header([], [])

    def spell(self, times: Integers) -> pl.Series:
        """ISO 8601 with the offset, so that the hour which autumn repeats stays unambiguous."""
        shifts = offsets(times // self._ticks, self._zone) // MINUTE * MINUTE
        clock = pl.Series((times + shifts * self._ticks) * (1000 // self._ticks)).cast(pl.Datetime("us"))
        fraction = "" if not (times % (SECOND * self._ticks)).any() else "%.3f" if self._ticks == 1 else "%.6f"
        spelled = clock.dt.to_string(f"%Y-%m-%dT%H:%M:%S{fraction}")
        suffixes = {shift: spell_offset(shift) for shift in np.unique(shifts).tolist()}
        return spelled + pl.Series(shifts).replace_strict(suffixes, return_dtype=pl.String) if suffixes else spelled

    def _write_header(self, headers: list[str], first_rows: list[pl.Series]) -> None:
        self._headers = headers
        names = _cells(["time [h]" if self._elapsed else "time", *headers])
        line = pl.DataFrame({str(index): [name] for index, name in enumerate(names)}).write_csv(include_header=False)
        texts = [column for column in (names, *first_rows) if column.dtype == pl.String]
        # Without the mark, Excel would read anything but ASCII in the PC's code page.
        needs_mark = any(column.str.contains(r"[^\x00-\x7f]").any() for column in texts)
        with explained(self._path):
            self._file.write(line.encode("utf-8-sig" if needs_mark else "ascii"))
            self._file.flush()


def quality_header(header: str) -> str:
    """Of the column that the reader takes for the quality of the one with this header."""
    return f"{read_heading(header).name} quality"


def _cells(values: NDArray[Any] | Sequence[Any] | pl.Series) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind == "O":
        values = values.tolist()
    cells = pl.Series(values, strict=False)
    if cells.dtype.is_float():
        return cells.fill_nan(None)
    if cells.dtype == pl.Boolean:
        return cells.cast(pl.Int8)
    if cells.dtype == pl.String:
        return cells.str.replace(FORMULA, "'${1}").replace("", None)
    return cells
