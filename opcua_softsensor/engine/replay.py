"""The engine over a log, with each row knowing only what had been received by its time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Checkpoint, Finding, Outcomes, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.schedule import Schedule
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Comparison, Entry, Forecaster, Smoother
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import SECOND, cycle_end

_STATES_PER_BLOCK = 250_000  # a small model runs in long blocks; a large one reports progress often
_LONGEST_BLOCK = 32_768
_MOST_SMOOTHED = 2_000_000


class Replay:
    def __init__(self, case: Case, tuning: Tuning | None = None) -> None:
        self.case = case
        self.design: Design = case.recording.design
        self.tuning = tuning or self.design.tuning
        self.comparisons: dict[int, tuple[Comparison, ...]] = {}  # by note, filled in as the legs go by
        self._engine = Engine(self.design)
        self._start = self._engine.start(case.recording.first_cycle - self.design.cycle, self.tuning)
        size = len(self.design.estimator.state_names)
        self._stride = self.design.cycle * min(_LONGEST_BLOCK, max(120, _STATES_PER_BLOCK // size**2 * 4))

    def share_done(self, segment: Segment) -> float:
        return (segment.checkpoint.time - self._start.time) / (self.case.recording.last_cycle - self._start.time)

    def segments(self) -> Iterator[Segment]:
        """Every cycle once, in order. A late note sends the engine back to the cycle in which it was taken."""
        cycle, end = self.design.cycle, self.case.recording.last_cycle
        waiting = sorted((note for note in self.case.notes if note.received <= end), key=lambda note: note.received)
        returns = {note.number: cycle_end(note.taken, cycle) - cycle for note in waiting}
        checkpoint, schedule = self._start, Schedule((self.tuning,))
        kept = {checkpoint.time: checkpoint}
        while checkpoint.time < end:
            now = checkpoint.time + cycle
            arrived = [note for note in waiting if note.received <= now]
            waiting = waiting[len(arrived) :]
            needed = {returns[note.number] for note in waiting}
            schedule = schedule.with_notes(*arrived)
            earliest = min((returns[note.number] for note in arrived), default=checkpoint.time)
            if earliest < checkpoint.time:
                for _ in self._run(kept[earliest], checkpoint.time, schedule, needed, kept):
                    pass
                checkpoint = kept[checkpoint.time]
            until = cycle_end(waiting[0].received, cycle) - cycle if waiting else end
            yield from self._run(checkpoint, until, schedule, needed, kept)
            checkpoint, kept = kept[until], {time: kept[time] for time in kept.keys() & (needed | {until})}

    def smoothed(self) -> Segment:
        """One leg in which every row uses all the readings and notes, later ones too."""
        estimator, recording, engine = self.design.estimator, self.case.recording, self._engine
        if not isinstance(estimator, Smoother):
            raise InputError("--smooth: this estimator cannot smooth. Use a Kalman filter.")
        if (recording.last_cycle - self._start.time) // self.design.cycle > _MOST_SMOOTHED:
            raise InputError(f"--smooth: the log has more than {_MOST_SMOOTHED:,} cycles. Smooth it in parts.")
        schedule = Schedule((self.tuning,)).with_notes(*self.case.notes)
        segment = engine.run(self._start, recording.cycles(), schedule)
        self.comparisons.update(segment.comparisons)
        first = int(np.isnan(segment.cycles.final_inputs).any(axis=1).sum())
        cycles, filtered = segment.cycles[first:], segment.outcomes[first:]
        # The reading that proves a probe frozen was still used; those after it were not.
        frozen = filtered.findings == Finding.FROZEN
        unused = frozen & np.vstack([np.zeros_like(frozen[:1]), frozen[:-1]])
        entries: dict[int, list[Entry]] = {}
        for note in schedule.notes:
            entries.setdefault(int(cycles.times.searchsorted(note.taken)), []).append(note.entry)
        frames = engine.frames(cycles, np.where(unused, np.nan, cycles.readings), self.tuning)
        results = estimator.smooth(self._start.belief, frames, entries, self.tuning)
        # Hindsight does not end the filter's doubts, such as that the model misses the laboratory's results.
        reason = np.where(results.reason.astype(bool), results.reason, filtered.results.reason)
        results = replace(results, reason=reason)
        health, quality = engine.judge.grade(results, filtered.findings, cycles.quality, self.tuning)
        outcomes = replace(filtered, results=results, health=health, quality=quality)
        return replace(segment, outcomes=Outcomes.join([segment.outcomes[:first], outcomes]) if first else outcomes)

    def forecast(self, segment: Segment, horizon: int) -> Floats:
        """Each probe, in its own unit, as predicted at each row for `horizon` later."""
        estimator, recording, cycle = self.design.estimator, self.case.recording, self.design.cycle
        if not isinstance(estimator, Forecaster):
            raise InputError("--forecast: this estimator has no model to forecast with. Use a Kalman filter.")
        if horizon <= 0 or horizon % cycle:
            nearest = max(round(horizon / cycle), 1) * cycle
            raise InputError(
                f"--forecast must be a whole number of cycles, which last {cycle / SECOND:g} s. "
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

    def _run(
        self, checkpoint: Checkpoint, until: int, schedule: Schedule, needed: set[int], kept: dict[int, Checkpoint]
    ) -> Iterator[Segment]:
        """Keeps a checkpoint at each needed time on the way, and at the end."""
        while checkpoint.time < until:
            stop = min(until, checkpoint.time + self._stride, *(time for time in needed if time > checkpoint.time))
            segment = self._engine.run(checkpoint, self.case.recording.cycles(checkpoint.time, stop), schedule)
            checkpoint = segment.checkpoint
            self.comparisons.update(segment.comparisons)
            if stop in needed or stop == until:
                kept[stop] = checkpoint
            yield segment
