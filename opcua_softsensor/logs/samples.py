"""Files of laboratory results."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.log import Log, match_name
from opcua_softsensor.logs.reading import split, times_of


@dataclass(frozen=True)
class SampleRow:
    taken: int
    received: int | None
    values: Mapping[str, float]
    texts: Mapping[str, str]
    line: int


@dataclass(frozen=True)
class Samples:
    rows: tuple[SampleRow, ...]  # in the order in which they were taken
    units: Mapping[str, str | None]  # has every column but the two times
    notes: tuple[str, ...] = ()

    def column(self, name: str) -> str | None:
        """The file's own spelling of a column's name, if it has that column."""
        return match_name(name, self.units)


def read_samples(path: Path, settings: LogSettings, log: Log) -> Samples:
    time, *columns = pl.read_csv(path, infer_schema_length=None).get_columns()
    received = next((times_of(column) for column in columns if split(column.name)[0] == "received"), None)
    columns = [column for column in columns if split(column.name)[0] != "received"]
    rows = []
    for row, taken in enumerate(times_of(time)):
        cells = {split(column.name)[0]: column[row] for column in columns if column[row] is not None}
        values = {name: float(cell) for name, cell in cells.items() if not isinstance(cell, str)}
        texts = {name: cell for name, cell in cells.items() if isinstance(cell, str)}
        rows.append(SampleRow(int(taken), None if received is None else int(received[row]), values, texts, row + 2))
    return Samples(tuple(rows), dict(split(column.name) for column in columns))
