"""Surprises, under full uncertainty: evidence that something has changed which nobody reported.

A surprise is answered with doubt. The living states and every error gain variance, so the band widens and the filter
learns anew, and the estimates are Uncertain for a while. A probe that keeps misfitting is no surprise any more: its
noise and its wander are then taken to be larger than declared, until it fits again.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.estimators.kalman.packing import SURPRISE_SIZE, SURPRISE_SIZE_PER_PROBE
from opcua_softsensor.modelling.quantities import ErrorState, State
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import dense_function

_SLACK, _CLIP = 0.5, 4.0  # Page's cumulative sums forgive this bias, and a bubble adds no more than this
_HUBER = 3.0  # standard deviations beyond which a reading loses weight
_BACK_IN_SD = 2.5  # a probe that is out must come this near to count as back
# What a surprise adds: shares of a state's value as a standard deviation, and a share of an error's first variance.
_LIVING, _OTHER, _FORGOTTEN = 0.25, 0.1, 0.5
_MOST_ERROR_VARIANCE = 4.0
_REST_HOURS = 6.0  # a further surprise within this time adds nothing
# A probe's noise follows the scatter of its innovations, by this much for each reading.
_LEARNING, _HARMLESS_SCATTER = 0.02, 1.2
# Its wander grows while a sum is past half the threshold, and at a surprise. It takes days to be trusted again.
_DISTRUST_PER_READING, _DISTRUST_PER_SURPRISE, _FORGIVING_HOURS = 0.3, 1.0, 96.0
# What a probe cannot explain, the culture may be doing: a living state's relative variance per hour, for each e-fold.
_UNEXPLAINED = 1e-4
_MOST_LOG_FACTOR = 14.0


class Memory(NamedTuple):
    """Numbers or symbols. The last five have an entry for each probe."""

    alarm: Any  # hours for which the estimates stay Uncertain
    cause: Any  # of the last surprise: 0 for a laboratory result, or a probe's number from 1
    rest: Any  # hours until a surprise widens again
    due: Any  # 1 if the next prediction is to widen
    lifted: Any  # hours for which probes have been out
    high: Any  # the cumulative sums
    low: Any
    last: Any  # the last innovation, in standard deviations
    log_noise: Any  # the logarithm of the factor on R
    log_wander: Any  # and of that on the intensity of the wander

    @classmethod
    def of(cls, vector: Any) -> "Memory":
        probes = (vector.shape[0] - SURPRISE_SIZE) // SURPRISE_SIZE_PER_PROBE
        starts = [SURPRISE_SIZE + probes * index for index in range(SURPRISE_SIZE_PER_PROBE)]
        return cls(
            *(vector[index] for index in range(SURPRISE_SIZE)), *(vector[start : start + probes] for start in starts)
        )


def calm_memory(probes: int) -> Floats:
    return np.zeros(SURPRISE_SIZE + SURPRISE_SIZE_PER_PROBE * probes)


def reasons(system: System) -> list[str]:
    """By the cause of a surprise."""
    sources = ["a laboratory result", *(f"the readings of {probe.name}" for probe in system.process.measurements)]
    advice = "so the band was widened. Report any harvest or fault, and take a sample"
    return [f"{source} came as a surprise, {advice}" for source in sources]


def alarm_number(system: System, broken: Expression, vector: Expression) -> Expression:
    """The number of the model's broken condition, or else, counted on from those, that of a surprise."""
    memory = Memory.of(vector)
    return casadi.if_else(broken, broken, (memory.alarm > 0) * (len(system.process.conditions) + 1 + memory.cause))


def lifted_out(
    scores: Expression, outside: Expression, rejections: Expression, memory: Memory, longest: Expression
) -> Expression:
    """Which readings are of probes that are out of the culture: they jumped together, or there is only one.

    While one is out, the others must agree closely to be used, as air may happen to read nearly like the culture.
    """
    away = casadi.fabs(scores) > _BACK_IN_SD
    jumped = casadi.mmax(outside) * (casadi.sum1(away) >= min(2, scores.numel()))
    return away * casadi.if_else(memory.lifted > 0, memory.lifted < longest, jumped * (casadi.mmax(rejections) == 0))


def huber_factor(scores: Expression) -> Expression:
    """On the variance of each innovation."""
    return casadi.fmax(1, casadi.fabs(scores) / _HUBER)


