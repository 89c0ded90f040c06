"""The interval observer as an Estimator."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interface import Assignment, Belief, Comparison, Entry, Frames, Jump, Results, Sample
from opcua_softsensor.estimators.interval import memory as entries
from opcua_softsensor.estimators.interval.arithmetic import Interval
from opcua_softsensor.estimators.interval.assumptions import (
    PULSE,
    REASONS,
    SPIKES,
    STATES,
    WAITING,
    Assumptions,
    Violation,
    accuracy,
    assumptions_of,
    exactly,
    interval_tunables,
    prior,
)
from opcua_softsensor.estimators.interval.framers import Culture
from opcua_softsensor.estimators.interval.memory import IntervalMemory, LastFrame
from opcua_softsensor.estimators.interval.passes import PassState, passes
from opcua_softsensor.estimators.interval.screening import ScreeningOutcome, unread_screen
from opcua_softsensor.estimators.interval.steps import StepPlanner
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Output
from opcua_softsensor.models.droop_lipid import QuotaBalance
from opcua_softsensor.times import HOUR

_CULTURE, _SCREENED = Culture.columns(), ScreeningOutcome.columns()
_PUBLISHED = {
    **entries.ranges_of(_CULTURE),
    "growth_rate": _CULTURE.growth,
    "theta_plus": exactly(_CULTURE.above.gain),
    "theta_minus": exactly(_CULTURE.below.gain),
}
_LOWER, _UPPER = np.array([list(columns) for columns in _PUBLISHED.values()]).T
_EXPECTED = np.array([_SCREENED.expected_nitrate, _SCREENED.expected_biomass])
_SET_ASIDE = np.array([_SCREENED.nitrate_set_aside, _SCREENED.biomass_set_aside])
_GAINS = {
    "theta_plus": "Gain of the framer that stays above beta times the nitrogen quota",
    "theta_minus": "Gain of the framer that stays below it",
}
_SD_IN_WIDTHS = 1 / math.sqrt(12)  # of an even spread over the interval
_SPIKE_DOUBT_HOURS = 1
_LONG_AGO = -1e300
_LONGEST_BLOCK = 4096  # frames; keeps the work in the processor's cache


class IntervalObserver:
    def __init__(self, process: Process, structure: QuotaBalance) -> None:
        self.process = process
        outputs = {estimate.name: estimate for estimate in process.estimates} | {
            name: Output(name=name, unit="1", description=description, minimum=0, span=(0, 1), expression=None)
            for name, description in _GAINS.items()
        }
        self.estimates = tuple(outputs[name] for name in _PUBLISHED)
        self.laboratory = self.estimates[: len(STATES)]
        self.state_names: tuple[str, ...] = STATES
        self.events = process.events
        self.tunables = interval_tunables(process, structure)
        self._structure = structure
        self._planner = StepPlanner(process)
        self._passes = passes()
        self._by_tuning: WeakKeyDictionary[Tuning, tuple[Assumptions, Floats]] = WeakKeyDictionary()

    def start(self, tuning: Tuning) -> Belief:
        assumptions, vector = self._assumptions(tuning)
        blank = IntervalMemory(None, PassState(*np.empty((4, 0))), vector, np.full(len(Violation), _LONG_AGO))
        return _belief(blank.settled_at(unread_screen(), Culture.unread(prior(self.process, tuning), assumptions)))

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        memory, parts, last = IntervalMemory.of(belief.memory), [], len(frames) - 1
        for start in range(0, last, _LONGEST_BLOCK):
            memory, results = self._run(memory, frames[start : min(start + _LONGEST_BLOCK, last)], tuning)
            parts.append(results)
        kept = LastFrame(memory, frames[last:])
        memory, results = self._run(memory, kept.frame, tuning)
        return _belief(memory, kept), Results.join([*parts, results])

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        if isinstance(entry, Jump):
            return self._pulse(belief, entry, tuning), ()
        memory, comparisons = self._take(IntervalMemory.of(belief.memory), entry, tuning)
        last = LastFrame.of(belief.memory)
        return _belief(memory, last and last.followed_by(entry)), comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        memory = IntervalMemory.of(belief.memory)
        results = self._results(memory.progress.culture[None])
        for finding, reason in REASONS.items():
            if not results.failed[0] and (memory.time or 0) <= memory.doubts[finding]:
                results.reason[0] = reason
        return results

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return {}

    def _assumptions(self, tuning: Tuning) -> tuple[Assumptions, Floats]:
        known = self._by_tuning.get(tuning)
        if known is None:
            assumptions = assumptions_of(self.process, self._structure, tuning)
            known = self._by_tuning[tuning] = assumptions, np.array(list(assumptions), dtype=float)
        return known

    def _run(
        self, memory: IntervalMemory, frames: Frames, tuning: Tuning, unseen_nitrate: float = 0
    ) -> tuple[IntervalMemory, Results]:
        _, assumptions = self._assumptions(tuning)
        if assumptions is not memory.assumptions and not np.array_equal(assumptions, memory.assumptions):
            memory = memory.settled_at(*memory.records())
        steps = self._planner.plan(memory.time, frames, unseen_nitrate)
        progress, outcome = self._passes.run(memory.progress, steps, assumptions)

        results, probes = self._results(outcome.cultures), self._planner.probes
        results.predicted[:] = outcome.screened[steps.read[:, probes], _EXPECTED[probes]]
        results.rejected[:] = outcome.screened[steps.read[:, probes], _SET_ASIDE[probes]] > 0
        findings = np.maximum(outcome.screened[:, _SCREENED.finding], outcome.findings)
        doubts = _show_doubts(results, frames.times, memory.doubts, findings, steps.frames, tuning["doubt.reading"])
        return IntervalMemory(int(frames.times[-1]), progress, assumptions, doubts), results

    def _results(self, cultures: Floats) -> Results:
        results = Results.blank(len(cultures), len(self.estimates), len(self.process.measurements))
        lower, upper = cultures[:, _LOWER], cultures[:, _UPPER]
        results.lower[:], results.upper[:] = lower, upper
        results.value[:], results.sd[:] = (lower + upper) / 2, (upper - lower) * _SD_IN_WIDTHS
        results.failed[:] = cultures[:, _CULTURE.started] == 0
        results.reason[results.failed] = WAITING
        return results

    def _take(
        self, memory: IntervalMemory, entry: Sample | Assignment, tuning: Tuning, unseen_nitrate: float = 0
    ) -> tuple[IntervalMemory, tuple[Comparison, ...]]:
        """`unseen_nitrate` is a pulse that the memory holds already, though it may have come after the entry."""
        (screen, culture), (assumptions, _) = memory.records(), self._assumptions(tuning)
        held, doubts = entries.ranges_of(culture), memory.doubts.copy()
        comparisons, results = [], {}
        for name, value in entry.values.items() if isinstance(entry, Sample) else [(entry.name, entry.value)]:
            if name not in held:
                raise InputError(unknown("laboratory quantity" if isinstance(entry, Sample) else "state", name, held))
            assay, unseen = accuracy(tuning, name, "lab_"), Interval(0, unseen_nitrate * (name == "nitrate"))
            comparisons.append(entries.compare(name, value, held[name] - unseen, assay))
            results[name] = entries.assayed(value, assay) + unseen
        if isinstance(entry, Assignment):
            records = entries.with_value(screen, culture, entry.name, results[entry.name], assumptions)
            return memory.settled_at(*records), ()
        outside = {comparison.name for comparison in comparisons if comparison.surprising}
        until = (memory.time or 0) + tuning["doubt.laboratory"] * HOUR
        for name in results:
            doubts[Violation.LAB_NITRATE + STATES.index(name)] = until if name in outside else _LONG_AGO
        records = entries.with_results(screen, culture, results, outside, assumptions)
        return replace(memory.settled_at(*records), doubts=doubts), tuple(comparisons)

    def _pulse(self, belief: Belief, jump: Jump, tuning: Tuning) -> Belief:
        """A pulse may have come at any time in its frame, before or after the reading.

        So the frame is run again with the pulse at its start. Nitrate that came later is no different from nitrate
        that came then and was not yet taken up, but for being less diluted.
        """
        if jump.event != PULSE:
            raise InputError(unknown("event", jump.event, [PULSE]))
        assumptions, _ = self._assumptions(tuning)
        amount = accuracy(tuning, PULSE).around(exactly(float(jump.amount)))
        last = LastFrame.of(belief.memory)
        if last is None:  # a stored belief need not have kept its frame
            memory = IntervalMemory.of(belief.memory)
            return _belief(memory.settled_at(*entries.with_pulse(*memory.records(), amount, assumptions)))
        washout = self._planner.washout(last.before.time, last.frame, assumptions.dilution)
        amount = amount.times(Interval(1.0, math.exp(min(washout, 20))))
        before = last.before.settled_at(*entries.with_pulse(*last.before.records(), amount, assumptions))
        last = replace(last, before=before, unseen_nitrate=last.unseen_nitrate + amount.upper)
        memory, _ = self._run(before, last.frame, tuning, last.unseen_nitrate)
        for entry in last.entered:
            memory, _ = self._take(memory, entry, tuning, last.unseen_nitrate)
        return _belief(memory, last)


def _belief(memory: IntervalMemory, last: LastFrame | None = None) -> Belief:
    lower, upper = (memory.progress.culture[columns[: len(STATES)]] for columns in (_LOWER, _UPPER))
    covariance = np.diag(((upper - lower) * _SD_IN_WIDTHS) ** 2)
    return Belief(memory.time, (lower + upper) / 2, covariance, memory.arrays() | (last.arrays() if last else {}))


def _show_doubts(
    results: Results, times: Integers, doubts: Floats, findings: Floats, frames: Integers, hours: float
) -> Floats:
    """Give each frame the reason of a finding that is still shown, and return until when each will be."""
    if not findings.any() and doubts.max() < times[0]:
        return doubts
    doubts = doubts.copy()
    for finding, reason in REASONS.items():
        found = frames[findings == finding]
        if len(found) or doubts[finding] >= times[0]:
            until = np.full(len(times), doubts[finding])
            shown = HOUR * (min(hours, _SPIKE_DOUBT_HOURS) if finding in SPIKES else hours)
            until[found] = np.maximum(times[found] + shown, doubts[finding])
            until = np.maximum.accumulate(until)
            results.reason[(times <= until) & ~results.failed] = reason
            doubts[finding] = until[-1]
    return doubts
