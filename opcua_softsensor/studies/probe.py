"""Bench tests of a probe: its line and linearity from buffers, its drift and noise, and its time constant."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.studies.commissioning.intervals import CONFIDENCE, correlation_time

_LONG_STAY = 20  # readings in one buffer, of which the first half is then taken as settling
_LEAST_READINGS = 8
_LEAST_STEP_IN_SD = 5
_SETTLED_IN_LAGS = 3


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
class Step:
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
    spare, drift = len(readings) - len(levels), None
    if hours is not None and len(stays) > len(levels) and spare >= 2:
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
        drift.variance if drift else float(((readings - means[which]) ** 2).sum() / spare) if spare >= 2 else None
    )
    return Line(scale, offset, levels, means, scale * means + offset - levels, variance, drift)


def fit_drift(hours: Floats, readings: Floats, which: np.ndarray | None = None) -> Drift:
    """One slope, with a level for each buffer in `which`."""
    which = np.zeros(len(hours), np.int64) if which is None else which
    times, values = (column - _means(column, which)[which] for column in (hours, readings))
    spare = len(hours) - int(which.max()) - 2
    if spare < 1 or not times.any():
        raise InputError("a drift needs at least three readings at different times.")
    rate = float(times @ values / (times @ times))
    residuals = values - rate * times
    variance, memory = float(residuals @ residuals / spare), correlation_time(residuals)
    margin = _quantile(spare / memory) * float(np.sqrt(variance * memory / (times @ times)))
    return Drift(rate, margin, variance, hours - hours[0], residuals + rate * (hours - hours[0]))


def fit_step(seconds: Floats, readings: Floats) -> Step:
    """A first-order response to one step, whose time need not be known."""
    if len(seconds) < _LEAST_READINGS or not np.ptp(readings):
        raise InputError(f"a step response needs at least {_LEAST_READINGS} readings that change.")
    seconds = seconds - seconds[0]
    length, interval, spread = float(seconds[-1]), float(np.median(np.diff(seconds))), float(np.ptp(readings))

    def shape(start: float, log_lag: float) -> Floats:
        return np.asarray(-np.expm1(-np.maximum(seconds - start * length, 0) / np.exp(log_lag)))

    def residuals(point: Floats) -> Floats:
        return np.asarray(point[2] + point[3] * shape(point[0], point[1]) - readings / spread)

    logs = np.linspace(np.log(interval / 10), np.log(3 * length), 25)
    guesses = ((start, log_lag) for start in np.linspace(0, 0.95, 40) for log_lag in logs[1:-1])
    guess = max(guesses, key=lambda point: abs(np.corrcoef(shape(*point), readings)[0, 1]))
    size, level = np.polyfit(shape(*guess), readings / spread, 1)
    bounds = [0, logs[0], -np.inf, -np.inf], [0.99, logs[-1], np.inf, np.inf]
    best = optimize.least_squares(residuals, [*guess, level, size], bounds=bounds, x_scale="jac")
    lag, size, spare = float(np.exp(best.x[1])), float(best.x[3]) * spread, len(seconds) - len(best.x)
    variance, memory = float(best.fun @ best.fun / spare), correlation_time(best.fun)
    sd = variance**0.5 * spread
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
    margin = lag * error * _quantile(spare / memory)
    return Step(lag, margin, size, sd**2, seconds, readings, readings + best.fun * spread, warnings)


def _means(values: Floats, which: np.ndarray) -> Floats:
    return np.asarray(np.bincount(which, values) / np.bincount(which))


def _quantile(freedom: float) -> float:
    return float(stats.t.ppf((1 + CONFIDENCE) / 2, max(freedom, 1)))
