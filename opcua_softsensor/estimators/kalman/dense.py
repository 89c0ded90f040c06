"""The kernel of a small model: prediction and update as one CasADi function, run over many steps at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.estimators.kalman.gate import weighing
from opcua_softsensor.estimators.kalman.packing import Packing, Predictions, description, report, tangent_measurement
from opcua_softsensor.estimators.kalman.tuning import FilterTuning, field_correlation
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import Buffered, Built, Mapped, Scan, dense_function
from opcua_softsensor.numerics.vectorising import on_matrices

# Beyond this, P as single symbols costs more than BLAS does.
_MOST_STATES = 30
# Beyond this, an operation on a matrix gains more than it takes to set up.
_MOST_SCALAR_STATES = 12
# A longer step stays a loop, which is quicker to build and fits the processor's cache.
_MOST_UNROLLED_INSTRUCTIONS = 8000


def suits_dense_kernel(system: System) -> bool:
    return system.size <= _MOST_STATES and system.longest_step is None


class DenseKernel(ABC):
    """A subclass says how to predict and how to correct, in symbols.

    A prediction is three stages, so that many sub-steps can be a loop: `_begin` makes a list of working values,
    `_advance` moves them by one sub-step, and `_finish` turns them into the predicted belief.
    """

    longest_block = 4096

    def __init__(self, system: System) -> None:
        self._system = system
        self._is_small = system.size <= _MOST_SCALAR_STATES
        self._layout = layout = Packing(system)
        size, probes = system.size, len(system.process.measurements)
        self._carry = casadi.SX.sym("carry", layout.rejections.stop)
        self._step = casadi.SX.sym("step", layout.readings.stop)
        vectors = [casadi.SX.sym("k", count) for count in (system.p.numel(), size, size, probes, probes, 2)]
        self._flat = casadi.vertcat(*vectors)
        self._constants = FilterTuning(*vectors, field_correlation(system, np.eye(len(system.process.states))))  # type: ignore[call-arg]
        self._inputs, self._final_inputs = self._step[layout.inputs, 0], self._step[layout.final_inputs, 0]
        self._measure = casadi.Function("measure", [system.x, system.u, system.p], [*tangent_measurement(system)])
        self._tangent = tangent_step(system)
        self._description = self._build_description()
        self._describe = Mapped(self._description, shared=1)
        self._stages = Built(self._build_stages)
        self._steps: Built[int, Buffered] = Built(lambda substeps: Buffered(self._build_step(substeps, linked=False)))
        self._scans: Built[int, Scan] = Built(lambda substeps: Scan(self._steps[substeps].function))
        self._links: Built[int, Mapped] = Built(
            lambda substeps: Mapped(self._build_step(substeps, linked=True), shared=1)
        )

    def run(self, carry: Floats, steps: Floats, constants: FilterTuning, substeps: int) -> tuple[Floats, Floats]:
        return self._scans[substeps](carry, steps, constants.flat)

    def step(self, carry: Floats, step: Floats, constants: FilterTuning, substeps: int) -> list[Floats]:
        return self._steps[substeps](carry, step, constants.flat)

    def link(self, carries: Floats, steps: Floats, constants: FilterTuning, substeps: int) -> Predictions:
        means, covariances, crosses = self._links[substeps](carries, steps, constants.flat)
        square = (len(steps), self._layout.size, self._layout.size)
        return Predictions(means, covariances.reshape(square), crosses.reshape(square))

    def describe(self, carries: Floats, inputs: Floats, constants: FilterTuning) -> Floats:
        return self._describe(carries, inputs, constants.parameters)[0]

    @abstractmethod
    def _begin(self, mean: Expression, covariance: Expression, linked: bool) -> list[Expression]:
        """The working values. `linked` asks for whatever the cross-covariance needs."""

    @abstractmethod
    def _advance(
        self, working: Sequence[Expression], hours: Expression, first: bool
    ) -> tuple[list[Expression], Expression]:
        """The working values after one sub-step, and its error."""

    @abstractmethod
    def _finish(
        self, working: Sequence[Expression], mean: Expression, covariance: Expression
    ) -> tuple[Expression, Expression, Expression]:
        """The predicted mean and covariance, and the covariance of that state with the one given."""

    @abstractmethod
    def _correct(self, mean: Expression, covariance: Expression) -> tuple[Expression, ...]:
        """The corrected mean and covariance, then the probes' part of the report and the rejections."""

    def _linear_substep(
        self, mean: Expression, covariance: Expression, hours: Expression
    ) -> tuple[Expression, Expression, Expression, Expression]:
        """f(x), F P F' + the noise that enters on the way, F and the error.

        The noise is Simpson's rule on F(t) Q F(t)'. Half way, F is the parabola through I, its slope there, and F.
        """
        constants = self._constants
        following, transition, slope, error = self._tangent(mean, self._inputs, constants.parameters, hours)
        halfway = 3 * casadi.SX.eye(mean.numel()) + hours * slope + transition  # four times F(h/2)
        # Entries of one field share an intensity and different fields are uncorrelated, so no square root is needed.
        noise = casadi.diag(hours / 6 * constants.intensities) @ casadi.sparsify(casadi.DM(constants.correlation))
        (moved,) = self._in_bulk(_transformed, transition, covariance + noise)
        return following, mirrored(moved + halfway @ (noise / 4) @ halfway.T + noise), transition, error

    def _in_bulk(self, work: Callable[..., Sequence[Expression]], *arguments: Expression) -> Sequence[Expression]:
        """`work(*arguments)`, which in all but a small model is done on whole matrices."""
        return work(*arguments) if self._is_small else on_matrices(work, *arguments)

    def _weigh(self, predicted: Expression, spread: Expression, cross: Expression) -> tuple[Expression, ...]:
        """The innovations, K = G C S^-1 with G the adaptation gains, R, the probes' report and the rejections."""
        layout, constants = self._layout, self._constants
        innovations, inverse, noise, probes, rejections = weighing(predicted.numel())(
            self._step[layout.readings, 0],
            predicted,
            spread,
            constants.variances,
            constants.relative_noise,
            constants.gate,
            self._carry[layout.rejections, 0],
        )
        adapted = self._system.per_entry(state.adapted for state in self._system.process.states)
        gains = stack(constants.gains[index] if adapted[index] else 1 for index in range(layout.size))
        return innovations, casadi.diag(gains) @ cross @ inverse, casadi.diag(noise), probes, rejections

    def _build_step(self, substeps: int, linked: bool) -> Any:
        """(carry, step, constants) -> the carry and the report, or if `linked` the prediction."""
        begin, advance, finish = self._stages[linked]
        carry, step, flat = (casadi.MX.sym("v", vector.numel()) for vector in (self._carry, self._step, self._flat))
        hours = step[self._layout.hours] / substeps
        working = begin(carry, step, flat, hours)
        if substeps > 1:
            working = advance.fold(substeps - 1)(working, step, flat, hours)
        whole = casadi.Function("step", [carry, step, flat], finish.call([working, carry, step, flat]))
        if substeps * advance.n_instructions() > _MOST_UNROLLED_INSTRUCTIONS:
            return whole
        return whole.expand("step", {"cse": True})

    def _build_stages(self, linked: bool) -> tuple[Any, Any, Any]:
        """From the carry through the first sub-step; each further sub-step; and from there to the results."""
        layout, hours, known = self._layout, casadi.SX.sym("hours"), [self._step, self._flat]
        # Relative states keep their amount when the inputs change.
        previous = self._step[layout.previous_inputs, 0]
        factors = self._system.rescaling(previous, self._inputs, self._constants.parameters)
        mean, covariance = self._unpack()
        before = factors * mean, mirrored((factors @ factors.T) * covariance)
        working, first_error = self._advance(self._begin(*before, linked), hours, first=True)

        worst = casadi.SX.sym("error")
        symbols = [casadi.SX.sym("working", value.shape) for value in working]
        packed = casadi.veccat(worst, *symbols)
        following, error = self._advance(symbols, hours, first=False)
        predicted, spread, cross = self._finish(symbols, *before)
        if linked:
            results = [predicted, mirrored(spread), (cross @ casadi.diag(1 / factors)).T]
        else:
            results = self._conclude(predicted, spread, worst)
        return (
            dense_function("begin", [self._carry, *known, hours], [casadi.veccat(first_error, *working)]),
            dense_function("advance", [packed, *known, hours], [casadi.veccat(casadi.fmax(worst, error), *following)]),
            dense_function("finish", [packed, self._carry, *known], results),
        )

    def _conclude(self, mean: Expression, covariance: Expression, error: Expression) -> list[Expression]:
        probes = rejections = casadi.SX(0, 1)
        if self._system.process.measurements:
            mean, covariance, probes, rejections = self._correct(mean, mirrored(covariance))
        carry = casadi.vertcat(mean, casadi.vec(mirrored(covariance)), rejections)
        described = self._description(carry, self._final_inputs, self._constants.parameters)
        return [carry, report(self._system, mean, casadi.diag(mirrored(covariance)), error, described, probes)]

    def _build_description(self) -> Any:
        system = self._system
        mean, covariance = self._unpack()
        value, broken = system.function("estimate", system.estimated, system.broken_condition)(mean, system.u, system.p)
        sensitivity = casadi.jacobian(value, mean)
        variance = casadi.densify(casadi.sum2((sensitivity @ covariance) * sensitivity))
        described = description(system, broken, value, variance)
        return dense_function("describe", [self._carry, system.u, system.p], [described])

    def _unpack(self) -> tuple[Expression, Expression]:
        layout = self._layout
        covariance = casadi.reshape(self._carry[layout.covariance, 0], layout.size, layout.size)
        return self._carry[layout.mean, 0], mirrored(covariance)


