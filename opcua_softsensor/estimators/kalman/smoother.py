"""The Rauch-Tung-Striebel smoother, over any kernel's predictions and in bounded memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.estimators.interface import Entry, Sample
from opcua_softsensor.estimators.kalman.driver import NOT_FINITE, Driver
from opcua_softsensor.estimators.kalman.laboratory import Entries
from opcua_softsensor.estimators.kalman.outage import Outage
from opcua_softsensor.estimators.kalman.packing import DriverState, Kernel, Packing, Predictions
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.system import System

# The bytes of covariances in one stretch that is smoothed at once, and in one level of checkpoints.
STRETCH_BYTES = 2**23
CHECKPOINT_BYTES = 2**26
# A share of each variance, added so that a singular prediction can be inverted.
_RIDGE = 1e-12
# A state whose standard deviation is below this share of its size is known: what it seems to learn is rounding.
_KNOWN_SHARE = 1e-11


@dataclass
class Smoothing:
    """One pass over a log. A log that does not fit is cut at checkpoints, from which each part is filtered again.

    The parts are smoothed from the last to the first. Each is given the smoothed carry at its end, and returns the one
    at its start. The reports keep what the filter made of the probes.
    """

    system: System
    kernel: Kernel
    driver: Driver
    entering: Entries
    steps: Floats
    entries: Mapping[int, Sequence[Entry | Outage]]  # by the step that they follow
    constants: FilterTuning
    tuning: Tuning
    failures: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._layout = layout = Packing(self.system)
        self._entered = np.array(sorted(self.entries), np.int64)
        self._spans = self.system.per_entry(state.span[1] - state.span[0] for state in self.system.process.states)
        carry_bytes = 8 * layout.rejections.stop
        self._longest = max(2, STRETCH_BYTES // carry_bytes)
        self._most_parts = max(2, CHECKPOINT_BYTES // carry_bytes)
        self.means = np.empty((len(self.steps), layout.size))
        self.reports = np.empty((len(self.steps), layout.report_size))

    def run(self, progress: DriverState) -> None:
        self._smooth(progress, 0, len(self.steps), None)

    def _smooth(self, progress: DriverState, start: int, stop: int, end: Floats | None) -> Floats | None:
        inner = self._entered[np.searchsorted(self._entered, start) : np.searchsorted(self._entered, stop - 1)]
        if stop - start <= self._longest and not len(inner):
            return self._smooth_stretch(progress, start, stop, end)
        if stop - start <= self._longest:
            cuts = [start, *(inner[:: -(-len(inner) // self._most_parts)] + 1).tolist(), stop]
        else:
            cuts = [*range(start, stop, max(self._longest, -(-(stop - start) // self._most_parts))), stop]
        checkpoints = [progress]
        for earlier, later in pairwise(cuts[:-1]):
            checkpoints.append(self._filter(checkpoints[-1], earlier, later))
        for later, earlier in pairwise(reversed(cuts)):
            end = self._smooth(checkpoints.pop(), earlier, later, end)
        return end

    def _filter(self, progress: DriverState, start: int, stop: int) -> DriverState:
        inner = self._entered[np.searchsorted(self._entered, start) : np.searchsorted(self._entered, stop - 1)]
        for earlier, later in pairwise([start, *(inner + 1).tolist(), stop]):
            progress = self.driver.run(progress, self.steps[earlier:later], self.constants, 0).progress
            progress = progress._replace(carry=self._enter(progress.carry.copy(), later - 1)[0])
        return progress

    def _enter(self, carry: Floats, step: int) -> tuple[Floats, list[tuple[Floats, Predictions]]]:
        """The carry after a step's entries, and for each that moves the state, the carry before it and its link."""
        layout, moves = self._layout, []
        inputs = self.steps[step, layout.final_inputs]
        for entry in self.entries.get(step, ()):
            outcome = self.entering.apply(*layout.belief(carry), inputs, entry, self.constants, self.tuning)
            if not isinstance(entry, Sample):
                moves.append((carry, Predictions(outcome.mean[None], outcome.covariance[None], outcome.cross[None])))
            carry = layout.carry(outcome.mean, outcome.covariance, carry[layout.rejections])
            carry = self.driver.constrain(carry, self.constants)
        return carry, moves

    def _smooth_stretch(self, progress: DriverState, start: int, stop: int, end: Floats | None) -> Floats:
        """Steps with no entries between them. The last may have some, and is reported as it stands after those."""
        layout, steps = self._layout, self.steps[start:stop]
        course = self.driver.run(progress, steps, self.constants, layout.rejections.stop)
        entered, moves = self._enter(course.kept[-1], stop - 1)
        final = end = entered if end is None else end
        for carry, link in reversed(moves):
            end = self._look_back(carry[None], link, end)[0]

        before = np.vstack([progress.carry, course.kept[:-1]])
        smoothed = self._look_back(before, self._link(before, steps, course.substeps, course.kept), end)
        shown = np.vstack([smoothed[1:], final])
        means = shown[:, layout.mean]
        outside = (means < self.system.minimum) | (means > self.system.maximum) | (shown[:, layout.diagonal] < 0)
        for row in np.flatnonzero(outside.any(axis=1)):
            shown[row] = self.driver.constrain(shown[row], self.constants)
        described = self.kernel.describe(shown, steps[:, layout.final_inputs], self.constants)
        course.reports[:, layout.description] = described
        self.means[start:stop], self.reports[start:stop] = means, course.reports
        undefined = dict.fromkeys(np.flatnonzero(~np.isfinite(described).all(axis=1)).tolist(), NOT_FINITE)
        self.failures |= {start + step: reason for step, reason in (undefined | course.failures).items()}
        return np.array(smoothed[0])

    def _link(self, before: Floats, steps: Floats, substeps: Integers, after: Floats) -> Predictions:
        """A step that could not be made left the state where it was."""
        layout, square = self._layout, (len(steps), self._layout.size, self._layout.size)
        unmoved = before[:, layout.mean], after[:, layout.covariance], before[:, layout.covariance]
        links = Predictions(unmoved[0].copy(), *(np.array(matrices).reshape(square) for matrices in unmoved[1:]))
        for count in np.unique(substeps[substeps > 0]).tolist():
            rows = substeps == count
            for whole, part in zip(
                links, self.kernel.link(before[rows], steps[rows], self.constants, count), strict=True
            ):
                whole[rows] = part
        return links

    def _look_back(self, filtered: Floats, links: Predictions, end: Floats) -> Floats:
        """x = x + G (x' - predicted x') and P = P + G (P' - predicted P') G', where G = C' (predicted P')^-1."""
        layout = self._layout
        variances = np.diagonal(links.covariances, axis1=1, axis2=2)
        uncertain = variances > (_KNOWN_SHARE * (np.abs(links.means) + 1e-3 * self._spans)) ** 2
        scales = np.divide(1, np.sqrt(np.abs(variances)), out=np.zeros_like(variances), where=uncertain)[:, :, None]
        correlations = links.covariances * scales * scales.mT
        correlations[:, np.arange(layout.size), np.arange(layout.size)] = 1 + _RIDGE
        transposed_gains = scales * np.linalg.solve(correlations, scales * links.crosses)

        smoothed = filtered.copy()
        means = smoothed[:, layout.mean]
        covariances = smoothed[:, layout.covariance].reshape(links.covariances.shape)
        mean, covariance = layout.belief(end)
        for row in reversed(range(len(filtered))):
            gain = transposed_gains[row]
            mean = means[row] = means[row] + (mean - links.means[row]).dot(gain)
            covariance = covariances[row] = covariances[row] + gain.T.dot(covariance - links.covariances[row]).dot(gain)
        covariances[:] = (covariances + covariances.mT) / 2
        return smoothed
