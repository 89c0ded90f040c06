"""The wrapper that smooths noisy inputs before any estimator sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats, first
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.harmonic import CARRY_SIZE, VARIANCES, Harmonic
from opcua_softsensor.estimators.interface import (
    BAND_IN_SD,
    Belief,
    Comparison,
    Entry,
    Estimator,
    Frames,
    Learnt,
    Results,
)
from opcua_softsensor.estimators.kalman.filter import KalmanFilter
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import HOUR


def filter_inputs(estimator: Estimator, names: Sequence[str]) -> Estimator:
    """Put the harmonic filter on each named input. The result smooths and forecasts if the estimator does."""
    if not names:
        return estimator
    return _FilteredKalman(estimator, names) if isinstance(estimator, KalmanFilter) else _Filtered(estimator, names)


class _Filtered:
    """A belief is the inner estimator's, with each filter's carry in its memory."""

    def __init__(self, inner: Estimator, names: Sequence[str]) -> None:
        inputs = {entry.name: entry for entry in inner.process.inputs}
        names = list(dict.fromkeys(names))
        for name in names:
            if name not in inputs:
                raise InputError(unknown("input", name, inputs))
        self._inner = inner
        self._columns = [list(inputs).index(name) for name in names]
        self._keys = [f"harmonic.{name}" for name in names]
        self._filters = [Harmonic(inputs[name]) for name in names]
        added = [estimate for harmonic in self._filters for estimate in harmonic.estimates]
        for name in {estimate.name for estimate in added} & {estimate.name for estimate in inner.estimates}:
            raise InputError(f"the input filter needs the name '{name}', which the model already uses.")
        self._least, self._greatest = np.array([(estimate.minimum, estimate.maximum) for estimate in added]).T

        self.process, self.state_names = inner.process, inner.state_names
        self.laboratory, self.events = inner.laboratory, inner.events
        self.estimates = (*inner.estimates, *added)
        self.tunables = (*inner.tunables, *(entry for harmonic in self._filters for entry in harmonic.tunables))

    def start(self, tuning: Tuning) -> Belief:
        return self._join(self._inner.start(tuning), np.array([harmonic.start(tuning) for harmonic in self._filters]))

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        inner, before = self._split(belief)
        carries = self._follow(before, belief.time, frames, tuning)
        inner, results = self._inner.run(inner, self._smoothed(frames, carries), tuning)
        return self._join(inner, carries[-1] if len(carries) else before), self._extend(results, carries)

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        inner, carries = self._split(belief)
        inner, comparisons = self._inner.enter(inner, entry, tuning)
        return self._join(inner, carries), comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        inner, carries = self._split(belief)
        return self._extend(self._inner.describe(inner, tuning), carries[None])

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return self._inner.profiles(self._split(belief)[0], tuning)

    def _split(self, belief: Belief) -> tuple[Belief, Floats]:
        memory = dict(belief.memory)
        carries = np.array([memory.pop(key) for key in self._keys])
        return replace(belief, memory=memory), carries

    def _join(self, inner: Belief, carries: Floats) -> Belief:
        return replace(inner, memory={**inner.memory, **dict(zip(self._keys, carries.copy(), strict=True))})

    def _follow(self, before: Floats, time: int | None, frames: Frames, tuning: Tuning) -> Floats:
        """The carries, by frame and filter."""
        carries = np.empty((len(frames.times), *before.shape))
        if len(carries):
            hours = np.diff(frames.times, prepend=frames.times[0] if time is None else time) / HOUR
            for index, (harmonic, column) in enumerate(zip(self._filters, self._columns, strict=True)):
                carries[:, index] = harmonic.run(before[index], hours, frames.inputs[:, column], tuning)
        return carries

    def _smoothed(self, frames: Frames, carries: Floats) -> Frames:
        """The least and greatest values only widen, so that an observer's guarantee still covers the raw input."""
        values = np.clip(carries[:, :, 0], self._least[::2], self._greatest[::2])
        # A negative variance marks a filter that has had no reading yet.
        values[carries[:, :, VARIANCES.start] < 0] = np.nan
        inputs, final_inputs = frames.inputs.copy(), frames.final_inputs.copy()
        inputs[:, self._columns] = final_inputs[:, self._columns] = values
        least, greatest = np.fmin(frames.least_inputs, inputs), np.fmax(frames.greatest_inputs, inputs)
        return Frames(frames.times, inputs, least, greatest, final_inputs, frames.measurements, frames.ages)

    def _extend(self, results: Results, carries: Floats) -> Results:
        rows, count, _ = carries.shape
        mean = carries[:, :, :2].reshape(rows, 2 * count)
        sd = np.sqrt(np.abs(carries[:, :, VARIANCES])).reshape(rows, 2 * count)
        value, lower, upper = np.clip(
            [mean, mean - BAND_IN_SD * sd, mean + BAND_IN_SD * sd], self._least, self._greatest
        )
        added = {"value": value, "sd": sd, "lower": lower, "upper": upper}
        if isinstance(self, _FilteredKalman):  # a forecast starts from these
            added["states"] = carries.reshape(rows, count * CARRY_SIZE)
        return replace(results, **{name: np.hstack([getattr(results, name), more]) for name, more in added.items()})


class _FilteredKalman(_Filtered):
    """A Kalman filter also smooths, forecasts and learns."""

    def __init__(self, inner: KalmanFilter, names: Sequence[str]) -> None:
        super().__init__(inner, names)
        self._kalman = inner
        self.doubts, self.known, self.leading = inner.doubts, inner.known, inner.leading

    def smooth(self, belief: Belief, frames: Frames, entries: Mapping[int, Sequence[Entry]], tuning: Tuning) -> Results:
        """The inputs are filtered as in `run`, from the past alone."""
        inner, before = self._split(belief)
        carries = self._follow(before, belief.time, frames, tuning)
        results = self._kalman.smooth(inner, self._smoothed(frames, carries), entries, tuning)
        return self._extend(results, carries)

    def forecast(self, states: Floats, frames: Frames, ahead: int, tuning: Tuning) -> Floats:
        """The filters see only inputs, so one pass from the first usable row serves every row."""
        own = len(self._filters) * CARRY_SIZE
        start = first(np.asarray(np.isfinite(states[: len(frames)]).all(axis=1)))
        if start < min(len(states), len(frames)):
            before = states[start, -own:].reshape(-1, CARRY_SIZE)
            carries = self._follow(before, int(frames.times[start]), frames[start + 1 :], tuning)
            frames = self._smoothed(frames, np.concatenate([np.tile(before, (start + 1, 1, 1)), carries]))
        return self._kalman.forecast(states[:, :-own], frames, ahead, tuning)

    def learnt(self, belief: Belief, tuning: Tuning) -> tuple[Learnt, ...]:
        return self._kalman.learnt(self._split(belief)[0], tuning)

    def start_after(self, earlier: Belief, tuning: Tuning) -> Belief:
        return self._join(self._kalman.start_after(self._split(earlier)[0], tuning), self._split(self.start(tuning))[1])
