"""A large model's kernel for forecasts, with one Jacobian for each step in place of one for each minute."""

import numpy as np
from scipy.sparse import csr_array

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.sparse import SparseKernel
from opcua_softsensor.estimators.kalman.tuning import FilterTuning


class RoughKernel(SparseKernel):
    """The mean is as accurate as ever. Inputs are constant over a step, so its Jacobian changes little."""

    def __init__(self, exact: SparseKernel) -> None:
        vars(self).update(vars(exact))  # its functions take seconds to build

    def _follow_tangent(
        self, mean: Floats, covariance: Floats, columns: Floats, step: Floats, tuned: FilterTuning, substeps: int
    ) -> tuple[Floats, Floats, float, Floats]:
        chains = list(self._divide(step, substeps))
        if len(chains) < 4 or len(set(chains)) > 1 or columns.size:
            return super()._follow_tangent(mean, covariance, columns, step, tuned, substeps)
        (count, hours), inputs, half = chains[0], step[self._packing.inputs], len(chains) // 2
        worst = 0.0
        for index in range(len(chains)):
            if index == half:
                chain, indices, row_starts = self._chains[
                    count, bool(np.isclose(hours, self._system.longest_step or 0))
                ]
                mean, entries, error = chain(mean, inputs, tuned.parameters, hours)
            else:
                mean, error = self._moves[count](mean, inputs, tuned.parameters, count * hours)
            worst = max(worst, float(error[0]))
        transition = csr_array((entries, indices, row_starts), shape=covariance.shape)
        before = transition.toarray()
        for _ in range(half - 1):
            before = transition @ before
        after = transition @ before if len(chains) % 2 else before
        # All the step's noise enters half way.
        covariance = before @ covariance @ before.T + tuned.process_noise * (hours * count * len(chains))
        return mean, after @ covariance @ after.T, worst, columns
