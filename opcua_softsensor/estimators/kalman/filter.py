"""A Kalman filter as an Estimator, a Smoother and a Forecaster, whichever kernel does its algebra."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Comparison, Entry, Frames, Learnt, Results, Sample
from opcua_softsensor.estimators.kalman import disputes, learning, surprise
from opcua_softsensor.estimators.kalman.driver import NOT_FINITE, Driver
from opcua_softsensor.estimators.kalman.forecast import Forecasting, Projection
from opcua_softsensor.estimators.kalman.laboratory import Entries
from opcua_softsensor.estimators.kalman.outage import Outage, is_in_outage, lengthened, outages, run_through_outages
from opcua_softsensor.estimators.kalman.packing import DriverState, Kernel, Packing
from opcua_softsensor.estimators.kalman.shadow import shadow_at
from opcua_softsensor.estimators.kalman.smoother import Smoothing
from opcua_softsensor.estimators.kalman.steps import Steps, plan_each, plan_steps
from opcua_softsensor.estimators.kalman.tuning import FilterTuning, kalman_tunables, starting_covariance
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.quantities import LaggedState
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import Buffered
from opcua_softsensor.times import HOUR, SECOND


class KalmanFilter:
    def __init__(self, system: System, kernel: Kernel) -> None:
        self.process = process = system.process.plain or system.process
        self.estimates = self.laboratory = process.estimates
        self.events = process.events
        self.tunables = kalman_tunables(system.process)
        self.doubts, self.known = tuple(error.doubt for error in system.process.errors), system.process.known
        self.leading = next((state for state in process.states if state.living), process.states[0])
        self.state_names = system.entry_names
        self.is_small = kernel.longest_block > 1
        self._system = system
        self._kernel = kernel
        self._packing = Packing(system)
        self._driver = Driver(system, kernel)
        self._entries = Entries(system)
        self._start_lagged = LaggedStart(system)
        self._forecasting = Forecasting(system)
        self._projection = Projection(system)
        # A model that steps itself is only divided between its own steps.
        self._resolution = system.longest_step * HOUR if system.longest_step else SECOND
        self._reasons = np.array([None, *process.conditions, *surprise.reasons(system)], dtype=object)
        self._errors = learning.error_numbers(system)
        self._tuned: WeakKeyDictionary[Tuning, FilterTuning] = WeakKeyDictionary()

    def start(self, tuning: Tuning) -> Belief:
        process = self.process
        memory = {
            "rejections": np.zeros(len(process.measurements)),
            "inputs": np.zeros(len(process.inputs)),
            "final_inputs": np.zeros(len(process.inputs)),
            "substeps": np.array([1.0, 0.0]),
        }
        if len(self._errors):
            memory[learning.ERRORS] = self._errors
        states = self._system.process.states
        mean = self._system.per_entry(tuning.get(f"x0.{state.name}", state.initial) for state in states)
        return Belief(None, mean, starting_covariance(self._system, tuning), memory)

    def start_after(self, earlier: Belief, tuning: Tuning) -> Belief:
        start = self.start(tuning)
        return learning.carried_over(self._system, start, self._own(earlier)) if self._packing.is_full else start

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        following, results = run_through_outages(self._run, self._system, self._own(belief), frames, tuning)
        return disputes.carried_on(belief, following, results.reason, self.estimates), results

    def run_each(
        self, beliefs: Sequence[Belief], frames: Frames, tunings: Sequence[Tuning]
    ) -> tuple[list[Belief | None], Results]:
        packing, beliefs = self._packing, [self._own(belief) for belief in beliefs]
        steps = plan_each(beliefs, frames, packing, self._resolution)
        reports, means = np.zeros((len(steps.rows), packing.report_size)), np.zeros((len(steps.rows), packing.size))
        reports[:, packing.innovation_sd] = np.nan  # for the void rows
        lacks_inputs, times = np.asarray(np.isinf(frames.least_inputs).any(axis=1)), frames.times.tolist()
        following: list[Belief | None] = [None] * len(beliefs)
        for row, (belief, tuning) in enumerate(zip(beliefs, tunings, strict=True)):
            if is_in_outage(belief) and not lacks_inputs[row]:  # its end adds doubt
                continue
            own, tuned = slice(steps.last_of(row - 1) + 1 if row else 0, steps.last_of(row) + 1), self._tuned_of(tuning)
            state = self._state_of(belief, frames.inputs[row], frames.final_inputs[row], tuned)
            if outcome := self._driver.run_if_regular(state, steps.rows[own], tuned):
                state, reports[own] = outcome
                means[own] = state.packed[packing.mean]
                after = self._belief_at(times[row], state, steps.rows[own.stop - 1])
                following[row] = lengthened(belief, after) if lacks_inputs[row] else after
        results = self._gather(steps, reports, means, {})
        return [
            after and disputes.carried_on(before, after, results.reason[row : row + 1], self.estimates)
            for row, (before, after) in enumerate(zip(beliefs, following, strict=True))
        ], results

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        belief, packing, tuned = self._own(belief), self._packing, self._tuned_of(tuning)
        packed, inputs = self._packed(belief, belief.memory["inputs"]), belief.memory["final_inputs"]
        entered = self._entries.apply(packed, inputs, entry, tuned, tuning)
        comparisons = entered.comparisons
        if packing.is_full and isinstance(entry, Sample) and not entry.confirmed:
            comparisons = tuple(
                replace(one, held=disputes.is_slip(belief.memory, self.estimates, one)) for one in comparisons
            )
            if any(one.held for one in comparisons):
                used = Sample({one.name: one.measured for one in comparisons if not one.held})
                entered = self._entries.apply(packed, inputs, used, tuned, tuning)
        memory = disputes.with_comparisons(belief.memory, self.estimates, comparisons, packing.is_full)
        return self._unpacked(belief.time, self._driver.constrain(entered.packed, tuned), memory), comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        belief, packing = self._own(belief), self._packing
        packed = self._packed(belief, belief.memory["inputs"])
        reports = np.full((1, packing.report_size), np.nan)
        reports[:, packing.description] = self._kernel.describe(
            packed[None], belief.memory["final_inputs"][None], self._tuned_of(tuning)
        )
        reports[:, packing.rejected] = 0
        results = self._results(reports, belief.mean[None].copy())
        if not np.isfinite(reports[:, packing.description]).all():
            results.failed[0], results.reason[0] = True, NOT_FINITE
        disputes.mark_disputed(results.reason, self.estimates, belief.memory)
        return results

    def learnt(self, belief: Belief, tuning: Tuning) -> tuple[Learnt, ...]:
        leading = self._system.per_entry(
            (state.name == self.leading.name) / state.size for state in self._system.process.states
        )
        return learning.learnt(self._system, self._own(belief), tuning, leading)

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return self._system.profiles(
            self._own(belief).mean, belief.memory["final_inputs"], self._tuned_of(tuning).parameters
        )

    def smooth(self, belief: Belief, frames: Frames, entries: Mapping[int, Sequence[Entry]], tuning: Tuning) -> Results:
        """The backward pass needs optimal gains. So a frozen parameter counts as known, and any other adapts fully."""
        if not len(frames.times):
            return self._blank()
        belief, tuned = self._own(belief), self._tuned_of(tuning)
        free = (tuned.gains > 0).astype(float)
        tuned = replace(tuned, gains=free, intensities=tuned.intensities * free)
        belief = replace(belief, covariance=belief.covariance * np.outer(free, free))
        steps = plan_steps(belief, frames, self._packing, self._resolution)
        by_row: dict[int, Sequence[Entry | Outage]] = dict(entries)
        by_row |= {row: (*entries.get(row, ()), outage) for row, outage in outages(belief, frames).items()}
        by_step = {steps.last_of(row): entered for row, entered in by_row.items() if 0 <= row < len(frames)}
        smoothing = Smoothing(
            self._system, self._kernel, self._driver, self._entries, steps.rows, by_step, tuned, tuning
        )
        smoothing.run(self._state_of(belief, frames.inputs[0], frames.final_inputs[0], tuned))
        return self._gather(steps, smoothing.reports, smoothing.means, smoothing.failures)

    def forecast(self, states: Floats, frames: Frames, ahead: int, tuning: Tuning) -> Floats:
        return self._forecasting.run(states, frames, ahead, self._tuned_of(tuning).parameters)

    def project(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Floats]:
        return self._projection.run(self._own(belief), frames, self._tuned_of(tuning).parameters)

    @cached_property
    def rough(self) -> "KalmanFilter":
        if not self._system.longest_step:
            return self
        from opcua_softsensor.estimators.kalman.rough import RoughKernel  # SciPy is slow to import
        from opcua_softsensor.estimators.kalman.sparse import SparseKernel

        other = copy(self)
        if type(self._kernel) is SparseKernel:
            other._driver = Driver(self._system, RoughKernel(self._kernel))
        return other

    def _run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        if not len(frames.times):
            return belief, self._blank()
        packing, tuned = self._packing, self._tuned_of(tuning)
        state = self._state_of(belief, frames.inputs[0], frames.final_inputs[0], tuned)
        steps = plan_steps(belief, frames, packing, self._resolution)
        state, means, reports, _, failures = self._driver.run(state, steps.rows, tuned, packing.size)
        following = self._belief_at(int(frames.times[-1]), state, steps.rows[-1])
        return following, self._gather(steps, reports, means, failures)

    def _belief_at(self, time: int, state: DriverState, last_step: Floats) -> Belief:
        packing = self._packing
        packed, last = state.packed.copy(), last_step.copy()  # a view would keep its whole block alive
        memory = {
            "inputs": last[packing.inputs],
            "final_inputs": last[packing.final_inputs],
            "substeps": np.array(state[1:], float),
        }
        return self._unpacked(time, packed, memory)

    def _own(self, belief: Belief) -> Belief:
        """A stored belief may have been made under other doubts than are configured now."""
        is_own = belief.memory.get(learning.ERRORS, self._errors[:0]).tobytes() == self._errors.tobytes()
        return belief if is_own else learning.adopted(self._system, belief)

    def _packed(self, belief: Belief, inputs: Floats) -> Floats:
        """A belief that has no shadow yet gets one, at its mean and these inputs."""
        memory, parts = belief.memory, [belief.memory["rejections"]]
        if self._packing.is_full and "shadow" in memory:
            parts += [memory["surprise"], memory["shadow"]]
        elif self._packing.is_full:
            parts += [surprise.calm_memory(len(self.process.measurements)), shadow_at(belief.mean, inputs)]
        return self._packing.packed(belief.mean, belief.covariance, *parts)

    def _unpacked(self, time: int | None, packed: Floats, memory: Mapping[str, Floats]) -> Belief:
        packing = self._packing
        own = {"rejections": packed[packing.rejections]}
        if packing.is_full:
            own |= {
                "surprise": packed[packing.surprise],
                "shadow": packed[packing.shadow],
                learning.ERRORS: self._errors,
            }
        return Belief(time, *packing.belief(packed), {**memory, **own})

    def _tuned_of(self, tuning: Tuning) -> FilterTuning:
        tuned = self._tuned.get(tuning)
        if tuned is None:
            tuned = self._tuned[tuning] = FilterTuning.of(self._system, tuning)
        return tuned

    def _state_of(self, belief: Belief, inputs: Floats, final_inputs: Floats, tuned: FilterTuning) -> DriverState:
        """The inputs are those of the frame that follows."""
        if belief.time is None:
            mean, covariance = self._start_lagged(belief.mean, belief.covariance, final_inputs, tuned.parameters)
            belief = replace(belief, mean=mean, covariance=covariance)
        substeps, calm = belief.memory["substeps"].tolist()
        return DriverState(self._packed(belief, inputs), int(substeps), int(calm))

    def _blank(self) -> Results:
        return Results.blank(0, len(self.estimates), len(self.process.measurements), self._packing.size)

    def _gather(self, steps: Steps, reports: Floats, means: Floats, failures: Mapping[int, str]) -> Results:
        results = self._results(
            steps.per_frame(reports, self._packing), means if steps.last is None else means[steps.last]
        )
        for step, reason in failures.items():
            results.failed[steps.frame_of(step)] = True
            results.reason[steps.frame_of(step)] = reason
        return results

    def _results(self, reports: Floats, means: Floats) -> Results:
        packing = self._packing
        return Results(
            value=reports[:, packing.value],
            sd=reports[:, packing.sd],
            lower=reports[:, packing.lower],
            upper=reports[:, packing.upper],
            predicted=reports[:, packing.predicted],
            innovation_sd=reports[:, packing.innovation_sd],
            noise_sd=reports[:, packing.noise_sd],
            rejected=reports[:, packing.rejected].astype(bool),
            failed=np.zeros(len(reports), bool),
            reason=self._reasons.take(reports[:, packing.broken_condition].astype(np.intp)),
            states=means,
        )


class LaggedStart:
    def __init__(self, system: System) -> None:
        lagged = [state for state in system.process.states if isinstance(state, LaggedState)]
        self._entries = [system.slices[state.name].start for state in lagged]
        targets = stack(state.target for state in lagged)
        self._targets = Buffered(system.function("targets", targets, casadi.jacobian(targets, system.x).T))

    def __call__(self, mean: Floats, covariance: Floats, inputs: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Each lagged state takes its target's value and doubt. Its own P0 is added to that."""
        if not self._entries:
            return mean, covariance
        targets, gradients = self._targets(mean, inputs, parameters)
        if not (np.isfinite(targets).all() and np.isfinite(gradients).all()):
            return mean, covariance
        mean, transition = mean.copy(), np.eye(len(mean))
        mean[self._entries] = targets
        transition[self._entries] += gradients.reshape(len(targets), -1)
        covariance = transition @ covariance @ transition.T
        return mean, (covariance + covariance.T) / 2
