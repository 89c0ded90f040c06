"""The kernel of a small model: prediction and update as one CasADi function, run over many steps at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.estimators.kalman.equations import kalman_gain, predict
from opcua_softsensor.estimators.kalman.gate import gating
from opcua_softsensor.estimators.kalman.packing import Packing, Predictions, description, report, tangent_measurement
from opcua_softsensor.estimators.kalman.tuning import FilterTuning, field_correlation
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import Built, Mapped, Scan, dense_function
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
        self._packing = packing = Packing(system)
        size, probes = system.size, len(system.process.measurements)
        self._packed = casadi.SX.sym("carry", packing.rejections.stop)
        self._step = casadi.SX.sym("step", packing.readings.stop)
        vectors = [casadi.SX.sym("k", count) for count in (system.p.numel(), size, size, probes, probes, 2)]
        self._flat = casadi.vertcat(*vectors)
        self._tuned = FilterTuning(*vectors, field_correlation(system, np.eye(len(system.process.states))))  # type: ignore[call-arg]
        self._inputs, self._final_inputs = self._step[packing.inputs, 0], self._step[packing.final_inputs, 0]
        self._measure = casadi.Function("measure", [system.x, system.u, system.p], [*tangent_measurement(system)])
        self._tangent = tangent_step(system)
        self._description = self._build_description()
        self._describe = Mapped(self._description, shared=1)
        self._stages = Built(self._build_stages)
        self._scans: Built[int, Scan] = Built(lambda substeps: Scan(self._build_step(substeps, linked=False)))
        self._links: Built[int, Mapped] = Built(
            lambda substeps: Mapped(self._build_step(substeps, linked=True), shared=1)
        )

    def run(self, packed: Floats, steps: Floats, tuned: FilterTuning, substeps: int) -> tuple[Floats, Floats]:
        return self._scans[substeps](packed, steps, tuned.flat)

    def link(self, packed_rows: Floats, steps: Floats, tuned: FilterTuning, substeps: int) -> Predictions:
        means, covariances, crosses = self._links[substeps](packed_rows, steps, tuned.flat)
        square = (len(steps), self._packing.size, self._packing.size)
        return Predictions(means, covariances.reshape(square), crosses.reshape(square))

    def describe(self, packed_rows: Floats, inputs: Floats, tuned: FilterTuning) -> Floats:
        return self._describe(packed_rows, inputs, tuned.parameters)[0]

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
    def _update(self, mean: Expression, covariance: Expression) -> tuple[Expression, ...]:
        """The corrected mean and covariance, then the probes' part of the report and the rejections."""

    def _linear_substep(
        self, mean: Expression, covariance: Expression, hours: Expression
    ) -> tuple[Expression, Expression, Expression, Expression]:
        """f(x), F P F' + the noise that enters on the way, F and the error.

        The noise is Simpson's rule on F(t) Q F(t)'. Half way, F is the parabola through I, its slope there, and F.
        """
        tuned = self._tuned
        following, transition, slope, error = self._tangent(mean, self._inputs, tuned.parameters, hours)
        halfway = 3 * casadi.SX.eye(mean.numel()) + hours * slope + transition  # four times F(h/2)
        # Entries of one field share an intensity and different fields are uncorrelated, so no square root is needed.
        noise = casadi.diag(hours / 6 * tuned.intensities) @ casadi.sparsify(casadi.DM(tuned.correlation))
        later_noise = halfway @ (noise / 4) @ halfway.T + noise
        (covariance,) = self._in_bulk(lambda *given: [predict(*given).T], covariance + noise, transition, later_noise)
        return following, mirrored(covariance), transition, error

    def _in_bulk(self, work: Callable[..., Sequence[Expression]], *arguments: Expression) -> Sequence[Expression]:
        """`work(*arguments)`, which in all but a small model is done on whole matrices."""
        return work(*arguments) if self._is_small else on_matrices(work, *arguments)

    def _gate(
        self, predicted: Expression, predicted_covariance: Expression, cross: Expression
    ) -> tuple[Expression, ...]:
        """The innovations, K, R, the probes' report and the rejections, from h(x), H P H' and P H'."""
        packing, tuned = self._packing, self._tuned
        innovations, inverse, noise, probes, rejections = gating(predicted.numel())(
            self._step[packing.readings, 0],
            predicted,
            predicted_covariance,
            tuned.variances,
            tuned.relative_noise,
            tuned.gate,
            self._packed[packing.rejections, 0],
        )
        adapted = self._system.per_entry(state.adapted for state in self._system.process.states)
        gains = stack(tuned.gains[index] if adapted[index] else 1 for index in range(packing.size))
        return innovations, kalman_gain(cross, inverse, gains), casadi.diag(noise), probes, rejections

    def _build_step(self, substeps: int, linked: bool) -> Any:
        """(packed, step, tuning) -> the packed belief and the report, or if `linked` the prediction."""
        begin, advance, finish = self._stages[linked]
        packed, step, flat = (casadi.MX.sym("v", vector.numel()) for vector in (self._packed, self._step, self._flat))
        hours = step[self._packing.hours] / substeps
        working = begin(packed, step, flat, hours)
        if substeps > 1:
            working = advance.fold(substeps - 1)(working, step, flat, hours)
        whole = casadi.Function("step", [packed, step, flat], finish.call([working, packed, step, flat]))
        if substeps * advance.n_instructions() > _MOST_UNROLLED_INSTRUCTIONS:
            return whole
        return whole.expand("step", {"cse": True})

    def _build_stages(self, linked: bool) -> tuple[Any, Any, Any]:
        """From the packed belief through the first sub-step; each further sub-step; and from there to the results."""
        packing, hours, known = self._packing, casadi.SX.sym("hours"), [self._step, self._flat]
        # Relative states keep their amount when the inputs change.
        previous = self._step[packing.previous_inputs, 0]
        factors = self._system.rescaling(previous, self._inputs, self._tuned.parameters)
        mean, covariance = self._unpack()
        before = factors * mean, mirrored((factors @ factors.T) * covariance)
        working, first_error = self._advance(self._begin(*before, linked), hours, first=True)

        worst = casadi.SX.sym("error")
        symbols = [casadi.SX.sym("working", value.shape) for value in working]
        packed = casadi.veccat(worst, *symbols)
        following, error = self._advance(symbols, hours, first=False)
        predicted, predicted_covariance, cross = self._finish(symbols, *before)
        if linked:
            results = [predicted, mirrored(predicted_covariance), (cross @ casadi.diag(1 / factors)).T]
        else:
            results = self._conclude(predicted, predicted_covariance, worst)
        return (
            dense_function("begin", [self._packed, *known, hours], [casadi.veccat(first_error, *working)]),
            dense_function("advance", [packed, *known, hours], [casadi.veccat(casadi.fmax(worst, error), *following)]),
            dense_function("finish", [packed, self._packed, *known], results),
        )

    def _conclude(self, mean: Expression, covariance: Expression, error: Expression) -> list[Expression]:
        probes = rejections = casadi.SX(0, 1)
        if self._system.process.measurements:
            mean, covariance, probes, rejections = self._update(mean, mirrored(covariance))
        packed = casadi.vertcat(mean, casadi.vec(mirrored(covariance)), rejections)
        described = self._description(packed, self._final_inputs, self._tuned.parameters)
        return [packed, report(self._system, mean, casadi.diag(mirrored(covariance)), error, described, probes)]

    def _build_description(self) -> Any:
        system = self._system
        mean, covariance = self._unpack()
        value, broken = system.function("estimate", system.estimated, system.broken_condition)(mean, system.u, system.p)
        jacobian = casadi.jacobian(value, mean)
        variance = casadi.densify(casadi.sum2((jacobian @ covariance) * jacobian))
        described = description(system, broken, value, variance)
        return dense_function("describe", [self._packed, system.u, system.p], [described])

    def _unpack(self) -> tuple[Expression, Expression]:
        packing = self._packing
        covariance = casadi.reshape(self._packed[packing.covariance, 0], packing.size, packing.size)
        return self._packed[packing.mean, 0], mirrored(covariance)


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
