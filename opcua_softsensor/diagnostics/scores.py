"""Scores that are summed segment by segment: of innovations, of forecasts, and against a known truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.diagnostics.consistency import Consistency, assess
from opcua_softsensor.engine.cycles import Quality, Segment


class _Means:
    """Running means, one for each column, of the values that are numbers."""

    def __init__(self, columns: int) -> None:
        self.counts = np.zeros(columns, np.int64)
        self._sums = np.zeros(columns)

    def add(self, values: Floats) -> None:
        known = np.isfinite(values)
        self.counts += known.sum(axis=0)
        self._sums += np.where(known, values, 0).sum(axis=0)

    def add_squares(self, values: Floats) -> None:
        self.add(np.clip(values, -1e100, 1e100) ** 2)  # a model that runs alone may run away

    def root(self, column: int) -> float:
        return math.sqrt(self.of(column))

    def of(self, column: int) -> float:
        return float(self._sums[column] / self.counts[column]) if self.counts[column] else math.nan


@dataclass(frozen=True)
class InnovationScore:
    name: str
    unit: str
    count: int  # of the readings that were used
    rejected: int
    size: float  # their root mean square, in the probe's unit
    consistency: Consistency | None  # None without readings, or from an estimator that states no variance


@dataclass(frozen=True)
class ForecastScore:
    """Root-mean-square errors, both over the same readings."""

    name: str
    unit: str
    count: int
    error: float
    no_change: float


@dataclass(frozen=True)
class TruthScore:
    name: str
    unit: str
    error: float
    alone: float
    inside: float  # the share of cycles in which the bounds held the truth


class Innovations:
    def __init__(self, design: Design) -> None:
        self._probes = design.probes
        self._sizes = _Means(len(design.probes))
        self._rejected = np.zeros(len(design.probes), np.int64)
        self._scores: list[list[Floats]] = [[] for _ in design.probes]

    def add(self, segment: Segment) -> None:
        rejected = segment.outcomes.results.rejected
        self._rejected += rejected.sum(axis=0)
        self._sizes.add_squares(np.where(rejected, np.nan, segment.outcomes.innovations))
        for own, column in zip(self._scores, segment.outcomes.scores.T, strict=True):
            own.append(column[np.isfinite(column)])

    def scores(self) -> Iterator[InnovationScore]:
        for index, probe in enumerate(self._probes):
            scores = np.concatenate(self._scores[index])
            counts = int(self._sizes.counts[index]), int(self._rejected[index])
            consistency = assess(scores) if len(scores) else None
            yield InnovationScore(probe.name, probe.unit, *counts, self._sizes.root(index), consistency)


class Forecasts:
    def __init__(self, design: Design, ahead: int) -> None:
        self._design = design
        self._errors, self._changes = _Means(len(design.probes)), _Means(len(design.probes))
        self._pending = np.full((ahead, 2, len(design.probes)), np.nan)  # forecasts, and the readings of their time

    def add(self, segment: Segment, forecasts: Floats) -> Floats:
        """Takes the forecasts made at these rows, and returns those that were made for them."""
        inputs = len(self._design.inputs)
        latest = np.where(segment.cycles.quality[:, inputs:] == Quality.GOOD, segment.cycles.values[:, inputs:], np.nan)
        queue = np.concatenate([self._pending, np.stack([forecasts, latest], axis=1)])
        due, self._pending = queue[: len(forecasts)], queue[len(forecasts) :]
        errors = due - segment.cycles.readings[:, None]
        errors = np.where(np.isfinite(errors).all(axis=1, keepdims=True), errors, np.nan)
        self._errors.add_squares(errors[:, 0])
        self._changes.add_squares(errors[:, 1])
        return due[:, 0]

    def scores(self) -> Iterator[ForecastScore]:
        for index, probe in enumerate(self._design.probes):
            if count := int(self._errors.counts[index]):
                yield ForecastScore(probe.name, probe.unit, count, self._errors.root(index), self._changes.root(index))


class Errors:
    """Of the estimates, and of the model alone, against the truth."""

    def __init__(self, design: Design) -> None:
        self._estimates = design.estimator.estimates
        self._errors, self._alone, self._inside = (_Means(len(self._estimates)) for _ in range(3))

    def add(self, segment: Segment, values: Floats, truth: Floats) -> None:
        results, slack = segment.outcomes.results, 1e-9 * np.abs(truth)  # bounds of no width still hold an exact value
        inside = (results.lower - slack <= truth) & (truth <= results.upper + slack)
        self._errors.add_squares(values - truth)
        self._inside.add(np.where(np.isnan(values - truth), np.nan, inside))

    def add_alone(self, values: Floats, truth: Floats) -> None:
        self._alone.add_squares(values - truth)

    def scores(self) -> Iterator[TruthScore]:
        for index, estimate in enumerate(self._estimates):
            if self._errors.counts[index]:
                errors = self._errors.root(index), self._alone.root(index)
                yield TruthScore(estimate.name, estimate.unit, *errors, self._inside.of(index))
