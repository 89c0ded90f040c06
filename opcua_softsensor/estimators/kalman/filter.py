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
from opcua_softsensor.estimators.kalman.steps import Steps, plan_steps, single_step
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
        self._layout = Packing(system)
        self._driver = Driver(system, kernel)
        self._entries = Entries(system)
        self._start_lagged = LaggedStart(system)
        self._forecasting = Forecasting(system)
        # A model that steps itself is only divided between its own steps.
        self._resolution = system.longest_step * HOUR if system.longest_step else SECOND
        self._reasons = np.array([None, *process.conditions], dtype=object)
        self._constants: WeakKeyDictionary[Tuning, FilterTuning] = WeakKeyDictionary()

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
        layout, constants, memory = self._layout, self._constants_of(tuning), belief.memory
        outcome = self._entries.apply(belief.mean, belief.covariance, memory["final_inputs"], entry, constants, tuning)
        carry = layout.carry(outcome.mean, outcome.covariance, memory["rejections"])
        mean, covariance = layout.belief(self._driver.constrain(carry, constants))
        memory = with_comparisons(memory, self.estimates, outcome.comparisons)
        return Belief(belief.time, mean, covariance, memory), outcome.comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        layout = self._layout
        carry = layout.carry(belief.mean, belief.covariance, belief.memory["rejections"])
        reports = np.full((1, layout.report_size), np.nan)
        reports[:, layout.description] = self._kernel.describe(
            carry[None], belief.memory["final_inputs"][None], self._constants_of(tuning)
        )
        reports[:, layout.rejected] = 0
        results = self._results(reports, belief.mean[None].copy())
        if not np.isfinite(reports[:, layout.description]).all():
            results.failed[0], results.reason[0] = True, NOT_FINITE
        if STREAKS in belief.memory:
            mark_disputed(results, self.estimates, belief.memory[STREAKS])
        return results

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return self._system.profiles(belief.mean, belief.memory["final_inputs"], self._constants_of(tuning).parameters)

    def smooth(self, belief: Belief, frames: Frames, entries: Mapping[int, Sequence[Entry]], tuning: Tuning) -> Results:
        """The backward pass needs optimal gains. So a frozen parameter counts as known, and any other adapts fully."""
        if not len(frames.times):
            return self._blank()
        constants = self._constants_of(tuning)
        free = (constants.gains > 0).astype(float)
        constants = replace(constants, gains=free, intensities=constants.intensities * free)
        belief = replace(belief, covariance=belief.covariance * np.outer(free, free))
        steps = plan_steps(belief, frames, self._layout, self._resolution)
        by_row: dict[int, Sequence[Entry | Outage]] = dict(entries)
        by_row |= {row: (*entries.get(row, ()), outage) for row, outage in outages(belief, frames).items()}
        by_step = {steps.last_of(row): entered for row, entered in by_row.items() if 0 <= row < len(frames)}
        smoothing = Smoothing(
            self._system, self._kernel, self._driver, self._entries, steps.rows, by_step, constants, tuning
        )
        smoothing.run(self._progress(belief, frames, constants))
        return self._gather(steps, smoothing.reports, smoothing.means, smoothing.failures)

    def forecast(self, states: Floats, frames: Frames, ahead: int, tuning: Tuning) -> Floats:
        return self._forecasting.run(states, frames, ahead, self._constants_of(tuning).parameters)

    def _run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        if not len(frames.times):
            return belief, self._blank()
        layout, constants = self._layout, self._constants_of(tuning)
        progress = self._progress(belief, frames, constants)
        if (step := single_step(belief, frames, layout, self._resolution)) is not None:
            progress, report, failure = self._driver.step(progress, step, constants)
            carry, last = progress.carry, step
            results = self._results(report[None], carry[None, layout.mean].copy())
            if failure:
                results.failed[0], results.reason[0] = True, failure
        else:
            steps = plan_steps(belief, frames, layout, self._resolution)
            progress, means, reports, _, failures = self._driver.run(progress, steps.rows, constants, layout.size)
            carry, last = progress.carry.copy(), steps.rows[-1].copy()  # a view would keep its whole block alive
            results = self._gather(steps, reports, means, failures)
        memory = {
            "rejections": carry[layout.rejections],
            "inputs": last[layout.inputs],
            "final_inputs": last[layout.final_inputs],
            "substeps": np.array(progress[1:], float),
        }
        return Belief(int(frames.times[-1]), *layout.belief(carry), memory), results

    def _constants_of(self, tuning: Tuning) -> FilterTuning:
        constants = self._constants.get(tuning)
        if constants is None:
            constants = self._constants[tuning] = FilterTuning.of(self._system, tuning)
        return constants

    def _progress(self, belief: Belief, frames: Frames, constants: FilterTuning) -> DriverState:
        mean, covariance = belief.mean, belief.covariance
        if belief.time is None:
            mean, covariance = self._start_lagged(mean, covariance, frames.final_inputs[0], constants.parameters)
        substeps, calm = belief.memory["substeps"].tolist()
        return DriverState(self._layout.carry(mean, covariance, belief.memory["rejections"]), int(substeps), int(calm))

    def _blank(self) -> Results:
        return Results.blank(0, len(self.estimates), len(self.process.measurements), self._layout.size)

    def _gather(self, steps: Steps, reports: Floats, means: Floats, failures: Mapping[int, str]) -> Results:
        results = self._results(
            steps.per_frame(reports, self._layout), means if steps.last is None else means[steps.last]
        )
        for step, reason in failures.items():
            results.failed[steps.frame_of(step)] = True
            results.reason[steps.frame_of(step)] = reason
        return results

    def _results(self, reports: Floats, means: Floats) -> Results:
        layout = self._layout
        return Results(
            value=reports[:, layout.value],
            sd=reports[:, layout.sd],
            lower=reports[:, layout.lower],
            upper=reports[:, layout.upper],
            predicted=reports[:, layout.predicted],
            innovation_sd=reports[:, layout.innovation_sd],
            noise_sd=reports[:, layout.noise_sd],
            rejected=reports[:, layout.rejected].astype(bool),
            failed=np.zeros(len(reports), bool),
            reason=self._reasons.take(reports[:, layout.broken_condition].astype(np.intp)),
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
