"""The extended Kalman filter of a large model: its Jacobians stay sparse and only P is dense."""

from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.gate import weighing
from opcua_softsensor.estimators.kalman.kernel import Layout, joseph_update
from opcua_softsensor.estimators.kalman.noise import Constants
from opcua_softsensor.models.calls import Buffered, Built
from opcua_softsensor.models.integration import fixed_substeps
from opcua_softsensor.models.system import System

# A longer chain of Jacobians fills in, and would add the process noise too seldom.
_LONGEST_CHAIN_HOURS = 1 / 60
_LONGEST_CHAIN = 64


class SparseKernel:
    longest_block = 1

    def __init__(self, system: System) -> None:
        self._system = system
        self._layout = Layout(system)
        hours = casadi.SX.sym("hours")
        following, error = system.substep(system.x, system.u, system.p, hours)
        self._linearised = casadi.Function(
            "linearised",
            [system.x, system.u, system.p, hours],
            [following, casadi.jacobian(following, system.x), error],
            {"cse": True},
        )
        self._chains = Built(self._build_chain)
        self._rescaling = Buffered(system.rescaling)
        self._weigh = Buffered(weighing(len(system.process.measurements)))
        self._measure = Buffered(system.function("h", system.measured, casadi.jacobian(system.measured, system.x).T))
        gradients = casadi.jacobian(system.estimated, system.x).T
        self._estimate = Buffered(system.function("estimate", system.broken_condition, system.estimated, gradients))

    def run(self, carry: Floats, steps: Floats, constants: Constants, substeps: int) -> tuple[Floats, Floats]:
        layout, (step,) = self._layout, steps
        with np.errstate(all="ignore"):  # the driver checks the outcome
            mean, covariance, error = self._predict(*layout.belief(carry), step, constants, substeps)
            corrected, per_probe = self._correct(mean, covariance, carry[layout.rejections], step, constants)
            description = self.describe(corrected, step[layout.final_inputs], constants)
        return corrected[None], np.concatenate([[error], description, per_probe])[None]

    def describe(self, carry: Floats, inputs: Floats, constants: Constants) -> Floats:
        mean, covariance = self._layout.belief(carry)
        broken, value, gradients = self._estimate(mean, inputs, constants.parameters)
        sensitivity = gradients.reshape(len(value), -1)
        return np.concatenate([broken, value, ((sensitivity @ covariance) * sensitivity).sum(axis=1)])

    def _predict(
        self, mean: Floats, covariance: Floats, step: Floats, constants: Constants, substeps: int
    ) -> tuple[Floats, Floats, float]:
        """x = f(x) and P = F (P + Q h/2) F' + Q h/2, over each chain of sub-steps in turn."""
        layout, system = self._layout, self._system
        hours, inputs = float(step[layout.hours]), step[layout.inputs]
        (factors,) = self._rescaling(step[layout.previous_inputs], inputs, constants.parameters)
        if (factors != 1).any():
            mean, covariance = mean * factors, covariance * factors * factors[:, None]
        longest_chain = 1
        if system.longest_step:
            substeps = fixed_substeps(hours, system.longest_step)
            longest_chain = min(_LONGEST_CHAIN, fixed_substeps(_LONGEST_CHAIN_HOURS, system.longest_step))
        worst = 0.0
        for done in range(0, substeps if hours else 0, longest_chain):
            count = min(longest_chain, substeps - done)
            chain, columns, row_starts = self._chains[count]
            mean, entries, error = chain(mean, inputs, constants.parameters, hours / substeps)
            transition = csr_array((entries, columns, row_starts), shape=covariance.shape)
            # A step of exactly one cell leaves most of the possible entries zero.
            transition = transition.copy()
            transition.data[np.abs(transition.data) < 1e-200] = 0
            transition.eliminate_zeros()
            noise = constants.process_noise * (hours / substeps * count / 2)
            covariance = transition @ (transition @ (covariance + noise)).T + noise
            worst = max(worst, float(error[0]))
        return mean, covariance, worst

    def _correct(
        self, mean: Floats, covariance: Floats, rejections: Floats, step: Floats, constants: Constants
    ) -> tuple[Floats, Floats]:
        """K = G P H' S^-1 and x = x + K (y - h(x)), where G holds the adaptation gains."""
        layout = self._layout
        predicted, gradients = self._measure(mean, step[layout.final_inputs], constants.parameters)
        count = len(predicted)
        sensitivity = gradients.reshape(count, layout.size)
        cross = covariance @ sensitivity.T
        innovations, inverse, noise, total, rejected, rejections = self._weigh(
            step[layout.readings],
            predicted,
            (sensitivity @ cross).ravel(),
            constants.variances,
            constants.relative_noise,
            constants.gate,
            rejections,
        )
        if inverse.any():
            gain = constants.gains[:, None] * cross @ inverse.reshape(count, count)
            mean = mean + gain @ innovations
            covariance = joseph_update(covariance, gain, sensitivity, np.diag(noise))
        carry = np.concatenate([mean, ((covariance + covariance.T) / 2).ravel(), rejections])
        return carry, np.concatenate([predicted, noise, total, rejected])

    def _build_chain(self, count: int) -> tuple[Buffered, Any, Any]:
        """`count` sub-steps and the product of their Jacobians, with that product's pattern by rows."""
        arguments = [casadi.MX.sym("v", self._linearised.nnz_in(index)) for index in range(4)]
        mean, transition, worst = arguments[0], casadi.MX.eye(self._layout.size), casadi.MX(0)
        for _ in range(count):
            mean, jacobian, error = self._linearised(mean, *arguments[1:])
            transition, worst = jacobian @ transition, casadi.fmax(worst, error)
        chain = casadi.Function("chain", arguments, [mean, transition.T, worst])
        pattern = chain.sparsity_out(1)
        return Buffered(chain), np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