def after_readings(
    memory: Memory,
    scores: Expression,
    used: Expression,
    is_out: Expression,
    hours: Expression,
    threshold: Expression,
    alarm: Expression,
) -> Expression:
    """The memory after a step. `is_out` says whether probes are still away from the culture."""
    timers = casadi.fmax(casadi.vertcat(memory.alarm, memory.rest) - hours, 0)
    if not scores.numel():
        return casadi.vertcat(timers[0], memory.cause, timers[1], 0, 0)
    clipped = casadi.fmin(casadi.fmax(scores, -_CLIP), _CLIP)
    high = casadi.fmax(memory.high + used * (clipped - _SLACK), 0)
    low = casadi.fmax(memory.low + used * (-clipped - _SLACK), 0)
    beyond = casadi.fmax(high, low) > threshold
    surprised = casadi.mmax(beyond)
    cause = casadi.if_else(surprised, casadi.mmax(beyond * casadi.DM(range(1, scores.numel() + 1))), memory.cause)
    due = surprised * (timers[1] == 0)

    mounting = used * casadi.fmin(casadi.fmax(2 * casadi.fmax(high, low) / threshold - 1, 0), 1)
    distrust = _DISTRUST_PER_READING * mounting + _DISTRUST_PER_SURPRISE * beyond
    log_wander = memory.log_wander + distrust - hours / _FORGIVING_HOURS
    scatter = (clipped - memory.last) ** 2 / 2  # from one to the next, so that a bias does not count
    log_noise = memory.log_noise + used * _LEARNING * (scatter - _HARMLESS_SCATTER)
    return casadi.vertcat(
        casadi.if_else(surprised, alarm, timers[0]),
        cause,
        casadi.if_else(due, _REST_HOURS, timers[1]),
        due,
        is_out * casadi.fmax(memory.lifted + hours, 1e-9),
        (1 - beyond) * high,
        (1 - beyond) * low,
        casadi.if_else(used, clipped, memory.last),
        *(casadi.fmin(casadi.fmax(factor, 0), _MOST_LOG_FACTOR) for factor in (log_noise, log_wander)),
    )


def after_result(vector: Floats, alarm: float) -> Floats:
    """The memory after a laboratory result that surprised. The result itself has widened the belief."""
    memory = Memory.of(vector)
    return np.hstack(memory._replace(alarm=alarm, cause=0, rest=_REST_HOURS, due=0))


def is_alarmed(memory: Mapping[str, Floats]) -> bool:
    """From a belief's memory: whether a surprise still stands."""
    return bool(Memory.of(memory.get("surprise", calm_memory(0))).alarm > 0)


def hours_since_probes_surprised(memory: Mapping[str, Floats], tuning: Mapping[str, float]) -> float | None:
    """From a belief's memory. None unless the alarm of such a surprise still stands."""
    own = Memory.of(memory.get("surprise", calm_memory(0)))
    return float(tuning.get("surprise.alarm", 0) - own.alarm) if own.alarm > 0 and own.cause else None


def widening(system: System) -> Any:
    """(mean, variances, Q, memory, hours) -> the variance that each entry gains, beyond what Q gives it."""
    probes = [probe.name for probe in system.process.measurements]
    mean, variances, intensities = (casadi.SX.sym("v", system.size) for _ in range(3))
    vector, hours = casadi.SX.sym("memory", len(calm_memory(len(probes)))), casadi.SX.sym("hours")
    memory, gained = Memory.of(vector), []
    for state in system.process.states:
        entries = system.slices[state.name]
        own = memory.due * _added_variance(state, mean[entries], variances[entries], intensities[entries])
        if isinstance(state, ErrorState) and state.doubt.probe:
            own += casadi.expm1(memory.log_wander[probes.index(state.doubt.probe)]) * intensities[entries] * hours
        elif state.living and probes:
            own += _UNEXPLAINED * casadi.mmax(memory.log_wander) * hours * mean[entries] ** 2
        gained.append(own)
    return dense_function("widening", [mean, variances, intensities, vector, hours], [stack(gained)])


def _added_variance(state: State, mean: Expression, variance: Expression, intensity: Expression) -> Expression:
    """The variance that a surprise adds. A state with no process noise is declared exact, and stays so."""
    if isinstance(state, ErrorState):
        return casadi.fmin(_FORGOTTEN, casadi.fmax(_MOST_ERROR_VARIANCE - variance, 0))
    if state.living:
        return (_LIVING * mean) ** 2
    if state.adapted:
        return _FORGOTTEN * casadi.fmin(state.initial_variance, (_LIVING * mean) ** 2 + state.initial_variance / 4)
    return (intensity > 0) * (_OTHER * mean) ** 2 if state.minimum >= 0 and state.unit != "pH" else 0 * mean
