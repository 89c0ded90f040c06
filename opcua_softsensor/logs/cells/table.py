"""The two stages between a file and a log: a table of text cells, then blocks of numbers in time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.logs.cells.headers import Heading

MICROSECONDS = 1000  # in a millisecond. Blocks keep them, as LabVIEW files are often sampled faster than 1 kHz.
MOST_CELLS = 200_000_000
MOST_COLUMNS = 5000

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Column:
    heading: Heading
    cells: pl.Series  # stripped text; null where empty
    bad: Flags | None = None  # the rows that a quality column has marked

    def rows(self, rows: Integers) -> "Column":
        return Column(self.heading, self.cells.gather(rows), None if self.bad is None else self.bad[rows])

    def sample(self, size: int = 40) -> list[str]:
        """Some filled cells from all along the column."""
        filled = self.cells.drop_nulls()
        return filled.gather_every(max(1, len(filled) // size)).to_list()

    def rough_numbers(self) -> Floats:
        """For judging what kind of column this is; NumberReader takes the care that values need."""
        cells = self.cells.str.replace(",", ".", literal=True)
        numbers = cells.cast(pl.Float64, strict=False)
        if numbers.null_count() > cells.null_count():  # such as "0.21 ± 0.02" or "7.5 mg/L"
            numbers = numbers.fill_null(
                cells.str.extract(r"^([-+]?[0-9.]+)(?:[ ±%°]|$)").cast(pl.Float64, strict=False)
            )
        values = numbers.to_numpy()
        return np.where(np.abs(values) < 1e100, values, np.nan)


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    lines: Integers  # of the file, for each row
    delimiter: str = ""
    titles: Mapping[int, str] = field(default_factory=dict)  # of the tables stacked in it, by the line that starts each

    def rows(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return replace(self, columns=tuple(column.rows(rows) for column in self.columns), lines=self.lines[keep])

    def named(self, keys: str) -> Column | None:
        """The column that has the earliest of these names, which are in bare letters and set off by spaces."""
        by_key = {column.heading.key: column for column in reversed(self.columns)}
        return next((by_key[key] for key in keys.split() if key in by_key), None)

    def replacing(self, old: Column, new: Column) -> "Table":
        return replace(self, columns=tuple(new if own is old else own for own in self.columns))

    def without(self, *columns: Column | None) -> "Table":
        return replace(self, columns=tuple(own for own in self.columns if not any(own is other for other in columns)))


@dataclass(frozen=True)
class NumberColumn:
    heading: Heading
    values: Floats  # NaN where there is none
    texts: Mapping[int, str] = field(default_factory=dict)  # by row; kept for samples only
    is_text: bool = False
    bad: Flags | None = None  # the rows that say that the signal has failed, as an empty cell does not

    def rows(self, rows: Integers | Flags) -> "NumberColumn":
        """The texts stay under their old rows."""
        return replace(self, values=self.values[rows], bad=None if self.bad is None else self.bad[rows])

    @property
    def has_values(self) -> bool:
        return bool(np.isfinite(self.values).any())


@dataclass(frozen=True)
class Block:
    """Signals that share their times, in the file's order."""

    times: Integers  # microseconds
    elapsed: bool
    signals: tuple[NumberColumn, ...]
    lines: Integers
    received: Mapping[int, int] = field(default_factory=dict)  # by row, for samples
    received_elapsed: bool = False
    first_line: int | None = None  # of its table, where that has others beside it
    origins: tuple[int, int] | None = None  # the earliest and latest start, in ms, that dates beside ages allow

    def rows(self, rows: Integers) -> "Block":
        def moved(by_row: Mapping[int, _Value]) -> dict[int, _Value]:
            return {new: by_row[old] for new, old in enumerate(rows.tolist()) if old in by_row} if by_row else {}

        signals = tuple(replace(own.rows(rows), texts=moved(own.texts)) for own in self.signals)
        times, lines = self.times[rows], self.lines[rows]
        return replace(self, times=times, signals=signals, lines=lines, received=moved(self.received))

    def with_headings(self, change: Callable[[Heading], Heading | None]) -> "Block":
        """A signal for which `change` gives None is left out."""
        changed = [(signal, change(signal.heading)) for signal in self.signals]
        return replace(self, signals=tuple(replace(signal, heading=new) for signal, new in changed if new))
