"""Writing results as CSV, block by block."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from opcua_softsensor.arrays import Integers
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.logs.zones import offsets, spell_offset
from opcua_softsensor.times import HOUR, MINUTE, SECOND

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"  # how a cell starts that a spreadsheet would evaluate


class TableWriter:
    """A CSV file that appears under its name only once it is whole, so that a failure leaves the old one."""

    def __init__(self, path: Path, elapsed: bool, zone: tzinfo = UTC, ticks_per_millisecond: int = 1) -> None:
        self._ticks = ticks_per_millisecond
        self._path = Path(path)
        self._elapsed = elapsed
        self._zone = zone
        self._headers: list[str] | None = None

    def __enter__(self) -> Self:
        path = self._path
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file, such as {path / 'results.csv'}.")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it, or choose another.")
        self._is_stream = path.exists() and not path.is_file()  # such as a pipe, which must not be replaced
        self._target = path if self._is_stream else path.resolve()
        self._draft = path if self._is_stream else self._target.with_name(f"{path.name}.{secrets.token_hex(3)}.part")
        with self._explained():
            if path.is_file():
                path.open("r+b").close()  # find a lock now, not after the work
            self._file = self._draft.open("wb")
        return self

    def write(self, times: Integers, columns: Mapping[str, NDArray[Any] | Sequence[Any]]) -> None:
        """Add rows. Every call gives the same headers."""
        if self._headers is None:
            self._write_header(list(columns))
        if list(columns) != self._headers:
            raise ValueError("every block must have the same columns")
        times = np.asarray(times, dtype=np.int64)
        cells = [pl.Series(times / (HOUR * self._ticks)) if self._elapsed else self._spell(times)]
        cells += [_cells(values) for values in columns.values()]
        with self._explained():
            pl.DataFrame({str(index): column for index, column in enumerate(cells)}).write_csv(
                self._file, include_header=False
            )

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self._finish()
        except BaseException:
            self._discard()
            raise
        if kind is not None:
            self._discard()
        elif not self._is_stream:
            try:
                self._draft.replace(self._target)
            except OSError as error:
                raise InputError(
                    f"cannot replace {self._path}: {error.strerror}. Close it if it is open in Excel. "
                    f"The results are in {self._draft}."
                ) from None

    def _spell(self, times: Integers) -> pl.Series:
        """ISO 8601 with the offset, so that the hour which autumn repeats stays unambiguous."""
        shifts = offsets(times // self._ticks, self._zone) // MINUTE * MINUTE
        clock = pl.Series((times + shifts * self._ticks) * (1000 // self._ticks)).cast(pl.Datetime("us"))
        fraction = "" if not (times % (SECOND * self._ticks)).any() else "%.3f" if self._ticks == 1 else "%.6f"
        spelled = clock.dt.to_string(f"%Y-%m-%dT%H:%M:%S{fraction}")
        suffixes = {shift: spell_offset(shift) for shift in np.unique(shifts).tolist()}
        return spelled + pl.Series(shifts).replace_strict(suffixes, return_dtype=pl.String) if suffixes else spelled

    def _write_header(self, headers: list[str]) -> None:
        self._headers = headers
        names = _cells(["time [h]" if self._elapsed else "time", *headers])
        line = pl.DataFrame({str(index): [name] for index, name in enumerate(names)}).write_csv(include_header=False)
        with self._explained():
            # Without the mark, Excel would read anything but ASCII in the PC's code page.
            self._file.write(line.encode("ascii" if line.isascii() else "utf-8-sig"))
            self._file.flush()

    def _finish(self) -> None:
        if self._headers is None:
            self._write_header([])
        with self._explained():
            self._file.flush()
            if not self._is_stream:
                os.fsync(self._file.fileno())
            self._file.close()

    def _discard(self) -> None:
        with suppress(OSError):
            self._file.close()
        if not self._is_stream:
            self._draft.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PermissionError:
            raise InputError(
                f"cannot write {self._path}: it is locked or read-only. "
                "Close it if it is open in Excel, or choose another name or folder."
            ) from None
        except OSError as error:
            kind = InputError if error.errno in (errno.EINVAL, errno.ENAMETOOLONG, errno.EROFS) else ServiceError
            raise kind(f"cannot write {self._path}: {error.strerror or error}.") from None


def refuse_overwriting(out: Path | None, inputs: Iterable[Path | None]) -> None:
    """Raise InputError if `out` is one of the files being read, under whatever name."""
    for path in inputs:
        with suppress(OSError):
            if out is not None and path is not None and Path(out).samefile(path):
                raise InputError(f"{out} is one of the input files, and would be overwritten. Choose another name.")


def _cells(values: NDArray[Any] | Sequence[Any]) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind == "O":
        values = values.tolist()
    cells = pl.Series(values, strict=False)
    if cells.dtype.is_float():
        return cells.fill_nan(None)
    if cells.dtype == pl.Boolean:
        return cells.cast(pl.Int8)
    if cells.dtype == pl.String:
        return cells.str.replace(_FORMULA, "'${1}").replace("", None)
    return cells
