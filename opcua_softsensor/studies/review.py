"""All that a report needs of a replay, gathered leg by leg in bounded memory."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.tuning import HOLD
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.logs.log import Series
from opcua_softsensor.runtime.cycles import Leg
from opcua_softsensor.runtime.recording import Recording
from opcua_softsensor.runtime.store import History, Record
from opcua_softsensor.studies import running_scores
from opcua_softsensor.studies.laboratory_scores import Foresight, LaboratoryScore, laboratory_scores, sound
from opcua_softsensor.studies.replay import Replay
from opcua_softsensor.studies.running_scores import ForecastScore, InnovationScore, TruthScore
from opcua_softsensor.studies.thinning import Buckets, bucket_width

ROWS = 1600


@dataclass(frozen=True)
class Review:
    """`alone`, `truth` and `forecasts` have the rows of `history`. Scores come from every cycle, before thinning."""

    recording: Recording
    history: History
    bucket: int | None  # the time that each pair of rows spans, if they are thinned
    is_smoothed: bool
    records: tuple[Record, ...]
    alone: Floats
    truth: Floats | None
    horizon: int | None
    forecasts: Floats | None
    qualities: tuple[int, ...]  # how many cycles were Good, Uncertain and Bad
    laboratory_scores: tuple[LaboratoryScore, ...]
    innovation_scores: tuple[InnovationScore, ...]
    forecast_scores: tuple[ForecastScore, ...]
    truth_scores: tuple[TruthScore, ...]


class _Thinned:
    """Columns over time, thinned as they come."""

    def __init__(self, width: int | None) -> None:
        self._width = width
        self._parts: list[tuple[Integers, Floats]] = []

    def add(self, times: Integers, values: Floats) -> None:
        self._parts.append(self._thin(times, values))

    def whole(self) -> Floats:
        times, values = zip(*self._parts, strict=True)
        return self._thin(np.concatenate(times), np.concatenate(values))[1]

    def _thin(self, times: Integers, values: Floats) -> tuple[Integers, Floats]:
        if self._width is None:
            return times, values
        buckets = Buckets(times, self._width)
        return buckets.times, buckets.extremes(values)


class Reviewer:
    """Give it each of the replay's legs in order, and then finish."""

    def __init__(self, replay: Replay, horizon: int | None = None) -> None:
        recording, design = replay.case.recording, replay.design
        span = recording.last_cycle - recording.first_cycle + design.cycle
        self._replay = replay
        self._horizon = horizon
        self._width = bucket_width(span, design.cycle, ROWS)
        self._truths = _truths(recording)
        self._history: list[History] = []
        self._truth, self._forecast = _Thinned(self._width), _Thinned(self._width)
        self._qualities = np.zeros(3, np.int64)
        self._foresight = Foresight(replay, replay.case.notes)
        self._innovations = running_scores.Innovations(design)
        self._forecasts = running_scores.Forecasts(design, min(horizon or 0, span) // design.cycle)
        self._errors = running_scores.Errors(design)

    def add(self, leg: Leg, forecasts: Floats | None = None) -> None:
        times = leg.outcomes.times
        self._history.append(self._thin(History.of(leg)))
        self._qualities += np.bincount(leg.outcomes.quality, minlength=3)
        self._foresight.add(leg)
        self._innovations.add(leg)
        if forecasts is not None:
            self._forecast.add(times, self._forecasts.add(leg, sound(leg, forecasts)))
        if self._truths:
            self._truth.add(times, truth := self._truth_at(times))
            self._errors.add(leg, sound(leg, leg.outcomes.results.value), truth)

    def laboratory_scores(self) -> tuple[LaboratoryScore, ...]:
        """Without the model alone, which takes a run of its own."""
        return tuple(laboratory_scores(self._replay, self._foresight))

    def forecast_scores(self) -> tuple[ForecastScore, ...]:
        return tuple(self._forecasts.scores())

    def finish(self, progress: Callable[[float], None] = lambda _: None, smoothed: Leg | None = None) -> Review:
        """Runs the model alone. A smoothed leg is what is then plotted; the scores stay those of the filter."""
        replay, notes = self._replay, self._replay.case.notes
        alone, foresight = self._run_alone(progress)
        return Review(
            replay.case.recording,
            self._thin(History.join(self._history) if smoothed is None else History.of(smoothed)),
            self._width,
            smoothed is not None,
            tuple(Record(note, replay.comparisons.get(note.number, ())) for note in notes),
            alone,
            self._truth.whole() if self._truths else None,
            self._horizon,
            None if self._horizon is None else self._forecast.whole(),
            tuple(self._qualities.tolist()),
            tuple(laboratory_scores(replay, self._foresight, foresight)),
            tuple(self._innovations.scores()),
            self.forecast_scores(),
            tuple(self._errors.scores()),
        )

    def _run_alone(self, progress: Callable[[float], None]) -> tuple[Floats, Foresight]:
        """The same inputs and events, on hold and without laboratory results."""
        case = self._replay.case
        events = tuple(note for note in case.notes if not isinstance(note.entry, Sample))
        replay = Replay(replace(case, notes=events), self._replay.tuning.changed({HOLD: 1.0}))
        thinned, foresight = _Thinned(self._width), Foresight(replay, case.notes)
        for leg in replay.legs():
            values = sound(leg, leg.outcomes.results.value)
            thinned.add(leg.outcomes.times, values)
            foresight.add(leg)
            if self._truths:
                self._errors.add_alone(values, self._truth_at(leg.outcomes.times))
            progress(replay.share_done(leg))
        return thinned.whole(), foresight

    def _thin(self, history: History) -> History:
        return history if self._width is None else Buckets(history.times, self._width).history(history)

    def _truth_at(self, times: Integers) -> Floats:
        truth = np.full((len(times), len(self._replay.design.estimator.estimates)), np.nan)
        for column, series in self._truths.items():
            first, last = series.times.searchsorted([times[0], times[-1]])
            near = slice(max(first - 1, 0), last + 1)
            truth[:, column] = np.interp(times, series.times[near], series.values[near], np.nan, np.nan)
        return truth


def _truths(recording: Recording) -> dict[int, Series]:
    """The log's true_<name> columns in the estimates' units, by the estimate's column."""
    truths = {}
    for column, estimate in enumerate(recording.design.estimator.estimates):
        with suppress(InputError):  # there is none, or it is of another kind
            if recording.log.has(name := f"true_{estimate.name}") and len((series := recording.log.find(name)).times):
                conversion = units.conversion(series.unit or estimate.unit, estimate.unit)
                truths[column] = replace(series, values=conversion.apply(series.values))
    return truths
