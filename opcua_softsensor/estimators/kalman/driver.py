"""Runs a kernel in blocks, and steps in where it cannot go on alone: accuracy, bounds and failures."""

from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Floats, Integers, first
from opcua_softsensor.estimators.kalman.bounds import is_covariance, nearest_covariance, project
from opcua_softsensor.estimators.kalman.packing import DriverState, Kernel, Packing
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.integration import MOST_SUBSTEPS
from opcua_softsensor.modelling.system import System

# Halving the sub-steps multiplies the error by 16. It is tried after a run of steps with room to spare.
CALM_ERROR = 1 / 40
_CALM_STEPS = 64
# Far more room counts as this many steps, so that the sub-steps of one long gap are soon given up.
_IDLE_ERROR = 1e-4
_IDLE_STEPS = 16
_BLOCK_GROWTH = 8

NOT_FINITE = "the model's equations gave a value that is not finite; check the parameters, tuning and inputs"
_TOO_STIFF = f"the model changes too fast to integrate in {MOST_SUBSTEPS} sub-steps; shorten the cycle"


class Trajectory(NamedTuple):
    """What came of some steps. The arrays have a row for each."""

    progress: DriverState
    kept: Floats  # the part of each carry that was asked for
    reports: Floats
    substeps: Integers  # 0 where the step could not be made
    failures: dict[int, str]


class Driver:
    """Every decision here depends only on the step and what came before it, never on where a block ends."""

    def __init__(self, system: System, kernel: Kernel) -> None:
        self._system = system
        self._kernel = kernel
        self._layout = Packing(system)

    def run(self, progress: DriverState, steps: Floats, constants: FilterTuning, keep: int) -> Trajectory:
        """`keep` is how many leading entries of each carry to return."""
        kept, reports = np.empty((len(steps), keep)), np.empty((len(steps), self._layout.report_size))
        substeps = np.empty(len(steps), np.int64)
        failures: dict[int, str] = {}
        done, size = 0, _BLOCK_GROWTH**2
        while done < len(steps):
            size = min(size, self._kernel.longest_block)
            carries, block = self._kernel.run(progress.carry, steps[done : done + size], constants, progress.substeps)
            count, calm = self._acceptable(progress, block)
            if count:
                rows = slice(done, done + count)
                kept[rows], reports[rows], substeps[rows] = carries[:count, :keep], block[:count], progress.substeps
                progress, done = DriverState(carries[count - 1], progress.substeps, calm), done + count
            if count == len(block):
                size *= _BLOCK_GROWTH
            elif calm >= _CALM_STEPS:
                size = _BLOCK_GROWTH
            else:
                progress, reports[done], substeps[done], failure = self._mend(
                    progress, steps[done], constants, carries[count], block[count]
                )
                kept[done] = progress.carry[:keep]
                if failure:
                    failures[done] = failure
                done, size = done + 1, 1
            progress = _relaxed(progress)
        return Trajectory(progress, kept, reports, substeps, failures)

    def step(
        self, progress: DriverState, step: Floats, constants: FilterTuning
    ) -> tuple[DriverState, Floats, str | None]:
        """`run` for a single step, as live service has it, without the cost of keeping blocks."""
        carry, report = self._kernel.step(progress.carry, step, constants, progress.substeps)
        if report[self._layout.regular]:
            return _relaxed(self._onward(progress, carry, report)), report, None
        progress, report, _, failure = self._mend(progress, step, constants, carry, report)
        return _relaxed(progress), report, failure

    def constrain(self, carry: Floats, constants: FilterTuning) -> Floats:
        """A copy whose covariance is valid and whose mean is within bounds."""
        carry = carry.copy()
        mean, covariance = self._layout.belief(carry)
        if not is_covariance(covariance):
            covariance[:] = nearest_covariance(covariance)
        mean[:] = project(mean, covariance, self._system.minimum, self._system.maximum, constants.gains > 0)
        return carry

    def _acceptable(self, progress: DriverState, reports: Floats) -> tuple[int, int]:
        """How many steps come before one needs mending or fewer sub-steps will do, and the calm after them."""
        count = first(reports[:, self._layout.regular] == 0)
        if progress.substeps == 1 or not count:
            return count, progress.calm
        errors = reports[:count, self._layout.error]
        total = progress.calm + np.cumsum(np.where(errors < _IDLE_ERROR, _IDLE_STEPS, 1))
        calm = total - np.maximum.accumulate(np.where(errors < CALM_ERROR, 0, total))
        count = min(count, first(calm >= _CALM_STEPS) + 1)
        return count, int(calm[count - 1])

    def _onward(self, progress: DriverState, carry: Floats, report: Floats) -> DriverState:
        """The count of `_acceptable`, for one step."""
        if progress.substeps == 1 or not (error := report[self._layout.error]) < CALM_ERROR:
            return DriverState(carry, progress.substeps, 0)
        return DriverState(carry, progress.substeps, progress.calm + (_IDLE_STEPS if error < _IDLE_ERROR else 1))

    def _mend(
        self, progress: DriverState, step: Floats, constants: FilterTuning, carry: Floats, report: Floats
    ) -> tuple[DriverState, Floats, int, str | None]:
        """The progress, the report, the sub-steps taken, and why the step failed if it did."""
        layout, trial = self._layout, progress
        while not (report[layout.error] <= 1 and np.isfinite(carry).all()):
            if not self._may_help(trial, step, constants):
                reason = _TOO_STIFF if np.isfinite(carry).all() else NOT_FINITE
                return *self._skip(progress, step, constants), 0, reason
            trial = DriverState(progress.carry, 2 * trial.substeps, 0)
            carry, report = self._kernel.step(progress.carry, step, constants, trial.substeps)
        carry = self.constrain(carry, constants)
        report[layout.description] = self._kernel.describe(carry[None], step[None, layout.final_inputs], constants)
        # If only an output is undefined, as a yield is before any feed, the state is sound and must move on.
        failure = None if np.isfinite(report).all() else NOT_FINITE
        return self._onward(trial, carry, report), report, trial.substeps, failure

    def _may_help(self, progress: DriverState, step: Floats, constants: FilterTuning) -> bool:
        """Whether more sub-steps are worth a try. If a step of no length fails, any number of them will."""
        if self._system.longest_step or progress.substeps >= MOST_SUBSTEPS:
            return False
        instant = step.copy()
        instant[self._layout.hours] = 0
        return bool(np.isfinite(self._kernel.step(progress.carry, instant, constants, 1)[0]).all())

    def _skip(self, progress: DriverState, step: Floats, constants: FilterTuning) -> tuple[DriverState, Floats]:
        """Keep the last good belief. Only its covariance grows, for the time that was not accounted for."""
        layout = self._layout
        carry = progress.carry.copy()
        carry[layout.covariance] += step[layout.hours] * constants.process_noise.ravel()
        report = np.full(layout.report_size, np.nan)
        report[layout.description] = self._kernel.describe(carry[None], step[None, layout.final_inputs], constants)
        report[layout.rejected] = report[layout.broken_condition] = 0
        return DriverState(carry, progress.substeps, 0), report


def _relaxed(progress: DriverState) -> DriverState:
    return progress if progress.calm < _CALM_STEPS else DriverState(progress.carry, progress.substeps // 2, 0)
