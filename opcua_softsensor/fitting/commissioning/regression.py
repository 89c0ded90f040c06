"""Least squares in few runs of the model: Gauss-Newton steps, each tried at several dampings at once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.fitting.unknowns import Unknown, changes_at, starting_point

Predictions = Callable[[Sequence[Mapping[str, float]]], Iterable[Floats]]

_STEP = 0.01  # of a search range: long enough that the filter's own small jumps do not pass for a slope
_DAMPINGS = ((0.003, 0.1), (1.0, 10.0))  # times the information's diagonal; the second pair if the first fails
_FAR = 3.0  # root mean squares, beyond which an error counts in proportion and not squared
_FAILURE = 1000.0  # the error of a prediction that failed
_SETTLED = 0.3  # in chi-square


@dataclass(frozen=True)
class Target:
    """What is to be met. Errors are in `scales`; a group's rows are together worth `worth` independent values."""

    measured: Floats
    scales: Floats
    groups: Integers
    worth: float
    floor: float  # the mean square error below which a better fit is only one of noise


class Point(NamedTuple):
    place: Floats  # in the unit cube of the unknowns
    errors: Floats


class Regression:
    """Minimises the sum over groups of worth * log(mean square error), with a normal prior of `doubt` on each place.

    Every row is always predicted, so one Jacobian serves the fits to any choice of rows.
    """

    def __init__(self, predictions: Predictions, unknowns: Sequence[Unknown], target: Target, doubt: float) -> None:
        self._predictions, self._unknowns, self._target, self._doubt = predictions, unknowns, target, doubt
        self._slopes: Floats | None = None
        self.start = self.best = self._try([starting_point(unknowns)])[0]

    @property
    def predicted(self) -> Flags:
        """The rows that have a prediction at the start. The others lie where there is no estimate."""
        return np.abs(self.start.errors) < _FAILURE

    def values(self, point: Point) -> dict[str, float]:
        return changes_at(self._unknowns, point.place)

    def fit(self, rows: Flags, steps: int, show: Callable[[float], None]) -> Point:
        """From the best point so far, which it moves."""
        for step in range(steps):
            show(step / steps)
            before = self.best
            self._slopes = self._slopes_at(before)
            self.best = self._step(before, rows)
            if self._cost(before, rows) - self._cost(self.best, rows) < _SETTLED:
                break
        return self.best

    def refit(self, rows: Flags, steps: int = 2) -> Point:
        """To other rows, by the last slopes. It leaves the best point as it is."""
        point = self.best
        for _ in range(steps):
            point = min(point, *self._try(self._moves(point, rows, (0.0,))), key=lambda one: self._cost(one, rows))
        return point

    def _step(self, point: Point, rows: Flags) -> Point:
        for dampings in _DAMPINGS:
            better = min(self._try(self._moves(point, rows, dampings)), key=lambda one: self._cost(one, rows))
            if self._cost(better, rows) < self._cost(point, rows):
                return better
        return point

    def _moves(self, point: Point, rows: Flags, dampings: Sequence[float]) -> list[Floats]:
        assert self._slopes is not None
        weights, place = self._weights(point.errors, rows)[0], point.place
        information = (self._slopes.T * weights) @ self._slopes + np.eye(len(place)) / self._doubt**2
        gradient = self._slopes.T @ (weights * point.errors) + (place - self.start.place) / self._doubt**2
        moves = []
        for damping in dampings:
            root = np.linalg.cholesky(information + damping * np.diag(np.diag(information)))
            moves.append(optimize.lsq_linear(root.T, -np.linalg.solve(root, gradient), (-place, 1 - place), "bvls").x)
        return [np.clip(place + move, 0, 1) for move in moves]

    def _cost(self, point: Point, rows: Flags) -> float:
        return self._weights(point.errors, rows)[1] + float(
            (((point.place - self.start.place) / self._doubt) ** 2).sum()
        )

    def _weights(self, errors: Floats, rows: Flags) -> tuple[Floats, float]:
        """Those of a sum of squares with the cost's slope here, and the cost."""
        target, weights, cost = self._target, np.zeros(len(errors)), 0.0
        for group in np.unique(target.groups[rows]):
            own = rows & (target.groups == group)
            sizes, worth = np.abs(errors[own]), min(target.worth, own.sum())
            near = np.minimum(sizes, _FAR * np.sqrt(np.mean(sizes**2) + target.floor))
            mean_square = float(np.mean(near * (2 * sizes - near))) + target.floor
            weights[own] = worth / own.sum() / mean_square * np.where(sizes > near, near / np.maximum(sizes, 1e-30), 1)
            cost += worth * np.log(mean_square)
        return weights, cost

    def _slopes_at(self, point: Point) -> Floats:
        steps = np.where(point.place > 0.5, -_STEP, _STEP)
        moved = np.column_stack([one.errors for one in self._try(list(point.place + np.diag(steps)))])
        failed = (np.abs(moved) >= _FAILURE) | (np.abs(point.errors) >= _FAILURE)[:, None]
        return np.where(failed, 0, (moved - point.errors[:, None]) / steps)

    def _try(self, places: Sequence[Floats]) -> list[Point]:
        predictions = self._predictions([changes_at(self._unknowns, place) for place in places])
        errors = ((predicted - self._target.measured) / self._target.scales for predicted in predictions)
        limited = (np.nan_to_num(np.clip(own, 1 - _FAILURE, _FAILURE - 1), nan=_FAILURE) for own in errors)
        return list(map(Point, places, limited))
