"""The engine over a log, with each row knowing only what had been received by its time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Finding, Outcomes, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.rewinding import Timeline
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Comparison, Entry, Forecaster, Sample, Smoother
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import SECOND, cycle_end

_MOST_SMOOTHED = 2_000_000


class Replay:
    def __init__(self, case: Case, tuning: Tuning | None = None) -> None:
        self.case = case
        self.design: Design = case.recording.design
        self.tuning = tuning or self.design.tuning
        self.comparisons: dict[int, tuple[Comparison, ...]] = {}  # by note, filled in as the segments go by
        self._engine = Engine(self.design)
        self._start = self._engine.start(case.recording.first_cycle - self.design.cycle, self.tuning)

    def share_done(self, segment: Segment) -> float:
        return (segment.checkpoint.time - self._start.time) / (self.case.recording.last_cycle - self._start.time)

    def segments(self, pause: int | None = None) -> Iterator[Segment]:
        """Every cycle once, in order. A late note sends the engine back to the cycle in which it was taken.

        With `pause`, a segment also ends that often, and with the first cycle, and with each that brings a note.
        """
        cycle, end = self.design.cycle, self.case.recording.last_cycle
        waiting = sorted((note for note in self.case.notes if note.received <= end), key=lambda note: note.received)
        timeline = Timeline(self._engine, self._start, Schedule((self.tuning,)), self.case.recording.cycles)
        while timeline.checkpoint.time < end:
            arrived = [note for note in waiting if note.received <= timeline.checkpoint.time + cycle]
            waiting = waiting[len(arrived) :]
            timeline.enter(*arrived)
            until = cycle_end(waiting[0].received, cycle) - cycle if waiting else end
            if pause is not None:
                following = timeline.checkpoint.time + cycle
                is_news = arrived or timeline.checkpoint.belief.time is None
                until = min(until, following if is_news else cycle_end(cycle_end(following, pause), cycle))
            for segment, is_rerun in timeline.advance(until, waiting):
                self.comparisons.update(segment.comparisons)
                if not is_rerun:
                    yield segment

    def smoothed(self) -> Segment:
        """One segment in which every row uses all the readings and notes, later ones too."""
        estimator, recording, engine = self.design.estimator, self.case.recording, self._engine
        if not isinstance(estimator, Smoother):
            raise InputError("`smooth`: this estimator cannot smooth. Use a Kalman filter.")
        if (recording.last_cycle - self._start.time) // self.design.cycle > _MOST_SMOOTHED:
            raise InputError(f"`smooth`: the log has more than {_MOST_SMOOTHED:,} cycles. Smooth it in parts.")
        schedule = Schedule((self.tuning,)).with_notes(*self.case.notes)
        while (segment := engine.run(self._start, recording.cycles(), schedule)).retractions:
            schedule = schedule.retracting(*segment.retractions)
        self.comparisons.update(segment.comparisons)
        first = int(np.isnan(segment.cycles.final_inputs).any(axis=1).sum())
        cycles, filtered = segment.cycles[first:], segment.outcomes[first:]
        # The reading that proves a probe frozen was still used; those after it were not.
        frozen = filtered.findings == Finding.FROZEN
        unused = frozen & np.vstack([np.zeros_like(frozen[:1]), frozen[:-1]])
        entries: dict[int, list[Entry]] = {}
        for note in schedule.notes:
            entries.setdefault(int(cycles.times.searchsorted(note.taken)), []).append(self._as_used(note))
        frames = engine.frames(cycles, np.where(unused, np.nan, cycles.readings), self.tuning)
        results = estimator.smooth(self._start.belief, frames, entries, self.tuning)
        # Hindsight does not end the filter's doubts, such as that the model misses the laboratory's results.
        reason = np.where(results.reason.astype(bool), results.reason, filtered.results.reason)
        results = replace(results, reason=reason)
        health, quality = engine.health.grade(results, filtered.findings, cycles.quality, self.tuning)
        outcomes = replace(filtered, results=results, health=health, quality=quality)
        return replace(segment, outcomes=Outcomes.join([segment.outcomes[:first], outcomes]) if first else outcomes)

    def _as_used(self, note: Note) -> Entry:
        """Without the results that the filter held back."""
        if not isinstance(note.entry, Sample):
            return note.entry
        held = {found.name for found in self.comparisons.get(note.number, ()) if found.held}
        return Sample({name: value for name, value in note.entry.values.items() if name not in held})

    def forecast(self, segment: Segment, horizon: int) -> Floats:
        """Each probe, in its own unit, as predicted at each row for `horizon` later."""
        estimator, recording, cycle = self.design.estimator, self.case.recording, self.design.cycle
        if not isinstance(estimator, Forecaster):
            raise InputError("`forecast`: this estimator has no model to forecast with. Use a Kalman filter.")
        if horizon <= 0 or horizon % cycle:
            nearest = max(round(horizon / cycle), 1) * cycle
            raise InputError(
                f"`forecast` must be a whole number of cycles, which last {cycle / SECOND:g} s. "
                f'Give "{nearest / SECOND:.12g} s", or change the cycle.'
            )
        times, ahead = segment.outcomes.times, horizon // cycle
        forecasts = np.full(segment.outcomes.predicted.shape, np.nan)
        first = int(np.isnan(segment.cycles.final_inputs).any(axis=1).sum())
        count = int((times[first:] + horizon <= recording.last_cycle).sum())
        if count:
            rows = slice(first, first + count)
            cycles = recording.cycles(int(times[first]) - cycle, int(times[rows][-1]) + horizon)
            frames = self._engine.frames(cycles, cycles.readings, self.tuning)
            predicted = estimator.forecast(segment.outcomes.results.states[rows], frames, ahead, self.tuning)
            forecasts[rows] = self._engine.as_read(predicted, cycles.final_inputs[ahead:], self.tuning)
        return forecasts
