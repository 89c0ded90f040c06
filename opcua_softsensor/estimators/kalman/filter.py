"""A Kalman filter as an Estimator, whichever kernel does its algebra."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Frames, Results
from opcua_softsensor.estimators.kalman.driver import Driver
from opcua_softsensor.estimators.kalman.kernel import Kernel, Layout, Progress
from opcua_softsensor.estimators.kalman.noise import Constants, kalman_tunables, starting_covariance
from opcua_softsensor.estimators.kalman.steps import plan_steps
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.models.system import System
from opcua_softsensor.times import HOUR, SECOND

BAND_IN_SD = 1.6448536269514722  # 90 % of a normal distribution lies within this


class KalmanFilter:
    def __init__(self, system: System, kernel: Kernel) -> None:
        self.process = process = system.process
        self.estimates = process.estimates
        self.tunables = kalman_tunables(process)
        self.state_names = system.entry_names
        self._system = system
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
        carry = np.concatenate([belief.mean, belief.covariance.ravel(), belief.memory["rejections"]])
        substeps, calm = belief.memory["substeps"].tolist()
        progress, reports, failures = self._driver.run(
            Progress(carry, int(substeps), int(calm)), steps.rows, self._constants_of(tuning)
        )
        results = self._results(steps.per_frame(reports, layout))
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

    def assign(self, belief: Belief, name: str, value: float) -> Belief:
        mean = belief.mean.copy()
        mean[self._system.slices[name]] = value
        return replace(belief, mean=mean)

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        return self._system.profiles(belief.mean, belief.memory["final_inputs"], self._constants_of(tuning).parameters)

    def _constants_of(self, tuning: Tuning) -> Constants:
        constants = self._constants.get(tuning)
        if constants is None:
            constants = self._constants[tuning] = Constants.of(self._system, tuning)
        return constants

    def _results(self, reports: Floats) -> Results:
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
            states=np.empty((len(reports), 0)),
        )
