"""Watching each probe's innovations for a model that no longer fits, and its readings for a freeze."""

from functools import cache

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Flags, Floats, Integers, first
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Finding
from opcua_softsensor.estimators.interface import Results
from opcua_softsensor.numerics.calls import BUILDING, Scan, dense_function

# Page's cumulative sums, each as (allowance, clip, threshold) in standard deviations: one for a bias of 0.2 and one
# for a bias of 1. The thresholds give a right model about one false alarm in ten million readings.
_BIAS_TESTS = ((0.1, 2.0, 61.0), (0.5, 3.0, 16.0))
_SPREAD_THRESHOLD = 16.0  # log likelihood ratio of innovations twice as wide as they should be
_INCREDIBLE = 6.0  # one reading that is used though this far off is evidence enough
# Shares of the threshold. The cap lets an alarm end soon after its cause; the gap keeps it from chattering.
_CAP, _CLEAR = 1.1, 0.75
# A wrong model's bias passes through zero while its estimate is far off. So a misfit outlasts its evidence by this
# share of the readings for which it stood, up to a limit.
_LINGERING, _LONGEST_LINGERING = 0.25, 1440

_EXPECTED_CHANGE_IN_SD = 3.0
_NOISE_IN_SPANS = 0.01  # for an estimator that states none

_SUMS = 2 * len(_BIAS_TESTS) + 1
_ALARM, _MISFIT, _FROZEN, _READING, _SINCE, _ORIGIN, _EXPECTED = range(_SUMS, _SUMS + 7)
_MEMORY = _EXPECTED + 1


class Monitor:
    def __init__(self, probes: tuple[Signal, ...], tests_fit: bool = True) -> None:
        """A filter with full uncertainty answers a misfit itself, and needs no test of it here."""
        self._count, self._tests_fit = len(probes), tests_fit
        spans = [probe.quantity.span[1] - probe.quantity.span[0] for probe in probes]
        self._constants = np.array([*(probe.frozen_after for probe in probes), *spans], dtype=float)

    def start(self) -> Floats:
        memory = np.zeros((self._count, _MEMORY))
        memory[:, _READING] = np.finfo(float).max  # no reading equals it
        return memory.ravel()

    def thawed(self, watch: Floats, readings: Floats) -> Floats:
        """The readings, without those of a frozen probe until it changes."""
        memory = watch.reshape(self._count, _MEMORY)
        for probe in memory[:, _FROZEN].nonzero()[0]:
            readings = readings.copy()
            column = readings[:, probe]
            column[: first(~np.isnan(column) & (column != memory[probe, _READING]))] = np.nan
        return readings

    def any_frozen(self, watches: Floats) -> Flags:
        """For each row of memories."""
        return np.asarray(watches[:, _FROZEN::_MEMORY].any(axis=1))

    def frozen_since(self, before: Floats, watches: Floats) -> Floats:
        """One row: for each probe that froze in the last of these rows, since when it has not changed; else NaN."""
        earlier, last = (
            one.reshape(self._count, _MEMORY) for one in (watches[-2] if len(watches) > 1 else before, watches[-1])
        )
        return np.where(last[:, _FROZEN] > earlier[:, _FROZEN], last[:, _SINCE], np.nan)[None]

    def run(
        self,
        watch: Floats,
        times: Integers,
        readings: Floats,
        measured: Floats,
        results: Results,
        unusable: Integers,
        dead_band: Floats,
    ) -> tuple[Floats, Integers, int]:
        """The memory and findings after each row, and the first row at which a probe froze, or else the length.

        `readings` are as they came, and `measured` the same in the model's unit. `unusable` is 0 for a sound probe.
        A `watch` with rows is of as many reactors, with a cycle each.
        """
        if not self._count:
            return np.empty((len(times), 0)), np.empty((len(times), 0), np.int64), len(times)
        columns = (readings, measured, results.predicted, results.innovation_sd, results.noise_sd, results.rejected)
        rows = np.concatenate(
            [times[:, None], *columns, unusable + (not self._tests_fit), dead_band], axis=1, dtype=float
        )
        memories, report = _scan(self._count)(watch, rows, self._constants)
        return memories, report[:, 1:].astype(np.int64), first(report[:, 0] > 0)


