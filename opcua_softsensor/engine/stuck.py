"""Finding a stuck probe from its own record, with no model. Under full uncertainty this runs before the estimator.

A probe is stuck if it has lost the noise that it used to have. It is also stuck if it keeps its noise, but no longer
follows an input that it used to follow, as DO does the light. A tag that is logged with a dead band never had noise,
and a controlled one never followed, so neither is taken for stuck.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Flags, Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.cycles import Cycles
from opcua_softsensor.numerics.calls import BUILDING, Scan, dense_function
from opcua_softsensor.times import HOUR

_READINGS_AVERAGED = 60
# Noise turns round at two readings in three. Behind a dead band of two standard deviations it hardly does.
_LEAST_TURNING = 0.3
_CHANCE = 1e-12  # of so many repeats in a sound probe
_LEAST_REPEATING = 0.05
_REPEATING_HOURS = 1.0
_FLOOR_IN_SPANS = 0.01  # a probe may well rest at zero
_FLAT_IN_STEPS = 3.0  # a reading is flat within so many of its mean steps, which is 3.4 standard deviations of noise
_RESPONSE_HOURS = (0.25, 2.0)  # a sparged vessel answers an input quickly, and a pond slowly
_RECORD_HOURS, _LEAST_RECORD_HOURS = 96.0, 18.0
_LEAST_CORRELATION = 0.7
# During the flat stretch the input must go so many standard deviations below its mean, or nearly to 0, and so many
# above it. A response may saturate, so the upper half of the input's range alone proves nothing.
_BELOW, _NEARLY_OFF, _ABOVE = 0.9, 0.2, 0.4
_EXPECTED_IN_STEPS = 8.0


class Screened(NamedTuple):
    """The arrays have a row for each cycle, and all but the first a column for each probe."""

    memories: Floats  # after each row
    stuck: Flags
    since: Floats  # in the row in which it is found stuck, the time of the last reading that counts; else NaN
    dead_band: Floats  # the least step that the probe's record shows, in its configured unit


class StuckTest:
    def __init__(self, design: Design) -> None:
        self._varying = [index for index, signal in enumerate(design.inputs) if signal.constant is None]
        self._count = len(design.probes)
        # A `frozen_after` that users have set is also the least time here.
        stated = "frozen_after" in design.settings.model_fields_set
        hours = [
            probe.frozen_after / HOUR
            if stated or probe.settings.frozen_after or probe.frozen_after > design.settings.frozen_after
            else _REPEATING_HOURS
            for probe in design.probes
        ]
        floors = [_FLOOR_IN_SPANS * (probe.span[1] - probe.span[0]) for probe in design.probes]
        self._constants = np.array([*hours, *floors])
        drives = len(_RESPONSE_HOURS) * len(self._varying)
        self.size = 1 + drives + self._count * _Probe.size(drives)  # of its memory

    def run(self, memory: Floats, cycles: Cycles, readings: Floats) -> Screened:
        """An empty `memory` is that of a new batch. One with rows is of as many reactors, with a cycle each."""
        rows = np.concatenate([cycles.times[:, None], cycles.inputs[:, self._varying], readings], axis=1, dtype=float)
        memory = memory if memory.shape[-1] == self.size else np.zeros(self.size)
        memories, report = _scan(len(self._varying), self._count)(memory, rows, self._constants)
        stuck, since, dead_band = report.reshape(len(rows), 3, self._count).swapaxes(0, 1)
        return Screened(memories, stuck > 0, since, dead_band)


class _Probe(NamedTuple):
    """What is remembered of one probe. The last five have an entry for each smoothed input."""

    count: Expression  # of readings
    time: Expression
    reading: Expression
    step: Expression  # from the reading before
    mean_step: Expression
    least_step: Expression
    turning: Expression  # the share of readings at which it turned round
    repeating: Expression  # and of those that repeated the last, not counting the present run
    repeats: Expression
    changed_at: Expression
    flat_count: Expression
    flat_mean: Expression
    flat_since: Expression
    strayed: Expression  # the last reading was outside the flat band
    is_deaf: Expression
    recorded: Expression  # hours
    mean: Expression
    variance: Expression
    input_means: Expression
    input_variances: Expression
    covariances: Expression
    lowest: Expression  # during the flat stretch
    highest: Expression

    @classmethod
    def size(cls, inputs: int) -> int:
        return len(cls._fields) - 5 + 5 * inputs

    @classmethod
    def of(cls, vector: Expression, inputs: int) -> "_Probe":
        scalars = len(cls._fields) - 5
        parts = (vector[scalars + inputs * index : scalars + inputs * (index + 1), 0] for index in range(5))
        return cls(*vector[:scalars].elements(), *parts)


@cache
def _scan(inputs: int, probes: int) -> Scan:
    with BUILDING:
        return Scan(_build_step(inputs, probes))


def _build_step(inputs: int, probes: int) -> Any:
    drives, constants = len(_RESPONSE_HOURS) * inputs, casadi.SX.sym("constants", probes, 2)
    size, row = _Probe.size(drives), casadi.SX.sym("row", 1 + inputs + probes)
    memory = casadi.SX.sym("memory", 1 + drives + probes * size)
    time, hours = row[0], casadi.if_else(memory[1 + drives] > 0, (row[0] - memory[0]) / HOUR, casadi.inf)
    smoothed = casadi.SX(memory[1 : 1 + drives, 0])
    for index in range(drives):
        level, share = row[1 + index % inputs], -casadi.expm1(-hours / _RESPONSE_HOURS[index // inputs])
        smoothed[index] += casadi.if_else(casadi.fabs(level) < casadi.inf, share * (level - smoothed[index]), 0)

    following, reports = [], []
    for probe in range(probes):
        vector, reading = memory[1 + drives + probe * size : 1 + drives + (probe + 1) * size], row[1 + inputs + probe]
        old, (least_hours, floor) = _Probe.of(vector, drives), constants[probe, :].elements()
        new = _listened(_counted(old, time, reading), old, smoothed, least_hours, floor)
        following.append(casadi.if_else(casadi.fabs(reading) < casadi.inf, casadi.vertcat(*new), vector))
        now = _Probe.of(following[-1], drives)
        repeats = _repeats_too_long(now, least_hours, floor)
        stuck, was = (
            casadi.fmax(repeats, now.is_deaf),
            casadi.fmax(_repeats_too_long(old, least_hours, floor), old.is_deaf),
        )
        since = casadi.if_else(stuck > was, casadi.if_else(repeats, now.changed_at, now.flat_since), np.nan)
        reports.append(casadi.horzcat(stuck, since, now.least_step))
    results = [casadi.vertcat(time, smoothed, *following), casadi.vec(casadi.vertcat(*reports))]
    return dense_function("stuck", [memory, row, casadi.vec(constants)], results)


def _counted(old: _Probe, time: Expression, reading: Expression) -> _Probe:
    """Its steps and repeats. A run of repeats counts only when it ends, or it would excuse itself."""
    step = (old.count > 0) * (reading - old.reading)
    changed = casadi.logic_or(step != 0, old.count == 0)
    share = changed * casadi.fmin(1, (old.repeats + 1) / casadi.fmin(old.count + 1, _READINGS_AVERAGED))
    size = casadi.fmin(casadi.fabs(step), casadi.if_else(old.count > 10, 4 * old.mean_step + 1e-300, casadi.inf))
    least = casadi.if_else(old.least_step > 0, casadi.fmin(1.01 * old.least_step, casadi.fabs(step)), casadi.fabs(step))

    def averaged(before: Expression, total: Expression) -> Expression:
        return before + share * (total / (old.repeats + 1) - before)

    return old._replace(
        count=old.count + 1,
        time=time,
        reading=reading,
        step=step,
        mean_step=averaged(old.mean_step, size),
        least_step=casadi.if_else(changed, least, old.least_step),
        turning=averaged(old.turning, step * old.step < 0),
        repeating=averaged(old.repeating, old.repeats),
        repeats=(1 - changed) * (old.repeats + 1),
        changed_at=casadi.if_else(changed, time, old.changed_at),
    )


def _repeats_too_long(probe: _Probe, least_hours: Expression, floor: Expression) -> Expression:
    unlikely = probe.repeats * casadi.log(casadi.fmax(probe.repeating, _LEAST_REPEATING)) < math.log(_CHANCE)
    had_noise = (probe.turning > _LEAST_TURNING) * (probe.count - probe.repeats >= _READINGS_AVERAGED / 3)
    return (
        had_noise
        * unlikely
        * (probe.time - probe.changed_at >= least_hours * HOUR)
        * (casadi.fabs(probe.reading) > floor)
    )


def _listened(new: _Probe, old: _Probe, inputs: Expression, least_hours: Expression, floor: Expression) -> _Probe:
    """Its flat stretch, how it has followed each input, and whether it has stopped doing so."""
    reading, band = new.reading, _FLAT_IN_STEPS * casadi.fmax(new.mean_step, new.least_step)
    strayed = casadi.fabs(reading - old.flat_mean) > band
    ended = casadi.logic_or(strayed * old.strayed, old.count == 0)  # one stray reading is only noise
    flat_count = casadi.if_else(ended, 1, old.flat_count + 1 - strayed)
    new = new._replace(
        flat_count=flat_count,
        flat_mean=casadi.if_else(
            ended, reading, old.flat_mean + (1 - strayed) * (reading - old.flat_mean) / flat_count
        ),
        flat_since=casadi.if_else(ended, new.time, old.flat_since),
        strayed=strayed * (1 - ended),
    )
    if not inputs.numel():
        return new

    # Exponentially weighted moments, which stand still while the probe is deaf.
    hours = (old.count > 0) * (1 - old.is_deaf) * casadi.fmin((new.time - old.time) / HOUR, 1)
    recorded = old.recorded + hours
    share = casadi.if_else(old.count > 0, hours / casadi.fmin(casadi.fmax(recorded, 1e-9), _RECORD_HOURS), 1)
    away, inputs_away = reading - old.mean, inputs - old.input_means
    # A smoothed input goes on moving after a quick probe has settled, so it counts only once it has caught up.
    lags = casadi.DM(np.repeat(_RESPONSE_HOURS, inputs.numel() // len(_RESPONSE_HOURS)))
    early = new.time - new.flat_since < 2 * lags * HOUR
    new = new._replace(
        recorded=recorded,
        mean=old.mean + share * away,
        variance=(1 - share) * (old.variance + share * away**2),
        input_means=old.input_means + share * inputs_away,
        input_variances=(1 - share) * (old.input_variances + share * inputs_away**2),
        covariances=(1 - share) * (old.covariances + share * away * inputs_away),
        lowest=casadi.if_else(early, inputs, casadi.fmin(old.lowest, inputs)),
        highest=casadi.if_else(early, inputs, casadi.fmax(old.highest, inputs)),
    )
    sd, spanned = casadi.sqrt(new.input_variances), new.highest - new.lowest
    followed = casadi.fabs(new.covariances) > _LEAST_CORRELATION * sd * casadi.sqrt(new.variance)
    low = casadi.fmax(
        new.input_means - _BELOW * sd, casadi.if_else(new.input_means > 0, _NEARLY_OFF * new.input_means, -casadi.inf)
    )
    crossed = (new.lowest < low) * (new.highest > new.input_means + _ABOVE * sd)
    expected = casadi.fabs(new.covariances) * spanned > _EXPECTED_IN_STEPS / _FLAT_IN_STEPS * band * new.input_variances
    deaf = casadi.mmax(followed * crossed * expected) * (recorded > _LEAST_RECORD_HOURS)
    deaf *= (new.time - new.flat_since >= least_hours * HOUR) * (casadi.fabs(reading) > floor) * (1 - strayed)
    return new._replace(is_deaf=(1 - ended) * casadi.fmax(old.is_deaf, deaf))
