"""Maximum likelihood of the innovations, by Fisher's scoring. It always knows its best point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.fitting.observations import Method
from opcua_softsensor.fitting.predictor import Predict, Prediction
from opcua_softsensor.fitting.unknowns import SHARES, VARIANCES, Unknown, changes_at, starting_point
from opcua_softsensor.fitting.workers import Workers

# Beyond this many standard deviations the normal density gives way to a power law, so that a spike counts as no more.
_TAIL = 4.0
_FAILURE = 1e3  # the cost of an observation that could not be predicted
# The start is believed to within a factor of 30 for a variance, and within half its range for anything else.
_DOUBT_IN_LOG, _DOUBT_IN_RANGES = 3.4, 0.5
_STEP_IN_DOUBTS = 0.005
_DAMPINGS = (0.0, 0.03, 1.0)  # times the information's diagonal
_LENGTHS = (0.25, 1.0, 2.5)
_SETTLED = 0.02


class Candidate(NamedTuple):
    point: Floats
    cost: float  # minus the log likelihood
    prediction: Prediction


def costs_of(measured: Floats, prediction: Prediction) -> Floats:
    """Minus the log likelihood of each observation."""
    with np.errstate(all="ignore"):
        size = np.abs(measured - prediction.value) / prediction.sd
        tail = _TAIL**2 * np.log(np.maximum(size, _TAIL) / _TAIL)
        costs = np.log(prediction.sd * np.sqrt(2 * np.pi)) + np.minimum(size, _TAIL) ** 2 / 2 + tail
    return np.where(np.isfinite(costs), costs, _FAILURE)


class Likelihood:
    def __init__(self, workers: Workers, unknowns: Sequence[Unknown], weights: Floats) -> None:
        self._workers, self._unknowns, self._subject_weights = workers, unknowns, weights
        self.start = starting_point(unknowns)
        self.doubts = np.array([_doubt(entry) for entry in unknowns])
        self.best = self.start
        self.information = np.zeros((len(unknowns),) * 2)
        self.evaluations = 0

    def use(self, method: Method) -> Candidate:
        """Returns the best point under this method."""
        observations = self._workers.predictor.observations[method]
        self._task, self._measured = Predict(method), observations.measured
        self._weights = self._subject_weights[observations.subject]
        self._least = np.inf
        return self.try_points(self.best[None])[0]

    def try_points(self, points: Floats, keep: bool = True) -> list[Candidate]:
        candidates = []
        predictions = self._workers.map(self._task, [changes_at(self._unknowns, point) for point in points])
        for point, prediction in zip(points, predictions, strict=True):
            candidates.append(Candidate(point, float(self._weights @ costs_of(self._measured, prediction)), prediction))
            if keep and self.penalised(candidates[-1]) < self._least:
                self.best, self._least = point, self.penalised(candidates[-1])
            self.evaluations += 1
        return candidates

    def penalised(self, current: Candidate) -> float:
        return current.cost + float((((current.point - self.start) / self.doubts) ** 2).sum()) / 2

    def climb(self, current: Candidate, steps: int, stage: str, free: Flags | None = None) -> Candidate:
        """Only `free` entries move."""
        moving = np.arange(len(self.start)) if free is None else np.flatnonzero(free)
        for step in range(steps if len(moving) else 0):
            self._workers.progress.show(stage, step / steps)
            gradient, information = self._score(current, moving)
            self.information[np.ix_(moving, moving)] = information
            points = np.tile(current.point, (len(_DAMPINGS) + len(_LENGTHS) - 1, 1))
            points[:, moving] += self._moves(current.point, moving, gradient, information)
            better = min(self.try_points(np.clip(points, 0, 1)), key=self.penalised)
            if self.penalised(better) >= self.penalised(current):
                shorter = current.point + np.outer([0.06, 0.015], points[0] - current.point)
                better = min(self.try_points(np.clip(shorter, 0, 1)), key=self.penalised)
            gained = self.penalised(current) - self.penalised(better)
            current = better if gained > 0 else current
            if gained < _SETTLED:
                break
        return current

    def _score(self, current: Candidate, moving: np.ndarray) -> tuple[Floats, Floats]:
        """The gradient of the cost and Fisher's information, from how each innovation and its spread respond."""
        steps = (np.where(current.point > 0.5, -_STEP_IN_DOUBTS, _STEP_IN_DOUBTS) * self.doubts)[moving]
        points = current.point + steps[:, None] * np.eye(len(current.point))[moving]
        candidates = [changes_at(self._unknowns, point) for point in (current.point, *points)]
        (value, sd, *_), *moved = self._workers.map(self._task.gated_as(current.prediction), candidates)
        self.evaluations += len(candidates)
        with np.errstate(all="ignore"):
            scores = _finite((self._measured - value) / sd)
            shifts = _finite(np.column_stack([(other.value - value) / sd for other in moved])) / steps
            widenings = _finite(np.column_stack([np.log(other.sd / sd) for other in moved])) / steps
        trust = np.minimum(1, (_TAIL / np.maximum(np.abs(scores), _TAIL)) ** 2)
        weights = self._weights
        gradient = (weights * (1 - trust * scores**2)) @ widenings - (weights * trust * scores) @ shifts
        return gradient, 2 * (widenings.T * weights) @ widenings + (shifts.T * weights * trust) @ shifts

    def _moves(self, point: Floats, moving: np.ndarray, gradient: Floats, information: Floats) -> list[Floats]:
        """Newton steps of several lengths and dampings, each within the limits and within one doubt."""
        doubts, place = self.doubts[moving], point[moving]
        gradient = gradient + (place - self.start[moving]) / doubts**2
        bounds = np.maximum(-place, -doubts), np.minimum(1 - place, doubts)
        moves = []
        for damping in _DAMPINGS:
            root = np.linalg.cholesky(information + np.diag(doubts**-2.0 + (damping + 1e-10) * np.diag(information)))
            moves.append(optimize.lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x)
        return [*moves, *(length * moves[0] for length in _LENGTHS if length != 1)]


def _doubt(entry: Unknown) -> float:
    if entry.group in (*VARIANCES, *SHARES) and entry.low > 0:
        doubt = _DOUBT_IN_LOG / 2 if entry.group in SHARES else _DOUBT_IN_LOG
        return min(_DOUBT_IN_RANGES, doubt / float(np.log(entry.high / entry.low)))
    return _DOUBT_IN_RANGES


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
