"""Bench tests of a probe, read and fitted: its line from buffers, its drift and noise, and its time constant."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.engine.window import WHOLE, Window
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.logs.cells.table import MICROSECONDS
from opcua_softsensor.logs.log import Series, missing_column
from opcua_softsensor.logs.log_file import read_log_file
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.source import Hints
from opcua_softsensor.logs.untimed import read_sheet
from opcua_softsensor.numerics.series import CONFIDENCE, correlation_time
from opcua_softsensor.times import HOUR, SECOND

_LONG_STAY = 20  # readings in one buffer, of which the first half is then taken as settling
_LEAST_READINGS = 8
_LEAST_STEP_IN_SD = 5
_SETTLED_IN_LAGS = 3

_REFERENCES, _READINGS = ("buffer", "reference", "standard"), ("reading", "raw", "measured")


@dataclass(frozen=True)
class Drift:
    """Per hour, in the unit of the readings."""

    rate: float
    margin: float  # half of the 95 % interval
    variance: float  # of a reading about the trend
    hours: Floats
    deviations: Floats  # from each buffer's level at the start


@dataclass(frozen=True)
class Line:
    """reference = scale * reading + offset, through the lowest and the highest buffer."""

    scale: float
    offset: float
    references: Floats
    readings: Floats  # the mean in each buffer; with a drift, as at the last reading
    errors: Floats  # of each buffer on this line, in the references' unit
    variance: float | None  # of a raw reading, if some were repeated
    drift: Drift | None

    @property
    def nonlinearity(self) -> float:
        """The greatest error, as a share of the range."""
        return float(np.abs(self.errors).max() / np.ptp(self.references))


@dataclass(frozen=True)
class StepResponse:
    lag: float  # seconds
    margin: float
    size: float
    variance: float  # of a reading about the fitted response
    seconds: Floats
    measured: Floats
    fitted: Floats
    warnings: tuple[str, ...]


def fit_line(references: Floats, readings: Floats, hours: Floats | None = None) -> Line:
    """A drift is measured only if some buffer was returned to after another."""
    if hours is not None:
        order = np.argsort(hours, kind="stable")
        stays = np.split(order, np.flatnonzero(np.diff(references[order])) + 1)
        settled = np.concatenate([stay[len(stay) // 2 :] if len(stay) >= _LONG_STAY else stay for stay in stays])
        references, readings, hours = references[settled], readings[settled], hours[settled]
    levels, which = np.unique(references, return_inverse=True)
    if len(levels) < 2:
        raise InputError("a calibration needs readings in at least two different buffers.")
    freedom, drift = len(readings) - len(levels), None
    if hours is not None and len(stays) > len(levels) and freedom >= 2:
        drift = fit_drift(hours, readings, which)
        readings = readings + drift.rate * (hours[-1] - hours)
    means = _means(readings, which)
    if means[-1] == means[0]:
        raise InputError(
            "the probe reads the same in the lowest and the highest buffer. Check the columns and the probe."
        )
    scale = float((levels[-1] - levels[0]) / (means[-1] - means[0]))
    offset = float(levels[0] - scale * means[0])
    variance = (
        drift.variance if drift else float(((readings - means[which]) ** 2).sum() / freedom) if freedom >= 2 else None
    )
    return Line(scale, offset, levels, means, scale * means + offset - levels, variance, drift)


def fit_drift(hours: Floats, readings: Floats, which: np.ndarray | None = None) -> Drift:
    """One slope, with a level for each buffer in `which`."""
    which = np.zeros(len(hours), np.int64) if which is None else which
    times, values = (column - _means(column, which)[which] for column in (hours, readings))
    freedom = len(hours) - int(which.max()) - 2
    if freedom < 1 or not times.any():
        raise InputError("a drift needs at least three readings at different times.")
    rate = float(times @ values / (times @ times))
    residuals = values - rate * times
    variance, memory = float(residuals @ residuals / freedom), correlation_time(residuals)
    margin = _quantile(freedom / memory) * float(np.sqrt(variance * memory / (times @ times)))
    return Drift(rate, margin, variance, hours - hours[0], residuals + rate * (hours - hours[0]))


def fit_step(seconds: Floats, readings: Floats) -> StepResponse:
    """A first-order response to one step, whose time need not be known."""
    if len(seconds) < _LEAST_READINGS or not np.ptp(readings):
        raise InputError(f"a step response needs at least {_LEAST_READINGS} readings that change.")
    seconds = seconds - seconds[0]
    length, interval, swing = float(seconds[-1]), float(np.median(np.diff(seconds))), float(np.ptp(readings))

    def shape(start: float, log_lag: float) -> Floats:
        return np.asarray(-np.expm1(-np.maximum(seconds - start * length, 0) / np.exp(log_lag)))

    def residuals(point: Floats) -> Floats:
        return np.asarray(point[2] + point[3] * shape(point[0], point[1]) - readings / swing)

    logs = np.linspace(np.log(interval / 10), np.log(3 * length), 25)
    guesses = ((start, log_lag) for start in np.linspace(0, 0.95, 40) for log_lag in logs[1:-1])
    guess = max(guesses, key=lambda point: abs(np.corrcoef(shape(*point), readings)[0, 1]))
    size, level = np.polyfit(shape(*guess), readings / swing, 1)
    bounds = [0, logs[0], -np.inf, -np.inf], [0.99, logs[-1], np.inf, np.inf]
    best = optimize.least_squares(residuals, [*guess, level, size], bounds=bounds, x_scale="jac")
    lag, size, freedom = float(np.exp(best.x[1])), float(best.x[3]) * swing, len(seconds) - len(best.x)
    variance, memory = float(best.fun @ best.fun / freedom), correlation_time(best.fun)
    sd = variance**0.5 * swing
    if abs(size) * shape(*best.x[:2])[-1] < _LEAST_STEP_IN_SD * sd:
        raise InputError("it shows no single clear step. Keep only the readings around one change of buffer.")
    error = float(np.sqrt(np.linalg.pinv(best.jac.T @ best.jac)[1, 1] * variance * memory))
    findings = {
        "It ends before the probe has settled. Record for five time constants.":
            (1 - best.x[0]) * length < _SETTLED_IN_LAGS * lag,
        "The probe is faster than the log, so the time constant is only a rough limit.": lag < interval,
        "The response is not quite of first order.": memory > 3 and sd > 0.01 * abs(size),
    }  # fmt: skip
    warnings = tuple(text for text, found in findings.items() if found)
    margin = lag * error * _quantile(freedom / memory)
    return StepResponse(lag, margin, size, sd**2, seconds, readings, readings + best.fun * swing, warnings)


def _means(values: Floats, which: np.ndarray) -> Floats:
    return np.asarray(np.bincount(which, values) / np.bincount(which))


def _quantile(freedom: float) -> float:
    return float(stats.t.ppf((1 + CONFIDENCE) / 2, max(freedom, 1)))


@dataclass(frozen=True)
class ProbeTests:
    """`drift` and `step` are in the raw unit, as is `variance`."""

    line: Line | None
    drift: Drift | None
    step: StepResponse | None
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
    buffers: Path | None,
    drift: Path | None,
    step: Path | None,
    reading_column: str | None,
    settings: LogSettings,
    window: Window = WHOLE,
) -> ProbeTests:
    """The `window` cuts the two logs."""
    remarks: list[str] = []
    line = slope = response = unit = raw_unit = None
    if buffers is not None:
        *columns, hours, unit, raw_unit = _read_buffers(buffers, reading_column, settings, remarks)
        with blame(str(buffers)):
            line = fit_line(columns[0], columns[1], hours)
        slope = line.drift
    if drift is not None:
        series, values = _read_series(drift, reading_column, raw_unit, settings, window, remarks)
        with blame(str(drift)):
            slope, raw_unit = fit_drift((series.times - series.times[0]) / HOUR, values), raw_unit or series.unit
    if step is not None:
        series, values = _read_series(step, reading_column, raw_unit, settings, window, remarks)
        with blame(str(step)):
            response, raw_unit = fit_step((series.times - series.times[0]) / SECOND, values), raw_unit or series.unit
    return ProbeTests(line, slope, response, unit if line else raw_unit, tuple(remarks))


def _read_buffers(
    path: Path, column: str | None, settings: LogSettings, remarks: list[str]
) -> tuple[Floats, Floats, Floats | None, str | None, str | None]:
    """References, readings, hours, and the units of the first two."""
    sheet = read_sheet(path, settings)
    reference = sheet.find(*_REFERENCES)
    if reference is None:
        wrong = "For a step response use `step`, and for a record in one buffer `drift`."
        raise InputError(f"{missing_column(_REFERENCES[0], sheet.names, str(path))} {wrong}")
    others = [own.heading.name for own in sheet.table.columns if not own.heading.time_likeness()]
    others = [name for name in others if name != reference]
    reading = sheet.find(*([column] if column else _READINGS)) or (others[0] if len(others) == 1 else None)
    if reading is None:
        missing = missing_column(column or _READINGS[0], sheet.names, str(path))
        raise InputError(f"{missing} Name it with `reading_column`.")
    (references, readings), (unit, raw_unit), lines = sheet.read(reference, reading)
    remarks += sheet.notes
    if not sheet.has_time or not len(lines):
        return references, readings, None, unit, raw_unit
    file = read_log_file(path, settings, Hints(), is_samples=True)
    remarks += [note for note in file.notes if note not in remarks]
    times = {int(line): int(t) for block in file.blocks for line, t in zip(block.lines, block.times, strict=True)}
    timed, first = np.isin(lines, list(times)), min(times.values())
    hours = np.array([times[line] - first for line in lines[timed]]) / (HOUR * MICROSECONDS)
    return references[timed], readings[timed], hours, unit, raw_unit


def _read_series(
    path: Path, column: str | None, unit: str | None, settings: LogSettings, window: Window, remarks: list[str]
) -> tuple[Series, Floats]:
    """With its values in `unit`, which an earlier file's readings had."""
    log = window.of_log(read_logs([path], settings))
    remarks += log.notes
    filled = [series for series in log.series if len(series.values)]
    name = column or next((name for name in _READINGS if log.has(name)), None)
    if name is None and len(filled) > 1:
        names = ", ".join(series.name for series in filled)
        raise InputError(f"{path} has several signals: {names}. Name one with `reading_column`.")
    series = filled[0] if name is None or (len(log.series) == 1 and not log.has(name)) else log.find(name)
    with blame(f"{path}, column '{series.name}'"):
        if not len(series.values):
            raise InputError("it has no value.")
        if unit and series.unit and unit != series.unit:
            return series, units.conversion(series.unit, unit).apply(series.values)
    return series, series.values
