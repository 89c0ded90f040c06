"""The one computation behind live service, rewinding, restart and replay. It has no clock, file or socket."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.arrays import Floats, Integers, first
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import HOLD
from opcua_softsensor.engine.cycles import Checkpoint, Cycles, Finding, Outcomes, Retraction, Segment, SharedCycle
from opcua_softsensor.engine.framing import modelled_inputs
from opcua_softsensor.engine.health import HealthRules
from opcua_softsensor.engine.monitor import Monitor
from opcua_softsensor.engine.scales import Scales, Tunings
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.engine.skill import defeat, scored
from opcua_softsensor.engine.stuck import StuckTest
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Belief, Comparison, Forecaster, Frames, Learner, Results, Sharer
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import DAY

NO_ESTIMATE = "no estimate yet"
LONGEST_RETRACTION = 3 * DAY

_LONGEST_BLOCK = 8192  # a probe that freezes costs its block a second run
_UNGRADED = np.empty(0, np.int64)


class Engine:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.health = HealthRules(design)
        self._estimator = design.estimator
        self._monitor = Monitor(
            design.probes, tests_fit=not (isinstance(design.estimator, Learner) and design.estimator.doubts)
        )
        self._stuck = StuckTest(design) if design.settings.is_full and design.probes else None
        self._scales = Scales(design.estimator.process, design.probes)
        self._sharer = design.estimator if isinstance(design.estimator, Sharer) and design.estimator.is_small else None

    def start(self, time: int, tuning: Tuning, earlier: Belief | None = None) -> Checkpoint:
        """A batch whose first cycle is the one after `time`. It may learn from the last belief of an `earlier` one."""
        estimator = self._estimator
        if earlier is not None and isinstance(estimator, Learner) and self.design.settings.carry_over:
            return Checkpoint(time, estimator.start_after(earlier, tuning), self._monitor.start())
        return Checkpoint(time, estimator.start(tuning), self._monitor.start())

    def run(self, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule) -> Segment:
        """The outcome does not depend on how cycles are divided between calls."""
        parts: list[Outcomes] = []
        comparisons: dict[int, tuple[Comparison, ...]] = {}
        retractions: list[Retraction] = []
        remaining = cycles
        while len(remaining.times):
            tuning = schedule.tuning_at(int(remaining.times[0]))
            count = self._block_length(checkpoint, remaining, schedule)
            before = checkpoint.belief.time
            block = remaining if count == len(remaining.times) else remaining[:count]
            checkpoint, outcomes, found = self._block(checkpoint, block, tuning, schedule.retractions)
            retractions += [one for one in found if not schedule.has_retracted(one)]
            if checkpoint.belief.time != before and (notes := schedule.notes_within(before, checkpoint.time)):
                checkpoint = self._enter(checkpoint, notes, tuning, outcomes.results, comparisons)
            count = len(outcomes.times)
            signals = block.quality[:count]
            outcomes.health, outcomes.quality = self.health.grade(outcomes.results, outcomes.findings, signals, tuning)
            parts.append(outcomes)
            if count == len(remaining.times):
                break
            remaining = remaining[count:]
        return Segment(cycles, Outcomes.join(parts), checkpoint, comparisons, tuple(retractions))

    @cached_property
    def kind(self) -> str:
        """Engines of one kind compute the same, and so can `run_each` for one another."""
        return sys.intern(self.design.kind)

    def can_share(self, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule) -> bool:
        """Whether this is one ordinary cycle of a running batch, in which people have done nothing."""
        before, time = checkpoint.belief.time, int(cycles.times[-1])
        return (
            self._sharer is not None
            and len(cycles.times) == 1
            and before is not None
            and (self._stuck is None or len(checkpoint.stuck) == self._stuck.size)
            and self.health.all_in_use(schedule.tuning_at(time))
            and not (schedule.notes and schedule.notes_within(before, time))
            and not any(time <= retraction.until for retraction in schedule.retractions)
        )

    def run_each(
        self, checkpoints: Sequence[Checkpoint], each_cycle: Sequence[Cycles], schedules: Sequence[Schedule]
    ) -> list[Segment | None]:
        """What `run` gives each of several reactors that `can_share`, or None for one that needs `run` after all.

        These are the stages of `_block`, on a row for each reactor in place of a row for each cycle.
        """
        assert self._sharer is not None
        cycles = Cycles.join(each_cycle)
        times, readings = cycles.times.tolist(), cycles.readings
        tunings = [schedule.tuning_at(time) for schedule, time in zip(schedules, times, strict=True)]
        watches = np.array([checkpoint.watch for checkpoint in checkpoints])
        unusual = np.isnan(cycles.final_inputs).any(axis=1) | self._monitor.any_frozen(watches)
        stuck, dead_band = np.array([checkpoint.stuck for checkpoint in checkpoints]), np.zeros(readings.shape)
        if self._stuck is not None:
            stuck, ignored, _, dead_band = self._stuck.run(stuck, cycles, readings)
            unusual |= ignored.any(axis=1)
        frames = self.frames(cycles, readings, tunings)
        beliefs, results = self._sharer.run_each([checkpoint.belief for checkpoint in checkpoints], frames, tunings)
        unusable = cycles.quality[:, len(self.design.inputs) :]
        watches, findings, _ = self._monitor.run(
            watches, cycles.times, readings, frames.measurements, results, unusable, dead_band
        )
        unusual |= self._monitor.any_frozen(watches)
        for row, checkpoint in enumerate(checkpoints):
            self._mark_defeat(checkpoint.skill, results.reason[row : row + 1])
        outcomes = self._outcomes(cycles, frames, results, findings, tunings)
        outcomes.health, outcomes.quality = self.health.grade(results, findings, cycles.quality, tunings[0])

        segments: list[Segment | None] = []
        shared = SharedCycle(cycles, outcomes)
        for row, (belief, before) in enumerate(zip(beliefs, checkpoints, strict=True)):
            if belief is None or unusual[row]:
                segments.append(None)
            else:
                after = Checkpoint(times[row], belief, watches[row].copy(), stuck[row].copy(), before.skill)
                segments.append(Segment(each_cycle[row], outcomes[row : row + 1], after, {}, row_of=(shared, row)))
        return segments

    def frames(self, cycles: Cycles, readings: Floats, tuning: Tunings) -> Frames:
        """Cycles as the estimator takes them, with these readings."""
        measurements = self._scales.as_modelled(readings, cycles.final_inputs, tuning)
        inputs = modelled_inputs(self.design.inputs, cycles)
        return Frames(cycles.times, *inputs, measurements, cycles.ages)

    def as_read(self, measurements: Floats, inputs: Floats, tuning: Tunings) -> Floats:
        """Values of the probes, from the model's units into the configured ones."""
        return self._scales.as_read(measurements, inputs, tuning)

    def blank(self, count: int) -> Results:
        states = len(self._estimator.state_names) if isinstance(self._estimator, Forecaster) else 0
        results = Results.blank(count, len(self._estimator.estimates), len(self.design.probes), states)
        results.failed[:], results.reason[:] = True, NO_ESTIMATE
        return results

    def _block_length(self, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule) -> int:
        """Up to the next change of tuning, the next note, or the end of a wait for inputs."""
        if len(times := cycles.times[:_LONGEST_BLOCK]) == 1:
            return 1
        waiting = np.isnan(cycles.final_inputs[:_LONGEST_BLOCK].sum(axis=1))
        count = first(waiting != waiting[0])
        if (change := schedule.next_change(int(times[0]))) is not None:
            count = min(count, int(times.searchsorted(change, "right")))
        if not waiting[0] and (notes := schedule.notes_within(checkpoint.belief.time, int(times[-1]))):
            count = min(count, int(times.searchsorted(notes[0].taken)) + 1)
        return count

    def _block(
        self, checkpoint: Checkpoint, cycles: Cycles, tuning: Tuning, retracted: Sequence[Retraction]
    ) -> tuple[Checkpoint, Outcomes, list[Retraction]]:
        """All the cycles, or those up to one in which a probe froze. They are graded later."""
        times = cycles.times
        if any(map(math.isnan, cycles.final_inputs[0].tolist())):
            results = self.blank(len(times))
            findings = np.full(cycles.readings.shape, Finding.NONE.value)
            unknown = results.predicted
            outcomes = Outcomes(times, results, unknown, unknown, unknown, findings, _UNGRADED, _UNGRADED)
            return replace(checkpoint, time=int(times[-1])), outcomes, []

        readings, unusable = cycles.readings, cycles.quality[:, len(self.design.inputs) :]
        if not self.health.all_in_use(tuning):
            idle = ~self.health.enabled(tuning) | bool(tuning[HOLD])
            readings, unusable = np.where(idle, np.nan, readings), unusable + idle
        stuck, ignored = checkpoint.stuck, np.zeros(readings.shape, bool)
        dead_band, found = np.zeros(readings.shape), []
        if self._stuck is not None:
            memories, ignored, since, dead_band = self._stuck.run(stuck, cycles, readings)
            stuck, found = memories[-1].copy(), _retractions(times, since)
            readings = np.where(ignored, np.nan, readings)
        # The monitor still sees retracted readings, or the rewind that a freeze asks for would thaw the probe.
        readings = used = self._monitor.thawed(checkpoint.watch, readings)
        if self._stuck is not None:
            for probe, after, until in retracted:
                ignored[(after < times) & (times <= until), probe] = True
            used, unusable = np.where(ignored, np.nan, readings), unusable + ignored
        frames = self.frames(cycles, used, tuning)
        belief, results = self._estimator.run(checkpoint.belief, frames, tuning)
        watches, findings, froze = self._monitor.run(
            checkpoint.watch, times, readings, frames.measurements, results, unusable, dead_band
        )
        if froze + 1 < len(times):
            return self._block(checkpoint, cycles[: froze + 1], tuning, retracted)
        if self._stuck is not None and froze < len(times):
            found += _retractions(times[-1:], self._monitor.frozen_since(checkpoint.watch, watches))
        findings[ignored] = Finding.FROZEN.value
        self._mark_defeat(checkpoint.skill, results.reason)
        outcomes = self._outcomes(cycles, frames, results, findings, tuning)
        return Checkpoint(int(times[-1]), belief, watches[-1].copy(), stuck, checkpoint.skill), outcomes, found

    def _outcomes(
        self, cycles: Cycles, frames: Frames, results: Results, findings: Integers, tuning: Tunings
    ) -> Outcomes:
        predicted = self.as_read(results.predicted, cycles.final_inputs, tuning)
        innovations = cycles.readings - predicted
        scores = (frames.measurements - results.predicted) / results.innovation_sd
        return Outcomes(cycles.times, results, predicted, innovations, scores, findings, _UNGRADED, _UNGRADED)

    def _mark_defeat(self, skill: Floats, reasons: NDArray[np.object_]) -> None:
        if len(skill) and self.design.settings.is_full and (reason := defeat(skill, self._estimator.laboratory)):
            others = reasons.astype(bool)
            reasons[others] += f"; {reason}"
            reasons[~others] = reason

    def _enter(
        self,
        checkpoint: Checkpoint,
        notes: tuple[Note, ...],
        tuning: Tuning,
        results: Results,
        comparisons: dict[int, tuple[Comparison, ...]],
    ) -> Checkpoint:
        """Apply notes after the last row, and make that row show them."""
        belief, skill = checkpoint.belief, checkpoint.skill
        for note in notes:
            try:
                belief, comparisons[note.number] = self._estimator.enter(belief, note.entry, tuning)
                if comparisons[note.number]:
                    skill = scored(skill, self._estimator.laboratory, comparisons[note.number])
            except InputError as error:  # it is on record, so raising would stop every later rewind too
                results.failed[-1], results.reason[-1] = True, f"entry {note.number} could not be applied: {error}"
        after = self._estimator.describe(belief, tuning)
        self._mark_defeat(skill, after.reason)
        for column in ("value", "sd", "lower", "upper", "states"):
            getattr(results, column)[-1] = getattr(after, column)[0]
        if not results.failed[-1]:
            results.failed[-1], results.reason[-1] = after.failed[0], after.reason[0]
        return replace(checkpoint, belief=belief, skill=skill)


def _retractions(times: Integers, since: Floats) -> list[Retraction]:
    """`since` has a number in each row in which a probe is found stuck."""
    return [
        Retraction(int(probe), max(int(since[row, probe]), int(times[row]) - LONGEST_RETRACTION), int(times[row]))
        for row, probe in zip(*np.nonzero(~np.isnan(since)), strict=True)
    ]
