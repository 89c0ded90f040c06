"""The two stages between a file and a log: a table of text cells, then blocks of numbers in time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.logs.headers import Heading

MICROSECONDS = 1000  # in a millisecond. Blocks keep them, as LabVIEW files are often sampled faster than 1 kHz.
MOST_CELLS = 200_000_000
MOST_COLUMNS = 5000


@dataclass(frozen=True)
class Column:
    heading: Heading
    cells: pl.Series  # stripped text; null where empty

    def sample(self, size: int = 40) -> list[str]:
        """Some filled cells from all along the column."""
        filled = self.cells.drop_nulls()
        return filled.gather_every(max(1, len(filled) // size)).to_list()


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    lines: Integers  # of the file, for each row
    delimiter: str = ""

    def rows(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        mask = pl.Series(keep)
        columns = tuple(Column(column.heading, column.cells.filter(mask)) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[keep])

    def without(self, *columns: Column | None) -> "Table":
        return replace(self, columns=tuple(own for own in self.columns if not any(own is other for other in columns)))


@dataclass(frozen=True)
class Signal:
    heading: Heading
    values: Floats  # NaN where there is none
    texts: Mapping[int, str] = field(default_factory=dict)  # by row; kept for samples only
    is_text: bool = False


@dataclass(frozen=True)
class Block:
    """Signals that share their times, in the file's order."""

    times: Integers  # microseconds
    elapsed: bool
    signals: tuple[Signal, ...]
    lines: Integers
    received: Mapping[int, int] = field(default_factory=dict)  # by row, for samples
    received_elapsed: bool = False
