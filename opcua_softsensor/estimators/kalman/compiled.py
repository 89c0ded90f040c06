"""The extended Kalman filter of a small model as one CasADi function, run over many steps at a time."""

from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.gate import weighing
from opcua_softsensor.estimators.kalman.kernel import Layout, joseph_update
from opcua_softsensor.estimators.kalman.noise import Constants, field_correlation
from opcua_softsensor.models.calls import Buffered, Built, Scan, dense_function
from opcua_softsensor.models.quantities import Expression
from opcua_softsensor.models.system import System

_MOST_UNROLLED_SUBSTEPS = 4


class CompiledKernel:
    longest_block = 4096

    def __init__(self, system: System) -> None:
        self._system = system
        self._layout = layout = Layout(system)
        size, probes = system.size, len(system.process.measurements)
        self._carry = casadi.SX.sym("carry", layout.rejections.stop)
        self._step = casadi.SX.sym("step", layout.readings.stop)
        vectors = [casadi.SX.sym("k", count) for count in (system.p.numel(), size, size, probes, probes, 2)]
        self._flat = casadi.vertcat(*vectors)
        self._constants = Constants(*vectors, field_correlation(system, np.eye(len(system.process.states))))  # type: ignore[call-arg]

        self._description = self._build_description()
        self._describe = Buffered(self._description)
        self._enter, self._predict, self._correct = (
            self._build_entry(),
            self._build_prediction(),
            self._build_correction(),
        )
        self._scans = Built(lambda substeps: Scan(self._build_step(substeps)))

    def run(self, carry: Floats, steps: Floats, constants: Constants, substeps: int) -> tuple[Floats, Floats]:
        return self._scans[substeps](carry, steps, constants.flat)

    def describe(self, carry: Floats, inputs: Floats, constants: Constants) -> Floats:
        return self._describe(carry, inputs, constants.parameters)[0]

    def _build_step(self, substeps: int) -> Any:
        kind = casadi.SX if substeps <= _MOST_UNROLLED_SUBSTEPS else casadi.MX
        carry, step, flat = (kind.sym("v", vector.numel()) for vector in (self._carry, self._step, self._flat))
        entered = casadi.vertcat(self._enter(carry, step, flat), 0)
        predicted = self._predict.fold(substeps)(entered, step, flat, step[self._layout.hours] / substeps)
        corrected, report = self._correct(predicted[:-1], step, flat)
        return dense_function("step", [carry, step, flat], [corrected, casadi.vertcat(predicted[-1], report)])

    def _build_entry(self) -> Any:
        """Rescale the relative states for the change of inputs since the last step."""
        layout = self._layout
        mean, covariance = self._unpack()
        factors = self._system.rescaling(
            self._step[layout.previous_inputs, 0], self._step[layout.inputs, 0], self._constants.parameters
        )
        entered = self._pack(factors * mean, (factors @ factors.T) * covariance, self._carry[layout.rejections, 0])
        return dense_function("enter", [self._carry, self._step, self._flat], [entered])

    def _build_prediction(self) -> Any:
        """x = f(x) and P = F (P + Q h/2) F' + Q h/2: the trapezoid rule on the noise that enters during the step."""
        layout, constants = self._layout, self._constants
        mean, covariance = self._unpack()
        hours, error = casadi.SX.sym("hours"), casadi.SX.sym("error")
        following, own_error = self._system.substep(mean, self._step[layout.inputs, 0], constants.parameters, hours)
        transition = casadi.jacobian(following, mean)
        # Entries of one field share an intensity and different fields are uncorrelated, so no square root is needed.
        noise = casadi.diag(hours / 2 * constants.intensities) @ casadi.sparsify(casadi.DM(constants.correlation))
        covariance = transition @ (covariance + noise) @ transition.T + noise
        carried = self._pack(following, covariance, self._carry[layout.rejections, 0])
        return dense_function(
            "predict",
            [casadi.vertcat(self._carry, error), self._step, self._flat, hours],
            [casadi.vertcat(carried, casadi.fmax(error, own_error))],
        )

    def _build_correction(self) -> Any:
        """K = G P H' S^-1 and x = x + K (y - h(x)), where G holds the adaptation gains."""
        layout, constants, system = self._layout, self._constants, self._system
        mean, covariance = self._unpack()
        inputs = self._step[layout.final_inputs, 0]
        predicted = system.function("measure", system.measured)(mean, inputs, constants.parameters)
        sensitivity = casadi.jacobian(predicted, mean)
        cross = covariance @ sensitivity.T
        innovations, inverse, noise, total, rejected, rejections = weighing(predicted.numel())(
            self._step[layout.readings, 0],
            predicted,
            sensitivity @ cross,
            constants.variances,
            constants.relative_noise,
            constants.gate,
            self._carry[layout.rejections, 0],
        )
        if predicted.numel():
            gain = casadi.diag(constants.gains) @ cross @ inverse
            mean = mean + gain @ innovations
            covariance = joseph_update(covariance, gain, sensitivity, casadi.diag(noise))
        corrected = self._pack(mean, covariance, rejections)
        description = self._description(corrected, inputs, constants.parameters)
        report = casadi.vertcat(description, predicted, noise, total, rejected)
        return dense_function("correct", [self._carry, self._step, self._flat], [corrected, report])

    def _build_description(self) -> Any:
        system = self._system
        mean, covariance = self._unpack()
        value, broken = system.function("estimate", system.estimated, system.broken_condition)(mean, system.u, system.p)
        sensitivity = casadi.jacobian(value, mean)
        variance = casadi.sum2((sensitivity @ covariance) * sensitivity)
        return dense_function("describe", [self._carry, system.u, system.p], [casadi.vertcat(broken, value, variance)])

    def _unpack(self) -> tuple[Expression, Expression]:
        size = self._layout.size
        return self._carry[self._layout.mean, 0], _mirrored(
            casadi.reshape(self._carry[self._layout.covariance, 0], size, size)
        )

    def _pack(self, mean: Expression, covariance: Expression, rejections: Expression) -> Expression:
        return casadi.vertcat(mean, casadi.vec(_mirrored(covariance)), rejections)


def _mirrored(matrix: Expression) -> Expression:
    """Exactly symmetric, and the other half is never computed."""
    return casadi.densify(casadi.tril2symm(casadi.tril(matrix)))
