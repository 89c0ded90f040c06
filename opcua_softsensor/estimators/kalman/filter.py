"""A Kalman filter as an Estimator, a Smoother and a Forecaster, whichever kernel does its algebra."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Comparison, Entry, Frames, Results
from opcua_softsensor.estimators.kalman.driver import NOT_FINITE, Driver
from opcua_softsensor.estimators.kalman.forecast import Forecasting
from opcua_softsensor.estimators.kalman.laboratory import STREAKS, Entries, mark_disputed, with_comparisons
from opcua_softsensor.estimators.kalman.outage import Outage, outages, run_through_outages
from opcua_softsensor.estimators.kalman.packing import DriverState, Kernel, Packing
from opcua_softsensor.estimators.kalman.smoother import Smoothing
from opcua_softsensor.estimators.kalman.steps import Steps, plan_steps
from opcua_softsensor.estimators.kalman.tuning import FilterTuning, kalman_tunables, starting_covariance
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.probe import LaggedState
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import Buffered
from opcua_softsensor.times import HOUR, SECOND


class KalmanFilter:
    def __init__(self, system: System, kernel: Kernel) -> None:
        self.process = process = system.process
        self.estimates = self.laboratory = process.estimates
        self.events = process.events
        self.tunables = kalman_tunables(process)
        self.state_names = system.entry_names
        self._system = system
        self._kernel = kernel
        self._packing = Packing(system)
        self._driver = Driver(system, kernel)
        self._entries = Entries(system)
        self._start_lagged = LaggedStart(system)
        self._forecasting = Forecasting(system)
        # A model that steps itself is only divided between its own steps.
        self._resolution = system.longest_step * HOUR if system.longest_step else SECOND
        self._reasons = np.array([None, *process.conditions], dtype=object)
        self._tuned: WeakKeyDictionary[Tuning, FilterTuning] = WeakKeyDictionary()

    def start(self, tuning: Tuning) -> Belief:
        process = self.process
        memory = {
            "rejections": np.zeros(len(process.measurements)),
            "inputs": np.zeros(len(process.inputs)),
            "final_inputs": np.zeros(len(process.inputs)),
            "substeps": np.array([1.0, 0.0]),
        }
        mean = self._system.per_entry(tuning.get(f"x0.{state.name}", state.initial) for state in process.states)
        return Belief(None, mean, starting_covariance(self._system, tuning), memory)

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        following, results = run_through_outages(self._run, self._system, belief, frames, tuning)
        if STREAKS in belief.memory:
            following = replace(following, memory={**following.memory, STREAKS: belief.memory[STREAKS]})
            mark_disputed(results, self.estimates, belief.memory[STREAKS])
        return following, results

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        packing, tuned, memory = self._packing, self._tuned_of(tuning), belief.memory
        outcome = self._entries.apply(belief.mean, belief.covariance, memory["final_inputs"], entry, tuned, tuning)
        packed = packing.packed(outcome.mean, outcome.covariance, memory["rejections"])
        mean, covariance = packing.belief(self._driver.constrain(packed, tuned))
        memory = with_comparisons(memory, self.estimates, outcome.comparisons)
        return Belief(belief.time, mean, covariance, memory), outcome.comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        packing = self._packing
        packed = packing.packed(belief.mean, belief.covariance, belief.memory["rejections"])
        reports = np.full((1, packing.report_size), np.nan)
        reports[:, packing.description] = self._kernel.describe(
            packed[None], belief.memory["final_inputs"][None], self._tuned_of(tuning)
        )
        reports[:, packing.rejected] = 0
        results = self._results(reports, belief.mean[None].copy())
        if not np.isfinite(reports[:, packing.description]).all():
            results.failed[0], results.reason[0] = True, NOT_FINITE
        if STREAKS in belief.memory:
            mark_disputed(results, self.estimates, belief.memory[STREAKS])
        return results

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return self._system.profiles(belief.mean, belief.memory["final_inputs"], self._tuned_of(tuning).parameters)

    def smooth(self, belief: Belief, frames: Frames, entries: Mapping[int, Sequence[Entry]], tuning: Tuning) -> Results:
        """The backward pass needs optimal gains. So a frozen parameter counts as known, and any other adapts fully."""
        if not len(frames.times):
            return self._blank()
        tuned = self._tuned_of(tuning)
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
        smoothing.run(self._state_of(belief, frames, tuned))
        return self._gather(steps, smoothing.reports, smoothing.means, smoothing.failures)

    def forecast(self, states: Floats, frames: Frames, ahead: int, tuning: Tuning) -> Floats:
        return self._forecasting.run(states, frames, ahead, self._tuned_of(tuning).parameters)

    def _run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        if not len(frames.times):
            return belief, self._blank()
        packing, tuned = self._packing, self._tuned_of(tuning)
        state = self._state_of(belief, frames, tuned)
        steps = plan_steps(belief, frames, packing, self._resolution)
        state, means, reports, _, failures = self._driver.run(state, steps.rows, tuned, packing.size)
        packed, last = state.packed.copy(), steps.rows[-1].copy()  # a view would keep its whole block alive
        results = self._gather(steps, reports, means, failures)
        memory = {
            "rejections": packed[packing.rejections],
            "inputs": last[packing.inputs],
            "final_inputs": last[packing.final_inputs],
            "substeps": np.array(state[1:], float),
        }
        return Belief(int(frames.times[-1]), *packing.belief(packed), memory), results

    def _tuned_of(self, tuning: Tuning) -> FilterTuning:
        tuned = self._tuned.get(tuning)
        if tuned is None:
            tuned = self._tuned[tuning] = FilterTuning.of(self._system, tuning)
        return tuned

    def _state_of(self, belief: Belief, frames: Frames, tuned: FilterTuning) -> DriverState:
        mean, covariance = belief.mean, belief.covariance
        if belief.time is None:
            mean, covariance = self._start_lagged(mean, covariance, frames.final_inputs[0], tuned.parameters)
        substeps, calm = belief.memory["substeps"].tolist()
        return DriverState(
            self._packing.packed(mean, covariance, belief.memory["rejections"]), int(substeps), int(calm)
        )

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
