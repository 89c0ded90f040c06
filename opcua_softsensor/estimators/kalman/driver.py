"""Runs a kernel in blocks, and steps in where it cannot go on alone: accuracy, bounds and failures."""

from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Floats, Integers, first
from opcua_softsensor.estimators.kalman.bounds import is_covariance, nearest_covariance, project
from opcua_softsensor.estimators.kalman.packing import DriverState, Kernel, Packing
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.substeps import CALM_ERROR, MOST_SUBSTEPS, counts_to_try

# A filter changes its sub-steps seldom, as each count is compiled anew: only after so many calm steps.
_CALM_STEPS = 64
# Far more room counts as this many steps, so that the sub-steps of one long gap are soon given up.
_IDLE_ERROR = 1e-4
_IDLE_STEPS = 16
_BLOCK_GROWTH = 8

NOT_FINITE = "the model's equations gave a value that is not finite; check the parameters, tuning and inputs"
_TOO_STIFF = f"the model changes too fast to integrate in {MOST_SUBSTEPS} sub-steps; shorten the cycle"


class Trajectory(NamedTuple):
    """What came of some steps. The arrays have a row for each."""

    state: DriverState
    kept: Floats  # the part of each packed belief that was asked for
    reports: Floats
    substeps: Integers  # 0 where the step could not be made
    failures: dict[int, str]


class Driver:
    """Every decision here depends only on the step and what came before it, never on where a block ends."""

    def __init__(self, system: System, kernel: Kernel) -> None:
        self._system = system
        self._kernel = kernel
        self._packing = Packing(system)

    def run(self, state: DriverState, steps: Floats, tuned: FilterTuning, keep: int) -> Trajectory:
        """`keep` is how many leading entries of each packed belief to return."""
        kept, reports = np.empty((len(steps), keep)), np.empty((len(steps), self._packing.report_size))
        substeps = np.empty(len(steps), np.int64)
        failures: dict[int, str] = {}
        done, size = 0, _BLOCK_GROWTH**2
        while done < len(steps):
            size = min(size, self._kernel.longest_block)
            packed_rows, block = self._kernel.run(state.packed, steps[done : done + size], tuned, state.substeps)
            count, calm = self._acceptable(state, block)
            if count:
                rows = slice(done, done + count)
                kept[rows], reports[rows], substeps[rows] = packed_rows[:count, :keep], block[:count], state.substeps
                state, done = DriverState(packed_rows[count - 1], state.substeps, calm), done + count
            if count == len(block):
                size *= _BLOCK_GROWTH
            elif calm >= _CALM_STEPS:
                size = _BLOCK_GROWTH
            else:
                state, reports[done], substeps[done], failure = self._mend(
                    state, steps[done], tuned, packed_rows[count], block[count]
                )
                kept[done] = state.packed[:keep]
                if failure:
                    failures[done] = failure
                done, size = done + 1, 1
            state = _relaxed(state)
        return Trajectory(state, kept, reports, substeps, failures)

    def run_if_regular(
        self, state: DriverState, steps: Floats, tuned: FilterTuning
    ) -> tuple[DriverState, Floats] | None:
        """What `run` gives for the few steps of one frame, with their reports. None if it would have to step in."""
        packed_rows, reports = self._kernel.run(state.packed, steps, tuned, state.substeps)
        count, calm = self._acceptable(state, reports)
        return (_relaxed(DriverState(packed_rows[-1], state.substeps, calm)), reports) if count == len(steps) else None

    def constrain(self, packed: Floats, tuned: FilterTuning) -> Floats:
        """A copy whose covariance is valid and whose mean is within bounds."""
        packed = packed.copy()
        mean, covariance = self._packing.belief(packed)
        if not is_covariance(covariance):
            covariance[:] = nearest_covariance(covariance)
        mean[:] = project(mean, covariance, self._system.minimum, self._system.maximum, tuned.gains > 0)
        return packed

    def _acceptable(self, state: DriverState, reports: Floats) -> tuple[int, int]:
        """How many steps come before one needs mending or fewer sub-steps will do, and the calm after them."""
        count = first(reports[:, self._packing.regular] == 0)
        if state.substeps == 1 or not count:
            return count, state.calm
        calm = _calm(state.calm, reports[:count, self._packing.error])
        count = min(count, first(calm >= _CALM_STEPS) + 1)
        return count, int(calm[count - 1])

    def _mend(
        self, state: DriverState, step: Floats, tuned: FilterTuning, packed: Floats, report: Floats
    ) -> tuple[DriverState, Floats, int, str | None]:
        """The driver's state, the report, the sub-steps taken, and why the step failed if it did."""
        packing, calm = self._packing, state.calm
        for substeps in counts_to_try(state.substeps, self._system.longest_step):
            if substeps > state.substeps:
                if self._fails_at_once(state.packed, step, tuned):
                    break
                (packed,), (report,) = self._kernel.run(state.packed, step[None], tuned, substeps)
                calm = 0
            if report[packing.error] <= 1 and np.isfinite(packed).all():
                packed, inputs = self.constrain(packed, tuned), step[None, packing.final_inputs]
                report[packing.description] = self._kernel.describe(packed[None], inputs, tuned)
                calm = int(_calm(calm, report[[packing.error]])[0]) if substeps > 1 else 0
                # If only an output is undefined, as a yield is before any feed, the state is sound and must move on.
                failure = None if np.isfinite(report).all() else NOT_FINITE
                return DriverState(packed, substeps, calm), report, substeps, failure
        return *self._skip(state, step, tuned), 0, _TOO_STIFF if np.isfinite(packed).all() else NOT_FINITE

    def _fails_at_once(self, packed: Floats, step: Floats, tuned: FilterTuning) -> bool:
        """If a step of no length fails, any number of sub-steps will."""
        instant = step.copy()
        instant[self._packing.hours] = 0
        return not np.isfinite(self._kernel.run(packed, instant[None], tuned, 1)[0]).all()

    def _skip(self, state: DriverState, step: Floats, tuned: FilterTuning) -> tuple[DriverState, Floats]:
        """Keep the last good belief. Only its covariance grows, for the time that was not accounted for."""
        packing = self._packing
        packed = state.packed.copy()
        packed[packing.covariance] += step[packing.hours] * tuned.process_noise.ravel()
        report = np.full(packing.report_size, np.nan)
        report[packing.description] = self._kernel.describe(packed[None], step[None, packing.final_inputs], tuned)
        report[packing.rejected] = report[packing.broken_condition] = 0
        return DriverState(packed, state.substeps, 0), report


def _relaxed(state: DriverState) -> DriverState:
    return state if state.calm < _CALM_STEPS else DriverState(state.packed, state.substeps // 2, 0)


def _calm(before: int, errors: Floats) -> Integers:
    """After each step, for how many steps in a row half the sub-steps would have done."""
    total = before + np.cumsum(np.where(errors < _IDLE_ERROR, _IDLE_STEPS, 1))
    return np.asarray(total - np.maximum.accumulate(np.where(errors < CALM_ERROR, 0, total)))