def _transformed(transition: Expression, covariance: Expression) -> list[Expression]:
    return [transition @ covariance @ transition.T]


def mirrored(matrix: Expression) -> Expression:
    """Exactly symmetric, and the other half is never computed."""
    return casadi.densify(casadi.tril2symm(casadi.tril(matrix)))


def tangent_step(system: System) -> Any:
    """(x, u, p, hours) -> the result of `system.substep`, its Jacobian, the rates' Jacobian at x, and its error.

    Chaining the sparse Jacobians of the four stages is as exact as differentiating the whole, and a quarter cheaper.
    """
    x, u, p, hours = system.x, system.u, system.p, casadi.SX.sym("hours")
    rates, identity = system.rates, casadi.SX.eye(system.size)
    linearise = casadi.Function("rates", [x, u, p], [rates, casadi.jacobian(rates, x)], {"cse": True})
    rate, slope = linearise(x, u, p)
    stages = [slope]
    for length in (hours / 2, hours / 2, hours):
        rate, jacobian = linearise(x + length * rate, u, p)
        stages.append(jacobian @ (identity + length * stages[-1]))
    transition = identity + hours / 6 * (stages[0] + 2 * (stages[1] + stages[2]) + stages[3])
    following, error = system.substep(x, u, p, hours)
    return casadi.Function("tangent", [x, u, p, hours], [following, transition, slope, error], {"cse": True})


def influences(system: System) -> NDArray[np.bool_]:
    """Whether the state of each column can ever affect that of each row."""
    reach = np.eye(system.size, dtype=bool)
    reach[tuple(np.array(casadi.jacobian_sparsity(system.rates, system.x).get_triplet(), int))] = True
    for _ in range(system.size.bit_length()):
        reach = reach @ reach
    return reach
