"""What the inputs are likely to do, judged from their past alone, and what else they might do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.advice.past import DAYS_KEPT, Past
from opcua_softsensor.advice.starving import Starving, starving_of
from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.modelling.quantities import ABSENT
from opcua_softsensor.times import DAY, HOUR, MINUTE

STEP = 15 * MINUTE
_STEPS_A_DAY, _STEPS_AN_HOUR = DAY // STEP, HOUR // STEP
_LEAST_FOR_A_PATTERN = _STEPS_A_DAY + 4 * _STEPS_AN_HOUR
# Repeating the day before must have at most this share of the squared error of holding. Noise has 1, and a step 2.
_PATTERN_GAIN = 0.7
_UNLIKE_DAYS = 0.3  # assumed, while only one day is known: the share by which the next may differ from it
_HOLDING_STEPS = (1, _STEPS_AN_HOUR, 6 * _STEPS_AN_HOUR, _STEPS_A_DAY)
_NOTABLE = 0.2  # a share of an input's size
_LIGHT_UNITS = ("W/m2", "umol/m2/s")


@dataclass(frozen=True)
class Scenarios:
    """Inputs by scenario, step and input. The first scenario is the expected one; the others give the spread."""

    start: int
    values: Floats
    weight: float  # of each other scenario's squared deviation
    repeated: Flags  # which inputs follow their daily pattern
    unknown: tuple[str, ...]  # those that may have one, which cannot be known yet
    starving: Starving | None

    def at(self, times: Integers) -> Floats:
        """For steps that end at these times. Every later day is like the first."""
        inputs = self.values[:, (times - self.start - 1) // STEP % _STEPS_A_DAY]
        return self.starving.applied(inputs, times - STEP // 2) if self.starving else inputs

    def extremes(self) -> "Scenarios":
        """Only the two days that lie furthest to either side, weighted so that the inputs keep their spread."""
        if len(self.values) <= 3:
            return self
        apart = (self.values[1:] - self.values[0]).mean(axis=1) / (np.abs(self.values).mean(axis=(0, 1)) + 1e-300)
        scores = np.linalg.svd(apart, full_matrices=False)[0][:, 0]
        kept = np.array([scores.argmin(), scores.argmax()])
        weight = self.weight * np.sum(apart**2) / max(np.sum(apart[kept] ** 2), 1e-300)
        return replace(self, values=self.values[[0, *(kept + 1)]], weight=max(weight, self.weight))


def scenarios_of(design: Design, past: Past, planned: Mapping[int, Sequence[tuple[int, float]]]) -> Scenarios:
    """Each recent day is one scenario: a daily input does as it did then, and a held one moves as far as it did."""
    count = min(past.length // STEP, DAYS_KEPT * _STEPS_A_DAY)
    seen = past.means(past.end - STEP * np.arange(count, -1, -1))
    days = max(count // _STEPS_A_DAY, 1)
    values = np.tile(past.latest, (1 + days, _STEPS_A_DAY, 1))
    repeated, unknown = np.zeros(len(past.latest), bool), []
    for index, signal in enumerate(design.inputs):
        own, latest = seen[:, index], past.latest[index]
        if signal.constant is not None or latest == ABSENT:
            continue
        size, swing = np.abs(np.append(own, latest)).max(), np.ptp(np.append(own, latest))
        is_dark = latest <= 0.01 * signal.quantity.span[1] and _is_light(signal.quantity.unit)
        if count < _LEAST_FOR_A_PATTERN and (swing > _NOTABLE * size or is_dark):
            unknown.append(signal.name)
        if not count or swing <= 1e-9 * size:
            continue
        repeated[index] = _has_daily_pattern(own)
        column = _repeating(own, days) if repeated[index] else _held(own, latest, days, bool(signal.counts))
        values[:, :, index] = np.clip(column, signal.quantity.minimum, signal.quantity.maximum)
    # Tomorrow is not among the days that gave the mean, so it lies further from that than they do.
    weight = (days + 1) / (days - 1) / days if days > 1 else 1.0
    starving = starving_of(design, past.end, seen, values[0], planned)
    is_certain = (values == values[0]).all() and not starving
    return Scenarios(past.end, values[:1] if is_certain else values, weight, repeated, tuple(unknown), starving)


def _is_light(unit: str) -> bool:
    return any(units.convertible(unit, light) for light in _LIGHT_UNITS)


def _has_daily_pattern(seen: Floats) -> bool:
    if len(seen) < _LEAST_FOR_A_PATTERN:
        return False
    # Over three hours, so that passing clouds, or a harvest that is an hour late, do not hide the pattern.
    smooth = np.convolve(seen, np.ones(3 * _STEPS_AN_HOUR), "valid")
    errors = [np.mean((smooth[lag:] - smooth[:-lag]) ** 2) for lag in range(4, _STEPS_A_DAY + 1, 4)]
    return bool(errors[-1] < _PATTERN_GAIN * np.mean(errors))


def _repeating(seen: Floats, days: int) -> Floats:
    recent = seen[-days * _STEPS_A_DAY :].reshape(days, _STEPS_A_DAY)
    others = recent if days > 1 else recent - _UNLIKE_DAYS * (recent - recent.min())
    return np.vstack([recent.mean(axis=0), others])


def _held(seen: Floats, latest: float, days: int, is_counted: bool) -> Floats:
    level = _level(seen, latest, is_counted)
    ends = len(seen) - 1 - _STEPS_A_DAY * np.arange(days)[:, None]
    changes = seen[ends] - seen[np.maximum(ends - np.arange(1, _STEPS_A_DAY + 1), 0)]
    return np.asarray(level + np.vstack([np.zeros(_STEPS_A_DAY), changes]))


def _level(seen: Floats, latest: float, is_counted: bool) -> float:
    """A set point is held as it stands, and a pump that pulses at its mean: whichever has best foretold six hours."""
    totals, now = np.append(0, np.cumsum(seen)), np.arange(1, len(seen))
    later = np.minimum(now + 6 * _STEPS_AN_HOUR, len(seen))
    following = (totals[later] - totals[now]) / (later - now)
    errors = []
    for steps in _HOLDING_STEPS:
        earlier = np.maximum(now - steps, 0)
        errors.append(np.sum(((totals[now] - totals[earlier]) / (now - earlier) - following) ** 2))
    best = _HOLDING_STEPS[int(np.argmin(errors))]
    # A total's rate in one cycle is mostly the noise of a balance, or one shot of a pump.
    is_new = not is_counted and (best == 1 or abs(latest - seen.mean()) > 2 * np.ptp(seen))
    return latest if is_new else float(seen[-best:].mean())