@cache
def _scan(count: int) -> Scan:
    with BUILDING:
        memory, time = casadi.SX.sym("memory", _MEMORY, count), casadi.SX.sym("time")
        row, constants = casadi.SX.sym("row", count, 8), casadi.SX.sym("constants", count, 2)
        following, findings, froze = [], [], casadi.SX(0)
        for probe in range(count):
            reading, measured, predicted, sd, noise, rejected, unusable, dead_band = casadi.horzsplit(row[probe, :])
            own, innovation = memory[:, probe], measured - predicted
            used = _is_number(innovation) * (1 - rejected)
            # A dead band is in the unit that the probe reads in, and the prediction in the model's.
            band = casadi.if_else(
                casadi.fabs(measured * reading) > 0, dead_band * casadi.fabs(measured / reading), dead_band
            )
            limits = casadi.horzcat(constants[probe, :], band)
            frozen, *freeze = _freeze(own, time, reading, predicted, innovation, sd, noise, used, limits)
            # What a lost, idle or frozen probe said before says nothing of the model now.
            evidence = casadi.if_else(unusable + frozen > 0, 0, _evidence(own, innovation / sd, used))
            misfit = evidence[_MISFIT] > 0
            following += [evidence, frozen, *freeze]
            findings.append(
                casadi.if_else(frozen, Finding.FROZEN.value, casadi.if_else(misfit, Finding.MISFIT.value, rejected))
            )
            froze = casadi.fmax(froze, frozen - own[_FROZEN])
        arguments = [casadi.vec(memory), casadi.vertcat(time, casadi.vec(row)), casadi.vec(constants)]
        return Scan(dense_function("watch", arguments, [casadi.vertcat(*following), casadi.vertcat(froze, *findings)]))


def _is_number(value: Expression) -> Expression:
    return casadi.fabs(value) < np.inf


def _evidence(memory: Expression, score: Expression, used: Expression) -> Expression:
    """Each sum as a share of its threshold, whether their alarm stands, and for how many readings the misfit will."""
    steps = [
        (sign * casadi.fmin(casadi.fmax(score, -clip), clip) - allowance) / threshold
        for allowance, clip, threshold in _BIAS_TESTS
        for sign in (1, -1)
    ]
    wider = (3 / 8 * score**2 - np.log(2)) / _SPREAD_THRESHOLD
    steps.append(casadi.if_else(casadi.fabs(score) > _INCREDIBLE, _CAP, wider))
    moved = casadi.fmin(casadi.fmax(memory[:_SUMS] + casadi.vertcat(*steps), 0), _CAP)
    alarm = casadi.mmax(moved) > casadi.if_else(memory[_ALARM], _CLEAR, 1)
    misfit = casadi.fmin(casadi.fmax(memory[_MISFIT] + casadi.if_else(alarm, _LINGERING, -1), 0), _LONGEST_LINGERING)
    return casadi.if_else(used * _is_number(score), casadi.vertcat(moved, alarm, misfit), memory[:_FROZEN])


def _freeze(
    memory: Expression,
    time: Expression,
    reading: Expression,
    predicted: Expression,
    innovation: Expression,
    sd: Expression,
    noise: Expression,
    used: Expression,
    constants: Expression,
) -> list[Expression]:
    """Frozen: the same reading for too long, though the model's own motion has carried the prediction clearly away.

    The origin moves with each correction, so that the filter's following of a stuck reading does not hide that motion.
    """
    present = _is_number(reading) * _is_number(predicted)
    changed = present * casadi.ne(reading, memory[_READING])
    pull = casadi.if_else(used * _is_number(sd), (1 - (noise / sd) ** 2) * innovation, 0)
    origin = casadi.if_else(changed, predicted, memory[_ORIGIN])
    least = casadi.if_else(noise > 0, noise, _NOISE_IN_SPANS * constants[1]) * _EXPECTED_CHANGE_IN_SD
    least += _EXPECTED_CHANGE_IN_SD * constants[2]  # a logger with a dead band shows no smaller change
    expected = (1 - changed) * casadi.fmax(memory[_EXPECTED], present * (casadi.fabs(predicted - origin) > least))
    since = casadi.if_else(changed, time, memory[_SINCE])
    frozen = (1 - changed) * casadi.fmax(memory[_FROZEN], present * expected * (time - since >= constants[0]))
    return [frozen, casadi.if_else(changed, reading, memory[_READING]), since, origin + pull, expected]
