"""What was understood of one file, and the file written clean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.headers import read_heading
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.logs.merging import merge
from opcua_softsensor.logs.reading import to_log
from opcua_softsensor.logs.recording import read_recording
from opcua_softsensor.logs.source import Hints
from opcua_softsensor.logs.table import MICROSECONDS
from opcua_softsensor.logs.writing import TableWriter

_ROWS_AT_ONCE = 100_000
_GAP = 1.75  # usual steps; one missing row makes two


@dataclass(frozen=True)
class Inspection:
    facts: Mapping[str, str]
    log: Log
    series: tuple[Series, ...]  # with times in ticks
    times: Integers  # every tick with a value
    ticks_per_millisecond: int  # 1, or 1000 for a file sampled faster than 1 kHz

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

    def write(self, path: Path) -> None:
        with TableWriter(path, self.log.elapsed, self.log.zone, self.ticks_per_millisecond) as writer:
            for start in range(0, len(self.times), _ROWS_AT_ONCE):
                times = self.times[start : start + _ROWS_AT_ONCE]
                writer.write(times, {_header(series): _at(series, times) for series in self.series})


def inspect_file(path: Path, settings: LogSettings) -> Inspection:
    recording = read_recording(path, settings, Hints())
    log = to_log([recording])
    series, fineness = log.series, 1
    if any(_is_faster_than_the_clock(block.times) for block in recording.blocks):
        series, fineness = tuple(merge([recording], tick=1)[0]), MICROSECONDS
        log = replace(log, notes=tuple(note.replace("are averaged", "are averaged in a replay") for note in log.notes))
    distinct = {id(own.times): own.times for own in series}
    return Inspection(recording.source.facts, log, series, np.unique(np.concatenate(list(distinct.values()))), fineness)


def _is_faster_than_the_clock(times: Integers) -> bool:
    steps = np.abs(np.diff(times))
    return bool(steps.any() and np.median(steps[steps > 0]) < MICROSECONDS - 1)


def _header(series: Series) -> str:
    says_its_unit = series.name.endswith("]") and read_heading(series.name).unit == series.unit
    return f"{series.name} [{series.unit}]" if series.unit and not says_its_unit else series.name


def _at(series: Series, times: Integers) -> Floats:
    start, stop = np.searchsorted(series.times, [times[0], times[-1] + 1])
    values = np.full(len(times), np.nan)
    values[np.searchsorted(times, series.times[start:stop])] = series.values[start:stop]
    return values
