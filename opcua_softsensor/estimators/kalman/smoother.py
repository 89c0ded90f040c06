"""The Rauch-Tung-Striebel smoother, over any kernel's predictions and in bounded memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.estimators.interface import Entry
from opcua_softsensor.estimators.kalman.driver import NOT_FINITE, Driver
from opcua_softsensor.estimators.kalman.equations import smooth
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

    The parts are smoothed from the last to the first. Each is given the smoothed belief at its end, and returns the one
    at its start. The reports keep what the filter made of the probes.
    """

    system: System
    kernel: Kernel
    driver: Driver
    entering: Entries
    steps: Floats
    entries: Mapping[int, Sequence[Entry | Outage]]  # by the step that they follow
    tuned: FilterTuning
    tuning: Tuning
    failures: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._packing = packing = Packing(self.system)
        self._entered = np.array(sorted(self.entries), np.int64)
        self._spans = self.system.per_entry(state.width for state in self.system.process.states)
        packed_bytes = 8 * packing.memory.stop
        self._longest = max(2, STRETCH_BYTES // packed_bytes)
        self._most_parts = max(2, CHECKPOINT_BYTES // packed_bytes)
        self.means = np.empty((len(self.steps), packing.size))
        self.reports = np.empty((len(self.steps), packing.report_size))

    def run(self, state: DriverState) -> None:
        self._smooth(state, 0, len(self.steps), None)

    def _smooth(self, state: DriverState, start: int, stop: int, end: Floats | None) -> Floats | None:
        inner = self._entered[np.searchsorted(self._entered, start) : np.searchsorted(self._entered, stop - 1)]
        if stop - start <= self._longest and not len(inner):
            return self._smooth_stretch(state, start, stop, end)
        if stop - start <= self._longest:
            cuts = [start, *(inner[:: -(-len(inner) // self._most_parts)] + 1).tolist(), stop]
        else:
            cuts = [*range(start, stop, max(self._longest, -(-(stop - start) // self._most_parts))), stop]
        checkpoints = [state]
        for earlier, later in pairwise(cuts[:-1]):
            checkpoints.append(self._filter(checkpoints[-1], earlier, later))
        for later, earlier in pairwise(reversed(cuts)):
            end = self._smooth(checkpoints.pop(), earlier, later, end)
        return end

    def _filter(self, state: DriverState, start: int, stop: int) -> DriverState:
        inner = self._entered[np.searchsorted(self._entered, start) : np.searchsorted(self._entered, stop - 1)]
        for earlier, later in pairwise([start, *(inner + 1).tolist(), stop]):
            state = self.driver.run(state, self.steps[earlier:later], self.tuned, 0).state
            state = state._replace(packed=self._enter(state.packed.copy(), later - 1)[0])
        return state

    def _enter(self, packed: Floats, step: int) -> tuple[Floats, list[tuple[Floats, Predictions]]]:
        """The belief after a step's entries, and for each that moves the state, the belief before and its link."""
        packing, moves = self._packing, []
        inputs = self.steps[step, packing.final_inputs]
        for entry in self.entries.get(step, ()):
            entered = self.entering.apply(packed, inputs, entry, self.tuned, self.tuning)
            if entered.move is not None:
                moves.append((packed, entered.move))
            packed = self.driver.constrain(entered.packed, self.tuned)
        return packed, moves

    def _smooth_stretch(self, state: DriverState, start: int, stop: int, end: Floats | None) -> Floats:
        """Steps with no entries between them. The last may have some, and is reported as it stands after those."""
        packing, steps = self._packing, self.steps[start:stop]
        trajectory = self.driver.run(state, steps, self.tuned, packing.memory.stop)
        entered, moves = self._enter(trajectory.kept[-1], stop - 1)
        final = end = entered if end is None else end
        for packed, link in reversed(moves):
            end = self._look_back(packed[None], link, end)[0]

        before = np.vstack([state.packed, trajectory.kept[:-1]])
        smoothed = self._look_back(before, self._link(before, steps, trajectory.substeps, trajectory.kept), end)
        shown = np.vstack([smoothed[1:], final])
        means = shown[:, packing.mean]
        outside = (means < self.system.minimum) | (means > self.system.maximum) | (shown[:, packing.diagonal] < 0)
        for row in np.flatnonzero(outside.any(axis=1)):
            shown[row] = self.driver.constrain(shown[row], self.tuned)
        described = self.kernel.describe(shown, steps[:, packing.final_inputs], self.tuned)
        trajectory.reports[:, packing.description] = described
        self.means[start:stop], self.reports[start:stop] = means, trajectory.reports
        undefined = dict.fromkeys(np.flatnonzero(~np.isfinite(described).all(axis=1)).tolist(), NOT_FINITE)
        self.failures |= {start + step: reason for step, reason in (undefined | trajectory.failures).items()}
        return np.array(smoothed[0])

    def _link(self, before: Floats, steps: Floats, substeps: Integers, after: Floats) -> Predictions:
        """A step that could not be made left the state where it was."""
        packing, square = self._packing, (len(steps), self._packing.size, self._packing.size)
        unmoved = before[:, packing.mean], after[:, packing.covariance], before[:, packing.covariance]
        predictions = Predictions(unmoved[0].copy(), *(np.array(matrices).reshape(square) for matrices in unmoved[1:]))
        for count in np.unique(substeps[substeps > 0]).tolist():
            rows = substeps == count
            for whole, part in zip(
                predictions, self.kernel.link(before[rows], steps[rows], self.tuned, count), strict=True
            ):
                whole[rows] = part
        return predictions

    def _look_back(self, filtered: Floats, predictions: Predictions, end: Floats) -> Floats:
        """Smooth each filtered row, from the last to the first. Gains are solved on correlations, for precision."""
        packing = self._packing
        variances = np.diagonal(predictions.covariances, axis1=1, axis2=2)
        uncertain = variances > (_KNOWN_SHARE * (np.abs(predictions.means) + 1e-3 * self._spans)) ** 2
        scales = np.divide(1, np.sqrt(np.abs(variances)), out=np.zeros_like(variances), where=uncertain)[:, :, None]
        correlations = predictions.covariances * scales * scales.mT
        correlations[:, np.arange(packing.size), np.arange(packing.size)] = 1 + _RIDGE
        transposed_gains = scales * np.linalg.solve(correlations, scales * predictions.crosses)

        smoothed = filtered.copy()
        means = smoothed[:, packing.mean]
        covariances = smoothed[:, packing.covariance].reshape(predictions.covariances.shape)
        mean, covariance = packing.belief(end)
        for row in reversed(range(len(filtered))):
            revisions = mean - predictions.means[row], covariance - predictions.covariances[row]
            mean, covariance = smooth(means[row], covariances[row], transposed_gains[row].T, *revisions)
            means[row], covariances[row] = mean, covariance
        covariances[:] = (covariances + covariances.mT) / 2
        return smoothed
