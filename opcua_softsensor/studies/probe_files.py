"""The files of a probe's bench tests, read and fitted."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.logs.log import Series, missing_column
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.recording import read_recording
from opcua_softsensor.logs.source import Hints
from opcua_softsensor.logs.table import MICROSECONDS
from opcua_softsensor.logs.untimed import read_sheet
from opcua_softsensor.studies.probe import Drift, Line, Step, fit_drift, fit_line, fit_step
from opcua_softsensor.times import HOUR, SECOND

_REFERENCES, _READINGS = ("buffer", "reference", "standard"), ("reading", "raw", "measured")


@dataclass(frozen=True)
class ProbeTests:
    """`drift` and `step` are in the raw unit, as is `variance`."""

    line: Line | None
    drift: Drift | None
    step: Step | None
    unit: str | None  # of the buffers, or else of the readings
    remarks: tuple[str, ...]

    @property
    def scale(self) -> float:
        return self.line.scale if self.line else 1.0

    @property
    def variance(self) -> float | None:
        """From the steadiest test that shows any scatter."""
        return next((test.variance for test in (self.drift, self.line, self.step) if test and test.variance), None)


def examine(
    buffers: Path | None, steady: Path | None, step: Path | None, column: str | None, settings: LogSettings
) -> ProbeTests:
    remarks: list[str] = []
    line = drift = response = unit = raw_unit = None
    if buffers is not None:
        *columns, hours, unit, raw_unit = _read_buffers(buffers, column, settings, remarks)
        with blame(str(buffers)):
            line = fit_line(columns[0], columns[1], hours)
        drift = line.drift
    if steady is not None:
        series, values = _read_series(steady, column, raw_unit, settings, remarks)
        with blame(str(steady)):
            drift, raw_unit = fit_drift((series.times - series.times[0]) / HOUR, values), raw_unit or series.unit
    if step is not None:
        series, values = _read_series(step, column, raw_unit, settings, remarks)
        with blame(str(step)):
            response, raw_unit = fit_step((series.times - series.times[0]) / SECOND, values), raw_unit or series.unit
    return ProbeTests(line, drift, response, unit if line else raw_unit, tuple(remarks))


def _read_buffers(
    path: Path, column: str | None, settings: LogSettings, remarks: list[str]
) -> tuple[Floats, Floats, Floats | None, str | None, str | None]:
    """References, readings, hours, and the units of the first two."""
    sheet = read_sheet(path, settings)
    reference = sheet.find(*_REFERENCES)
    if reference is None:
        wrong = "For a step response use --step, and for a record in one buffer --drift."
        raise InputError(f"{missing_column(_REFERENCES[0], sheet.names, str(path))} {wrong}")
    others = [own.heading.name for own in sheet.table.columns if not own.heading.time_likeness()]
    others = [name for name in others if name != reference]
    reading = sheet.find(*([column] if column else _READINGS)) or (others[0] if len(others) == 1 else None)
    if reading is None:
        raise InputError(f"{missing_column(column or _READINGS[0], sheet.names, str(path))} Name it with --column.")
    (references, readings), (unit, raw_unit), lines = sheet.read(reference, reading)
    remarks += sheet.notes
    if not sheet.has_time or not len(lines):
        return references, readings, None, unit, raw_unit
    recording = read_recording(path, settings, Hints(), is_samples=True)
    remarks += [note for note in recording.notes if note not in remarks]
    times = {int(line): int(t) for block in recording.blocks for line, t in zip(block.lines, block.times, strict=True)}
    timed, first = np.isin(lines, list(times)), min(times.values())
    hours = np.array([times[line] - first for line in lines[timed]]) / (HOUR * MICROSECONDS)
    return references[timed], readings[timed], hours, unit, raw_unit


def _read_series(
    path: Path, column: str | None, unit: str | None, settings: LogSettings, remarks: list[str]
) -> tuple[Series, Floats]:
    """With its values in `unit`, which an earlier file's readings had."""
    log = read_logs([path], settings)
    remarks += log.notes
    filled = [series for series in log.series if len(series.values)]
    name = column or next((name for name in _READINGS if log.has(name)), None)
    if name is None and len(filled) > 1:
        raise InputError(f"{path} has several signals: {', '.join(s.name for s in filled)}. Name one with --column.")
    series = filled[0] if name is None or (len(log.series) == 1 and not log.has(name)) else log.find(name)
    with blame(f"{path}, column '{series.name}'"):
        if not len(series.values):
            raise InputError("it has no value.")
        if unit and series.unit and unit != series.unit:
            return series, units.conversion(series.unit, unit).apply(series.values)
    return series, series.values
