"""Small tables that need no time column, such as a probe's readings in buffers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.encoding import decode
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.logs.cells.numbers import NumberReader
from opcua_softsensor.logs.cells.table import NumberColumn, Table
from opcua_softsensor.logs.formats import WORKBOOK_SIGNATURES, read_bytes, workbook
from opcua_softsensor.logs.formats.delimited import read_delimited
from opcua_softsensor.logs.log import match_name
from opcua_softsensor.logs.source import Source, count, spell_lines


@dataclass(frozen=True)
class Sheet:
    source: Source
    table: Table

    @property
    def names(self) -> list[str]:
        return [column.heading.name for column in self.table.columns]

    @property
    def has_time(self) -> bool:
        return any(column.heading.time_likeness() for column in self.table.columns)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(f"{self.source.path}: {note}" for note in self.source.notes)

    def find(self, *names: str) -> str | None:
        """The file's own spelling of the first of these columns that it has."""
        known = {column.heading.name: column.heading.aliases for column in self.table.columns}
        return next(filter(None, (match_name(name, known) for name in names)), None)

    def read(self, *names: str) -> tuple[list[Floats], list[str | None], Integers]:
        """The columns' numbers and units, and the lines, of the rows that are complete."""
        signals = [self._signal(name) for name in names]
        known = np.isfinite([signal.values for signal in signals])
        for name, own in zip(names, known, strict=True):
            if not own.any():
                raise InputError(f"{self.source.path}: the column '{name}' has no number. Fill it in.")
        complete = known.all(axis=0)
        if len(partial := self.table.lines[known.any(axis=0) & ~complete]):
            self.source.note(f"{count(len(partial), 'incomplete row')} skipped: {spell_lines(partial)}.")
        return [s.values[complete] for s in signals], [s.heading.unit for s in signals], self.table.lines[complete]

    def _signal(self, name: str) -> NumberColumn:
        try:
            if self.names.count(name) > 1:
                raise InputError(f"the name '{name}' is repeated. Keep one such column.")
            return NumberReader(self.table, self.source).read(self.table.columns[self.names.index(name)])
        except InputError as error:
            raise InputError(f"{self.source.path}: {error}") from None


def read_sheet(path: Path, settings: LogSettings) -> Sheet:
    """Delimited text, or the first sheet of a workbook unless another is named."""
    source = Source(Path(path), settings.for_file(path))
    try:
        data = read_bytes(source)
        if data.startswith(WORKBOOK_SIGNATURES):
            return Sheet(source, _read_workbook(data, source))
        return Sheet(source, _only(read_delimited(decode(data, source.settings.encoding).utf8, source)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_workbook(data: bytes, source: Source) -> Table:
    book = workbook.open_workbook(data)
    names = book.sheet_names
    name = source.settings.sheet if source.settings.sheet and len(names) > 1 else next(iter(names), "")
    if name not in names:
        raise InputError(f"logs.sheet: {unknown('sheet', name, names)}")
    if len(names) > 1:
        source.note(f"the sheet '{name}' is read (logs.sheet).")
    return _only(workbook.sheet_tables(book, name, source))


def _only(tables: list[Table]) -> Table:
    if len(tables) > 1:
        raise InputError(f"line {min(tables[1].titles)} starts a second table, with other columns. Keep one.")
    return tables[0]
