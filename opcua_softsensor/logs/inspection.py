"""What was understood of one file, and the file written clean."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import MICROSECONDS
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.logs.log_file import LogFile, read_log_file
from opcua_softsensor.logs.merging import merge
from opcua_softsensor.logs.reading import to_log
from opcua_softsensor.logs.samples import SampleRow, Samples, samples_of
from opcua_softsensor.logs.source import Hints
from opcua_softsensor.logs.wide_table import WideTable, all_times, header_of
from opcua_softsensor.logs.writing import TableWriter
from opcua_softsensor.times import HOUR

_CELLS_AT_ONCE = 2_000_000
_GAP = 1.75  # usual steps; one missing row makes two


@dataclass(frozen=True)
class Inspection:
    facts: Mapping[str, str]
    log: Log
    series: tuple[Series, ...]  # with times in ticks
    times: Integers  # every tick with a value
    ticks_per_millisecond: int  # 1, or 1000 for a file sampled faster than 1 kHz
    samples: Samples | None = None  # if it is read as laboratory results, of which several may have one time

    @property
    def rows(self) -> int:
        return len(_sample_rows(self.samples)) if self.samples else len(self.times)

    def values(self, series: Series) -> Floats:
        if self.samples is None:
            return series.values
        return np.array([row.values[series.name] for row in self.samples.rows if series.name in row.values])

    @property
    def step(self) -> float | None:
        """The usual one, in milliseconds."""
        steps = [np.median(np.diff(series.times)) for series in self.series if len(series.times) > 1]
        return float(min(steps)) / self.ticks_per_millisecond if steps else None

    def gaps(self) -> list[tuple[int, int]]:
        """Where no column has a value for longer than usual: start and end in milliseconds, the longest first."""
        times = self.times // self.ticks_per_millisecond
        steps = np.diff(times)
        rows = np.flatnonzero(steps > max(_GAP * (self.step or np.inf), 2))
        rows = rows[np.argsort(-steps[rows], kind="stable")]
        return list(zip(times[rows].tolist(), times[rows + 1].tolist(), strict=True))

    def write(self, path: Path) -> int:
        """Returns the number of rows."""
        with TableWriter(path, self.log.elapsed, self.log.zone, self.ticks_per_millisecond) as writer:
            if self.samples:
                self._write_samples(_sample_rows(self.samples), writer)
                return self.rows
            table, step = WideTable(self.series), max(1, _CELLS_AT_ONCE // len(self.series))
            for start in range(0, len(table.times), step):
                times = table.times[start : start + step]
                writer.write(times, table.columns(times))
        return len(table.times)

    def _write_samples(self, rows: list[SampleRow], writer: TableWriter) -> None:
        columns: dict[str, list[float | str | None]] = {}
        if any(row.received is not None for row in rows):
            times = np.array([row.taken if row.received is None else row.received for row in rows])
            spelled = (times / HOUR).tolist() if self.log.elapsed else writer.spell(times).to_list()
            columns["received [h]" if self.log.elapsed else "received"] = [
                None if row.received is None else own for row, own in zip(rows, spelled, strict=True)
            ]
        columns.update({header_of(own): [row.values.get(own.name, np.nan) for row in rows] for own in self.series})
        writer.write(np.array([row.taken for row in rows]), columns)


def inspect_file(path: Path, settings: LogSettings, as_samples: bool = False) -> Inspection:
    """A file that looks like laboratory results is read as such without being told."""
    file = read_log_file(path, settings, Hints(), as_samples)
    if as_samples:
        return _of_samples(file)
    if file.source.looks_like_samples:
        with suppress(InputError):
            return _of_samples(read_log_file(path, settings, Hints(), is_samples=True))
    log = to_log([file])
    series, fineness = log.series, 1
    if any(_is_faster_than_the_clock(block.times) for block in file.blocks):
        series, fineness = tuple(merge([file], tick=1)[0]), MICROSECONDS
        log = replace(log, notes=tuple(note.replace("are averaged", "are averaged in a replay") for note in log.notes))
    return Inspection(file.source.facts, log, series, all_times(series), fineness)


def _of_samples(file: LogFile) -> Inspection:
    if not any(signal.has_values for block in file.blocks for signal in block.signals):
        raise InputError(f"{file.source.path}: it has no valid numbers beside its times.")
    log = to_log([file])
    samples = samples_of(file, log)
    notes = list(samples.notes)
    if any(number > 1 for number in Counter((row.taken, name) for row in samples.rows for name in row.values).values()):
        notes.append(
            "rows that share a time are most likely replicates, and all are kept. In a log, the last would win."
        )
    facts = {**file.source.facts, "Read as": "laboratory results"}
    return Inspection(facts, replace(log, notes=tuple(notes)), log.series, all_times(log.series), 1, samples)


def _sample_rows(samples: Samples) -> list[SampleRow]:
    """Results of one time share a row, unless they are of one quantity."""
    rows: list[SampleRow] = []
    for row in samples.rows:
        last = rows[-1] if rows else None
        if last and (last.taken, last.received) == (row.taken, row.received) and not last.values.keys() & row.values:
            rows[-1] = replace(last, values={**last.values, **row.values})
        elif row.values:
            rows.append(row)
    return rows


def _is_faster_than_the_clock(times: Integers) -> bool:
    steps = np.abs(np.diff(times))
    return bool(steps.any() and np.median(steps[steps > 0]) < MICROSECONDS - 1)
