"""Runs a kernel in blocks, and steps in where it cannot go on alone: accuracy, bounds and failures."""

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, first
from opcua_softsensor.estimators.kalman.bounds import nearest_covariance, project
from opcua_softsensor.estimators.kalman.kernel import Kernel, Layout, Progress
from opcua_softsensor.estimators.kalman.noise import Constants
from opcua_softsensor.models.integration import MOST_SUBSTEPS
from opcua_softsensor.models.system import System

# Halving the sub-steps multiplies the error by 16. It is tried after this many steps with room to spare.
_CALM_ERROR = 1 / 40
_CALM_STEPS = 64
_BLOCK_GROWTH = 8
# A correction that shrinks a variance by more than this leaves mostly rounding error in it.
_SAFE_SHRINKAGE = 1e-6

NOT_FINITE = "the model's equations gave a value that is not finite; check the parameters, tuning and inputs"
_TOO_STIFF = f"the model changes too fast to integrate in {MOST_SUBSTEPS} sub-steps; shorten the cycle"


class Driver:
    """Every decision here depends only on the step and what came before it, never on where a block ends."""

    def __init__(self, system: System, kernel: Kernel) -> None:
        self._system = system
        self._kernel = kernel
        self._layout = Layout(system)

    def run(
        self, progress: Progress, steps: Floats, constants: Constants
    ) -> tuple[Progress, Floats, Floats, dict[int, str]]:
        """The progress after the steps, their means and reports, and why those that failed did."""
        means = np.empty((len(steps), self._layout.size))
        reports = np.empty((len(steps), self._layout.report_size))
        failures: dict[int, str] = {}
        done, size = 0, _BLOCK_GROWTH**2
        while done < len(steps):
            size = min(size, self._kernel.longest_block)
            carries, block = self._kernel.run(progress.carry, steps[done : done + size], constants, progress.substeps)
            progress, count = self._accept(progress, carries, block)
            reports[done : done + count] = block[:count]
            means[done : done + count] = carries[:count, self._layout.mean]
            done += count
            if count == len(block):
                size *= _BLOCK_GROWTH
            elif progress.calm >= _CALM_STEPS:
                size = _BLOCK_GROWTH
            else:
                progress, reports[done], failure = self._mend(
                    progress, steps[done], constants, carries[count], block[count]
                )
                means[done] = progress.carry[self._layout.mean]
                if failure:
                    failures[done] = failure
                done, size = done + 1, 1
            if progress.calm >= _CALM_STEPS:
                progress = Progress(progress.carry, progress.substeps // 2, 0)
        return progress, means, reports, failures

    def _accept(self, progress: Progress, carries: Floats, reports: Floats) -> tuple[Progress, int]:
        """Take the steps up to the first that needs mending, or the first after which fewer sub-steps will do."""
        count = first(~self._regular(carries, reports))
        calm = 0
        if progress.substeps > 1 and count:
            index = np.arange(count)
            restless = np.where(reports[:count, self._layout.error] < _CALM_ERROR, -1 - progress.calm, index)
            streak = index - np.maximum.accumulate(restless)
            count = min(count, first(streak >= _CALM_STEPS) + 1)
            calm = int(streak[count - 1])
        return (Progress(carries[count - 1], progress.substeps, calm) if count else progress), count

    def _regular(self, carries: Floats, reports: Floats) -> Flags:
        layout, system = self._layout, self._system
        means = carries[:, layout.mean]
        regular: Flags = (
            (reports[:, layout.error] <= 1)
            & np.isfinite(reports).all(axis=1)
            & ((means >= system.minimum) & (means <= system.maximum) & (carries[:, layout.diagonal] >= 0)).all(axis=1)
            & (reports[:, layout.noise_variance] >= _SAFE_SHRINKAGE * reports[:, layout.innovation_variance]).all(
                axis=1
            )
        )
        return regular

    def _mend(
        self, progress: Progress, step: Floats, constants: Constants, carry: Floats, report: Floats
    ) -> tuple[Progress, Floats, str | None]:
        layout, system, substeps = self._layout, self._system, progress.substeps
        while not (report[layout.error] <= 1 and np.isfinite(carry).all()):
            if system.longest_step or substeps >= MOST_SUBSTEPS or not self._starts_finite(progress, step, constants):
                return self._fail(progress, step, constants, _TOO_STIFF if np.isfinite(carry).all() else NOT_FINITE)
            substeps *= 2
            (carry,), (report,) = self._kernel.run(progress.carry, step[None], constants, substeps)
        carry, report = self.constrain(carry, constants), report.copy()
        report[layout.description] = self._kernel.describe(carry, step[layout.final_inputs], constants)
        if not np.isfinite(report).all():
            return self._fail(progress, step, constants, NOT_FINITE)
        return Progress(carry, substeps, 0), report, None

    def constrain(self, carry: Floats, constants: Constants) -> Floats:
        """A copy whose covariance is valid and whose mean is within bounds."""
        carry = carry.copy()
        mean, covariance = self._layout.belief(carry)
        if not _is_valid(covariance):
            covariance[:] = nearest_covariance(covariance)
        mean[:] = project(mean, covariance, self._system.minimum, self._system.maximum, constants.gains > 0)
        return carry

    def _starts_finite(self, progress: Progress, step: Floats, constants: Constants) -> bool:
        """Whether a step of no length works. If it does not, no number of sub-steps will."""
        instant = step.copy()
        instant[self._layout.hours] = 0
        return bool(np.isfinite(self._kernel.run(progress.carry, instant[None], constants, 1)[0]).all())

    def _fail(
        self, progress: Progress, step: Floats, constants: Constants, reason: str
    ) -> tuple[Progress, Floats, str]:
        """Keep the last good belief. Only its covariance grows, for the time that was not accounted for."""
        layout = self._layout
        carry = progress.carry.copy()
        carry[layout.covariance] += step[layout.hours] * constants.process_noise.ravel()
        report = np.full(layout.report_size, np.nan)
        report[layout.description] = self._kernel.describe(carry, step[layout.final_inputs], constants)
        report[layout.rejected] = report[layout.broken_condition] = 0
        return Progress(carry, progress.substeps, 0), report, reason


def _is_valid(covariance: Floats) -> bool:
    variances = np.diag(covariance)
    if (variances < 0).any() or covariance[variances == 0].any():
        return False
    try:
        np.linalg.cholesky(covariance + np.diag(np.where(variances > 0, 1e-10 * variances, 1)))
    except np.linalg.LinAlgError:
        return False
    return True
