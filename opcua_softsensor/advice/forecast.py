"""The forecast: the estimator runs on with no readings, and the spread of the inputs is added to its band."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from opcua_softsensor.advice.inputs import STEP, Scenarios
from opcua_softsensor.arrays import Flags, Floats, Integers, Rows, first
from opcua_softsensor.estimators.interface import BAND_IN_SD, Belief, Estimator, Frames, Jump, Projector, Results
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import HOUR

STEPS_AT_ONCE = 16 * HOUR // STEP  # a block that the kernels take in one call


@dataclass(frozen=True)
class Plan:
    """What is known of the future, by time. An input's value, in the model's unit, holds from its time on."""

    inputs: Mapping[int, Sequence[tuple[int, float]]] = field(default_factory=dict)  # by column, in the order of time
    events: Sequence[tuple[int, Jump]] = ()

    @property
    def times(self) -> list[int]:
        return [time for changes in (*self.inputs.values(), self.events) for time, _ in changes]


@dataclass(frozen=True)
class Course(Rows):
    """A row for each time, starting with the present, and a column for each estimate."""

    times: Integers
    value: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    sd_with_probes: Floats  # what the estimate's own will be by then, as the probes go on reading

    def at(self, times: Integers, part: str, column: int) -> Floats:
        """NaN beyond its end."""
        return np.asarray(np.interp(times, self.times, getattr(self, part)[:, column], right=np.nan))


class ForecastError(Exception):
    """The model cannot be run any further."""


class Forecasting:
    """One forecast in the making. `probes` are those that will go on reading; with none, that run is spared."""

    def __init__(
        self, estimator: Estimator, belief: Belief, tuning: Tuning, scenarios: Scenarios, plan: Plan, probes: Flags
    ) -> None:
        self._estimator, self._tuning, self._scenarios, self._plan = estimator, tuning, scenarios, plan
        self._probes = probes
        self._runner = estimator.rough if isinstance(estimator, Projector) else estimator
        self._blind = self._reading = belief
        self._others = [belief] * len(scenarios.values) if len(scenarios.values) > 1 else []
        self._limits = np.array([(one.minimum, one.maximum) for one in estimator.estimates]).T

    def parts(self, least: int, most: int, step: int, stride: int) -> Iterator[Course]:
        """The present, and then stretch after stretch, so that the caller can stop once it has its answers."""
        start = self._scenarios.start
        self._enter(start)
        now = self._estimator.describe(self._blind, self._tuning)
        yield from self._checked(np.array([start]), now, np.zeros_like(now.sd), now.sd)
        stops = {least, most, *(time for time in self._plan.times if start < time < most)}
        times = np.union1d(np.arange(start + step, most, step), list(stops))
        cuts = {0, *(times.searchsorted(list(stops)) + 1).tolist()}
        for begin, end in pairwise(sorted(cuts)):
            for row in range(begin, end, stride):
                yield from self._run(times[row : min(row + stride, end)])
            self._enter(int(times[end - 1]))

    def _run(self, times: Integers) -> Iterator[Course]:
        estimator, tuning, frames = self._estimator, self._tuning, self._frames(times)
        self._blind, results = self._runner.run(self._blind, frames[0], tuning)
        sd_with_probes = results.sd
        if self._probes.any():
            # A covariance does not depend on what the readings are, so the predicted ones will do.
            expected = replace(frames[0], measurements=np.where(self._probes, results.predicted, np.nan))
            self._reading, corrected = self._runner.run(self._reading, expected, tuning)
            sd_with_probes = np.fmin(corrected.sd, results.sd)
        spread = np.zeros_like(results.value)
        if self._others:
            project = estimator.project if isinstance(estimator, Projector) else _values_of(estimator)
            runs = [project(belief, own, tuning) for belief, own in zip(self._others, frames, strict=True)]
            self._others, values = [belief for belief, _ in runs], np.array([values for _, values in runs])
            spread = np.sqrt(self._scenarios.weight * np.sum((values[1:] - values[0]) ** 2, axis=0))
        yield from self._checked(times, results, spread, sd_with_probes)

    def _checked(self, times: Integers, results: Results, spread: Floats, sd_with_probes: Floats) -> Iterator[Course]:
        value, reach = results.value, BAND_IN_SD * spread
        with np.errstate(all="ignore"):
            lower = np.maximum(value - np.hypot(value - results.lower, reach), self._limits[0])
            upper = np.minimum(value + np.hypot(results.upper - value, reach), self._limits[1])
            course = Course(times, value, np.hypot(results.sd, spread), lower, upper, sd_with_probes)
            sound = first(results.failed | ~np.isfinite(value + course.sd).all(axis=1))
        if sound:
            yield course[:sound]
        if sound < len(times):
            reason = results.reason[sound] if results.failed[sound] else None
            raise ForecastError(reason or "the model's equations gave a value that is not finite")

    def _frames(self, times: Integers) -> list[Frames]:
        inputs = self._scenarios.at(times)
        for column, changes in self._plan.inputs.items():
            for time, value in changes:
                inputs[:, times > time, column] = value
        unread = np.full((len(times), len(self._probes)), np.nan)
        return [Frames(times, own, own, own, own, unread, np.zeros(unread.shape, np.int64)) for own in inputs]

    def _enter(self, now: int) -> None:
        for event in (event for time, event in self._plan.events if time == now):
            beliefs = (self._blind, self._reading, *self._others)
            self._blind, self._reading, *self._others = (
                self._estimator.enter(belief, event, self._tuning)[0] for belief in beliefs
            )


def _values_of(estimator: Estimator) -> Callable[[Belief, Frames, Tuning], tuple[Belief, Floats]]:
    def project(belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Floats]:
        belief, results = estimator.run(belief, frames, tuning)
        return belief, results.value

    return project
