"""A Kalman filter as an Estimator, whichever kernel does its algebra."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Comparison, Entry, Frames, Results, Sample
from opcua_softsensor.estimators.kalman.driver import NOT_FINITE, Driver
from opcua_softsensor.estimators.kalman.entries import Entries
from opcua_softsensor.estimators.kalman.kernel import Kernel, Layout, Progress
from opcua_softsensor.estimators.kalman.noise import BAND_IN_SD, Constants, kalman_tunables, starting_covariance
from opcua_softsensor.estimators.kalman.steps import plan_steps
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.models.system import System
from opcua_softsensor.times import HOUR, SECOND


class KalmanFilter:
    def __init__(self, system: System, kernel: Kernel) -> None:
        self.process = process = system.process
        self.estimates = process.estimates
        self.tunables = kalman_tunables(process)
        self.state_names = system.entry_names
        self.laboratory = process.estimates
        self.events = process.events
        self._system = system
        self._kernel = kernel
        self._entries = Entries(system)
        self._layout = Layout(system)
        self._driver = Driver(system, kernel)
        # A model that steps itself is only divided between its own steps.
        self._resolution = system.longest_step * HOUR if system.longest_step else SECOND
        self._least = np.array([estimate.minimum for estimate in self.estimates])
        self._greatest = np.array([estimate.maximum for estimate in self.estimates])
        self._reasons = np.array([None, *process.conditions], dtype=object)
        self._constants: WeakKeyDictionary[Tuning, Constants] = WeakKeyDictionary()

    def start(self, tuning: Tuning) -> Belief:
        process = self.process
        memory = {
            "rejections": np.zeros(len(process.measurements)),
            "inputs": np.zeros(len(process.inputs)),
            "final_inputs": np.zeros(len(process.inputs)),
            "substeps": np.array([1.0, 0.0]),
        }
        mean = self._system.spread(tuning.vector("x0", process.states))
        return Belief(None, mean, starting_covariance(self._system, tuning), memory)

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        layout = self._layout
        steps = plan_steps(belief, frames, layout, self._resolution)
        carry = _carry(belief.mean, belief.covariance, belief)
        substeps, calm = belief.memory["substeps"].tolist()
        progress, means, reports, failures = self._driver.run(
            Progress(carry, int(substeps), int(calm)), steps.rows, self._constants_of(tuning)
        )
        results = self._results(steps.per_frame(reports, layout), means if steps.last is None else means[steps.last])
        for step, reason in failures.items():
            results.failed[steps.frame_of(step)] = True
            results.reason[steps.frame_of(step)] = reason
        carry = progress.carry.copy()  # a view would keep its whole block alive
        memory = {
            "rejections": carry[layout.rejections],
            "inputs": frames.inputs[-1].copy(),
            "final_inputs": frames.final_inputs[-1].copy(),
            "substeps": np.array([progress.substeps, progress.calm], dtype=float),
        }
        return Belief(int(frames.times[-1]), *layout.belief(carry), memory), results

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        self._entries.check(entry)
        constants, before = self._constants_of(tuning), (belief.mean, belief.covariance, belief.memory["final_inputs"])
        comparisons: tuple[Comparison, ...] = ()
        if isinstance(entry, Sample):
            mean, covariance, comparisons = self._entries.correct(*before, entry, constants, tuning)
        else:
            mean, covariance, _ = self._entries.move(*before, entry, constants)
        mean, covariance = self._layout.belief(self._driver.constrain(_carry(mean, covariance, belief), constants))
        return replace(belief, mean=mean, covariance=covariance), comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        layout = self._layout
        report = np.full(layout.report_size, np.nan)
        report[layout.description] = self._kernel.describe(
            _carry(belief.mean, belief.covariance, belief), belief.memory["final_inputs"], self._constants_of(tuning)
        )
        results = self._results(report[None], belief.mean[None].copy())
        if not np.isfinite(report[layout.description]).all():
            results.failed[0], results.reason[0] = True, NOT_FINITE
        return results

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return self._system.profiles(belief.mean, belief.memory["final_inputs"], self._constants_of(tuning).parameters)

    def _constants_of(self, tuning: Tuning) -> Constants:
        constants = self._constants.get(tuning)
        if constants is None:
            constants = self._constants[tuning] = Constants.of(self._system, tuning)
        return constants

    def _results(self, reports: Floats, means: Floats) -> Results:
        layout = self._layout
        value = reports[:, layout.value]
        sd = np.sqrt(np.maximum(reports[:, layout.variance], 0))
        with np.errstate(invalid="ignore"):  # a failed frame may hold infinities
            lower = np.minimum(np.maximum(value - BAND_IN_SD * sd, self._least), value)
            upper = np.maximum(np.minimum(value + BAND_IN_SD * sd, self._greatest), value)
        return Results(
            value=value,
            sd=sd,
            lower=lower,
            upper=upper,
            predicted=reports[:, layout.predicted],
            innovation_sd=np.sqrt(reports[:, layout.innovation_variance]),
            noise_sd=np.sqrt(reports[:, layout.noise_variance]),
            rejected=reports[:, layout.rejected] > 0,
            failed=np.zeros(len(reports), bool),
            reason=self._reasons[reports[:, layout.broken_condition].astype(np.intp)],
            states=means,
        )


def _carry(mean: Floats, covariance: Floats, belief: Belief) -> Floats:
    return np.concatenate([mean, covariance.ravel(), belief.memory["rejections"]])
