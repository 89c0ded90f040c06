"""All that a report needs of a replay, gathered segment by segment in bounded memory."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import HOLD
from opcua_softsensor.diagnostics import scores as running_scores
from opcua_softsensor.diagnostics.laboratory import LaboratoryScore, PriorEstimates, laboratory_scores, sound
from opcua_softsensor.diagnostics.scores import ForecastScore, InnovationScore, TruthScore
from opcua_softsensor.diagnostics.thinning import ROWS, Buckets, bucket_width
from opcua_softsensor.engine.cycles import History, Quality, Segment
from opcua_softsensor.engine.health import Health, HealthRules
from opcua_softsensor.engine.recording import Recording
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Learner, Learnt, Sample
from opcua_softsensor.logs.log import Series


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
    """Give it each of the replay's segments in order, and then finish."""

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
        self._priors = PriorEstimates(replay, replay.case.notes)
        self._innovations = running_scores.Innovations(design)
        self._forecasts = running_scores.Forecasts(design, min(horizon or 0, span) // design.cycle)
        self._errors = running_scores.Errors(design)

    def add(self, segment: Segment, forecasts: Floats | None = None) -> None:
        times = segment.outcomes.times
        self._history.append(self._thin(History.of(segment)))
        self._qualities += np.bincount(segment.outcomes.quality, minlength=3)
        self._priors.add(segment)
        self._innovations.add(segment)
        if forecasts is not None:
            self._forecast.add(times, self._forecasts.add(segment, sound(segment, forecasts)))
        if self._truths:
            self._truth.add(times, truth := self._truth_at(times))
            self._errors.add(segment, sound(segment, segment.outcomes.results.value), truth)

    def history(self, smoothed: Segment | None = None) -> History:
        return self._thin(History.join(self._history) if smoothed is None else History.of(smoothed))

    def laboratory_scores(self) -> tuple[LaboratoryScore, ...]:
        """Without the model alone, which takes a run of its own."""
        return tuple(laboratory_scores(self._replay, self._priors))

    def forecast_scores(self) -> tuple[ForecastScore, ...]:
        return tuple(self._forecasts.scores())

    def finish(self, progress: Callable[[float], None] = lambda _: None, smoothed: Segment | None = None) -> Review:
        """Runs the model alone. A smoothed segment is what is then plotted; the scores stay the filter's."""
        replay, notes = self._replay, self._replay.case.notes
        alone, priors = self._run_alone(progress)
        return Review(
            replay.case.recording,
            self.history(smoothed),
            self._width,
            smoothed is not None,
            tuple(Record(note, replay.comparisons.get(note.number, ())) for note in notes),
            alone,
            self._truth.whole() if self._truths else None,
            self._horizon,
            None if self._horizon is None else self._forecast.whole(),
            tuple(self._qualities.tolist()),
            tuple(laboratory_scores(replay, self._priors, priors)),
            tuple(self._innovations.scores()),
            self.forecast_scores(),
            tuple(self._errors.scores()),
        )

    def _run_alone(self, progress: Callable[[float], None]) -> tuple[Floats, PriorEstimates]:
        """The same inputs and events, on hold and without laboratory results."""
        case = self._replay.case
        events = tuple(note for note in case.notes if not isinstance(note.entry, Sample))
        replay = Replay(replace(case, notes=events), self._replay.tuning.changed({HOLD: 1.0}))
        thinned, priors = _Thinned(self._width), PriorEstimates(replay, case.notes)
        for segment in replay.segments():
            values = sound(segment, segment.outcomes.results.value)
            thinned.add(segment.outcomes.times, values)
            priors.add(segment)
            if self._truths:
                self._errors.add_alone(values, self._truth_at(segment.outcomes.times))
            progress(replay.share_done(segment))
        return thinned.whole(), priors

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


def result_columns(design: Design, history: History, forecasts: Floats | None = None) -> dict[str, NDArray[Any]]:
    """A Bad estimate is left empty."""
    bad = history.quality == Quality.LOST
    columns: dict[str, NDArray[Any]] = {}
    for index, estimate in enumerate(design.estimator.estimates):
        for suffix, values in (
            ("", history.value),
            ("_sd", history.sd),
            ("_lower", history.lower),
            ("_upper", history.upper),
        ):
            columns[f"{estimate.name}{suffix} [{estimate.unit}]"] = np.where(bad, np.nan, values[:, index])
    for index, probe in enumerate(design.probes if forecasts is not None else ()):
        assert forecasts is not None
        columns[f"{probe.name}_forecast [{probe.unit}]"] = np.where(bad, np.nan, forecasts[:, index])
    return columns | {"health": history.health}


class Tally:
    """How many cycles had each health, when it first came and what it said then."""

    def __init__(self, design: Design) -> None:
        self.counts: Counter[int] = Counter()
        self.firsts: dict[Health, tuple[int, str]] = {}
        self.last: Segment | None = None
        self._design = design
        self._rules = HealthRules(design)

    def learnt(self) -> tuple[Learnt, ...]:
        """Of each doubt, by the end."""
        estimator = self._design.estimator
        if self.last is None or not isinstance(estimator, Learner):
            return ()
        return estimator.learnt(self.last.checkpoint.belief, self._design.tuning)

    def add(self, segment: Segment) -> None:
        self.last = segment
        for health, row, count in zip(
            *np.unique(segment.outcomes.health, return_index=True, return_counts=True), strict=True
        ):
            self.counts[int(health)] += int(count)
            if health not in self.firsts:
                one, quality = segment.outcomes[row : row + 1], segment.cycles.quality[row : row + 1]
                status = self._rules.status(one.results, one.findings, quality, self._design.tuning, {})
                self.firsts[Health(health)] = int(one.times[0]), status.message
