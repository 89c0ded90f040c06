"""Files of laboratory results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import MICROSECONDS, Block
from opcua_softsensor.logs.log import Log, match_name, missing_column
from opcua_softsensor.logs.log_file import LogFile, read_log_file
from opcua_softsensor.logs.source import Hints, NoRowsError, Source, count, spell_lines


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
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    file: str = "the samples file"
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # as in a Log

    def column(self, name: str) -> str | None:
        """The file's own spelling of a column's name, if it has that column."""
        return match_name(name, {column: self.aliases.get(column, ()) for column in self.units})

    def find(self, name: str) -> str:
        """As `column`, for one that must be there."""
        found = self.column(name)
        if found is None:
            raise InputError(missing_column(name, list(self.units), self.file))
        return found


def read_samples(
    path: Path, settings: LogSettings, log: Log, reactor: str | None = None, is_live: bool = False
) -> Samples:
    """Laboratory results, with their times on the log's axis. `reactor` is a label to look for, if any."""
    span = None if log.elapsed else (log.start, log.end)
    hints = Hints(log.date_order, log.time_unit, None if log.zone == UTC else log.zone, span, is_live)
    try:
        file = read_log_file(path, settings, hints, is_samples=True, reactor=reactor)
    except NoRowsError as error:
        return Samples((), {}, (str(error),), file=str(path))
    return samples_of(file, log)


def samples_of(file: LogFile, log: Log) -> Samples:
    path = file.source.path
    if file.source.assumes_utc and not log.assumes_utc:
        file.source.note("its times name no zone, and are taken as UTC like the log's. If local, set logs.zone.")
    headings = [signal.heading for block in file.blocks for signal in block.signals]
    if not headings:
        raise InputError(f"{path}: it has only times. Add a column for each quantity, such as 'biomass [g/L]'.")
    column_units = {heading.name: heading.unit for heading in headings}
    column_units.update({heading.name: heading.unit for heading in headings if heading.unit})
    rows = [row for block in file.blocks for row in _rows(block, column_units, log, file.source)]
    if empty := sorted(row.line for row in rows if not row.values and not row.texts):
        file.source.note(f"{count(len(empty), 'empty row')} skipped: {spell_lines(empty)}.")
    rows = sorted((row for row in rows if row.values or row.texts), key=lambda row: (row.taken, row.line))
    aliases = {heading.name: heading.aliases for heading in headings}
    return Samples(tuple(rows), column_units, tuple(file.notes), aliases, str(path), file.source.labels)


def _rows(block: Block, column_units: Mapping[str, str | None], log: Log, source: Source) -> Iterator[SampleRow]:
    numbers = {}
    for signal in block.signals:
        name, own = signal.heading.name, signal.heading.unit
        try:
            numbers[name] = units.conversion(own or "", (own and column_units[name]) or "").apply(signal.values)
        except InputError as error:
            raise InputError(f"{source.path}, line {block.lines[0]}: '{name}' changes its unit: {error}") from None
    for row, line in enumerate(block.lines.tolist()):
        taken, received = _on_axis(int(block.times[row]), block.elapsed, block, log, source), None
        if row in block.received:
            received = _on_axis(block.received[row], block.received_elapsed, block, log, source)
        if received is not None and received < taken:
            raise InputError(
                f"{source.path}, line {line}: the result was received ({log.spell(received)}) before the sample was "
                f"taken ({log.spell(taken)}). Correct one of the two times; `received` is a time, not a delay."
            )
        values = {name: float(column[row]) for name, column in numbers.items() if np.isfinite(column[row])}
        texts = {signal.heading.name: signal.texts[row] for signal in block.signals if row in signal.texts}
        yield SampleRow(taken, received, values, texts, line)


def _on_axis(time: int, elapsed: bool, block: Block, log: Log, source: Source) -> int:
    time = (time + MICROSECONDS // 2) // MICROSECONDS
    if elapsed == log.elapsed:
        return time
    if log.elapsed:
        raise InputError(
            f"{source.path} has dates, but the log has elapsed time, so the two cannot be lined up. Give the samples "
            "a column such as 'time [h]', and name it as logs.time_column."
        )
    if block.origins and not block.origins[0] <= log.start <= block.origins[1]:
        start = min(max(log.start, block.origins[0]), block.origins[1])
        source.note(
            f"counted from the log's start, its elapsed times would miss its dates. They are counted from "
            f"{log.spell(start)}, the nearest time that fits. To move them, set clock_offset for this file."
        )
        return start + time
    source.note(f"its elapsed times are counted from the log's start, {log.spell(log.start)}.")
    return log.start + time
