"""A large model's kernel for forecasts, with one Jacobian for each step in place of one for each minute."""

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
                mean, transition, error = self._run_chain(mean, step, tuned, count, hours)
            else:
                mean, error = self._moves[count](mean, inputs, tuned.parameters, count * hours)
            worst = max(worst, float(error[0]))
        # The middle chain's F stands for all: its powers lead to the middle of the step, and on to its end.
        before = transition.toarray()
        for _ in range(half - 1):
            before = transition @ before
        after = transition @ before if len(chains) % 2 else before
        # All the step's noise enters half way.
        covariance = before @ covariance @ before.T + tuned.process_noise * (hours * count * len(chains))
        return mean, after @ covariance @ after.T, worst, columns
