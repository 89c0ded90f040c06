"""The search of a calibration: differential evolution, then least squares. It always knows its best point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.fitting.intervals import covariance_of
from opcua_softsensor.fitting.observations import Method, Observations, Subject
from opcua_softsensor.fitting.predictor import Predict, Predictor
from opcua_softsensor.fitting.unknowns import Unknown, changes_at, starting_point
from opcua_softsensor.fitting.workers import Workers
from opcua_softsensor.numerics.series import correlation_time

PROBES_SHARE = 0.1  # of the weight of the results, in a fit that has harmed their estimate

_FIRST_WORTH = 30  # independent values that a probe is taken to give, until its residuals show better
_PULL = 0.1  # towards the start, so that what the data do not see stays there
_FAILURE_IN_SPREADS = 100
_FLOOR_IN_SPREADS = 1e-5
_STEP = 3e-4  # of a search range; well above the integration's own error
_MEMBERS_PER_UNKNOWN, _LEAST_MEMBERS = 6, 16
_AGREEMENT = 0.01  # the population has converged when its mean squares differ by this share
_SETTLED = 0.01  # in chi-square


@dataclass(frozen=True)
class Objective:
    """The sum over subjects of worth * log(mean square error), which no choice of units can change.

    A laboratory quantity's mean square counts its noise too, so that fitting a few results exactly gains little.
    Where that noise grows with the value, the errors are evened out first, or the largest results would decide alone.
    """

    observations: Observations
    groups: tuple[Integers, ...]  # the rows of each subject that has any
    floors: Floats
    worths: Floats
    failure: Floats  # the error that stands for a failed prediction, for each row
    evening: Floats  # the factor on each row's error

    @classmethod
    def of(cls, observations: Observations, weights: Floats, worth: float) -> "Objective":
        """Every probe is worth the same, and a laboratory quantity its number of results."""
        present = np.unique(observations.subject)
        groups = tuple(np.flatnonzero(observations.subject == subject) for subject in present)
        failure, floors, worths = np.empty(len(observations)), [], []
        evening = np.ones(len(observations))
        for rows in groups:
            measured, noise = observations.measured[rows], observations.noise[rows].mean()
            if observations.noise[rows].all():
                evening[rows] = np.sqrt(noise / observations.noise[rows])
            spread = measured.std() + 0.01 * np.abs(measured).mean() + np.sqrt(noise) or 1.0
            failure[rows] = _FAILURE_IN_SPREADS * spread
            floors.append(noise + (_FLOOR_IN_SPREADS * spread) ** 2)
            worths.append(len(rows) if noise else min(len(rows), worth))
        return cls(observations, groups, np.array(floors), np.array(worths) * weights[present], failure, evening)

    def errors(self, predicted: Floats) -> Floats:
        errors = (predicted - self.observations.measured) * self.evening
        return np.where(np.isnan(errors), self.failure, np.clip(errors, -self.failure, self.failure))

    def cost(self, errors: Floats) -> float:
        return float(self.worths @ np.log(self._mean_squares(errors)))

    def scales(self, errors: Floats) -> Floats:
        """Weights of a sum of squares that touches the cost here and lies above it elsewhere."""
        scales = np.empty(len(errors))
        for rows, worth, mean_square in zip(self.groups, self.worths, self._mean_squares(errors), strict=True):
            scales[rows] = np.sqrt(worth / len(rows) / mean_square)
        return scales

    def _mean_squares(self, errors: Floats) -> Floats:
        return np.array([np.mean(errors[rows] ** 2) for rows in self.groups]) + self.floors


def weights_of(subjects: Sequence[Subject], given: Mapping[str, float]) -> Floats:
    labels = [subject.label for subject in subjects]
    weights = np.ones(len(labels))
    for name, weight in given.items():
        label = name if name in labels else f"lab.{name}"
        if label not in labels:
            raise InputError(f"`weights`: {unknown('probe or laboratory quantity', name, labels)}")
        if not 0 <= weight <= 1e6:
            raise InputError(f"`weights`: that of {name} must be from 0 to 1000000.")
        weights[labels.index(label)] = weight
    return weights


def series_of(observations: Observations) -> list[Integers]:
    """The rows of each subject in each run."""
    cuts = np.flatnonzero(np.diff(observations.run) | np.diff(observations.subject)) + 1
    return np.split(np.arange(len(observations)), cuts) if len(observations) else []


class Search:
    def __init__(self, workers: Workers, unknowns: Sequence[Unknown], weights: Floats) -> None:
        self._workers, self._unknowns, self._weights = workers, unknowns, weights
        self._predictor: Predictor = workers.predictor
        self._start = starting_point(unknowns)
        self._worth = float(_FIRST_WORTH)
        self.best = self._start
        self.evaluations = 0

    def evolve(self, method: Method, generations: int, seed: int) -> None:
        self._begin(method)
        count, random = len(self.best), np.random.default_rng(seed)
        members = qmc.LatinHypercube(count, seed=random).random(max(_LEAST_MEMBERS, _MEMBERS_PER_UNKNOWN * count))
        # A third begin near the configured values, which are seldom as bad as a guess.
        near = slice(len(members) // 3)
        members[near] = self.best + (members[near] - self.best) / 4
        members[0] = self.best
        last = self.evaluations + (generations + 1) * len(members)

        def costs(points: Floats) -> Floats:
            found = [cost for cost, _ in self._try(points.T)]
            self._workers.progress.show("Searching", 1 - (last - self.evaluations) / ((generations + 1) * len(members)))
            return np.array(found)

        optimize.differential_evolution(
            costs, [(0, 1)] * count, maxiter=generations, init=members, recombination=0.9, seed=random, polish=False,
            tol=0, atol=_AGREEMENT * self._objective.worths.sum(), vectorized=True, updating="deferred",
        )  # fmt: skip

    def polish(self, method: Method, steps: int, stage: str) -> None:
        """One weighted least-squares fit from the best point."""
        self._begin(method)
        scales, root, first = self._objective.scales(self._errors), np.sqrt(_PULL), self.evaluations
        origin, known = self.best, {self.best.tobytes(): self._errors}

        # SciPy sizes its first step by the length of the starting vector, so that is made 1 in each entry.
        def errors_at(shifted: Floats) -> tuple[Floats, Floats]:
            point = np.clip(origin + (shifted - 1), 0, 1)
            if point.tobytes() not in known:
                known.clear()
                known[point.tobytes()] = self._try(point[None])[0][1]
            return point, known[point.tobytes()]

        def residuals(shifted: Floats) -> Floats:
            point, errors = errors_at(shifted)
            return np.concatenate([scales * errors, root * (point - self._start)])

        def jacobian(shifted: Floats) -> Floats:
            self._workers.progress.show(stage, min(1, (self.evaluations - first) / (steps * (len(origin) + 1))))
            return np.vstack([scales[:, None] * self._slopes(*errors_at(shifted)), root * np.eye(len(origin))])

        optimize.least_squares(
            residuals, np.ones(len(origin)), jacobian, (1 - origin, 2 - origin), x_scale=5.0,
            ftol=_SETTLED / self._objective.worths.sum(), xtol=1e-6, max_nfev=steps,
        )  # fmt: skip

    def reweigh(self) -> None:
        """Let the probes be worth as many independent values as their residuals hold, on average."""
        observations = self._objective.observations
        counts = dict.fromkeys(observations.subject[observations.noise == 0].tolist(), 0.0)
        for rows in series_of(observations):
            if (subject := int(observations.subject[rows[0]])) in counts:
                counts[subject] += len(rows) / correlation_time(self._errors[rows])
        if counts:
            self._worth = max(_FIRST_WORTH, float(np.exp(np.mean(np.log(list(counts.values()))))))

    def favour_results(self) -> bool:
        """Let all probes together be worth a tenth of the laboratory results. False if one of the two has no data."""
        observations = self._objective.observations
        counted = self._weights[observations.subject] > 0
        results = int((counted & (observations.noise > 0)).sum())
        probes = len(np.unique(observations.subject[counted & (observations.noise == 0)]))
        if results and probes:
            self._worth = PROBES_SHARE * results / probes
        return bool(results and probes)

    def covariance(self) -> tuple[Floats, Floats]:
        """Of the best point, with each entry's degrees of freedom."""
        self._workers.progress.show("Finding the intervals", 0)
        observations, scales = self._objective.observations, self._objective.scales(self._errors)
        jacobian = scales[:, None] * self._slopes(self.best, self._errors)
        offsets = np.cumsum([0, *(len(run.cycles) for run in self._predictor.dataset.runs)])
        moments = offsets[observations.run] + observations.row
        series = [rows for rows in series_of(observations) if scales[rows[0]]]
        floors = (scales * self._objective.evening) ** 2 * observations.noise
        return covariance_of(jacobian, scales * self._errors, floors, series, moments, _PULL)

    def _begin(self, method: Method) -> None:
        self._task = Predict(method)
        self._objective = Objective.of(self._predictor.observations[method], self._weights, self._worth)
        self._least = np.inf
        self._try(self.best[None])

    def _try(self, points: Floats) -> list[tuple[float, Floats]]:
        """The cost and the errors of each point."""
        found = []
        predictions = self._workers.map(self._task, [changes_at(self._unknowns, point) for point in points])
        for point, prediction in zip(points, predictions, strict=True):
            errors = self._objective.errors(prediction.value)
            cost = self._objective.cost(errors) + _PULL * float(((point - self._start) ** 2).sum())
            if cost < self._least:
                self.best, self._least, self._errors = point.copy(), cost, errors
            found.append((cost, errors))
            self.evaluations += 1
        return found

    def _slopes(self, point: Floats, errors: Floats) -> Floats:
        steps = np.where(point > 0.5, -_STEP, _STEP)
        task, points = self._task, list(point + np.diag(steps))
        if task.method.ahead is not None:
            task = task.gated_as(task(self._predictor, changes_at(self._unknowns, point)))
            points.append(point)
        predictions = self._workers.map(task, [changes_at(self._unknowns, own) for own in points])
        moved = np.column_stack([self._objective.errors(prediction.value) for prediction in predictions])
        self.evaluations += len(points)
        if len(points) > len(point):
            moved, errors = moved[:, :-1], moved[:, -1]
        failed = (np.abs(moved) >= self._objective.failure[:, None]) | (np.abs(errors) >= self._objective.failure)[
            :, None
        ]
        return np.where(failed, 0, (moved - errors[:, None]) / steps)
