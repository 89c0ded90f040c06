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
from opcua_softsensor.estimators.kalman.shadow import following
from opcua_softsensor.estimators.kalman.surprise import alarm_number, widening
from opcua_softsensor.estimators.kalman.tuning import FilterTuning, field_correlation, gate_tunables
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import Built, Mapped, Scan, dense_function
from opcua_softsensor.numerics.vectorising import on_matrices

# Beyond this, P as single symbols costs more than BLAS does.
_MOST_STATES, _MOST_WITH_ERRORS = 30, 56
# Beyond this, an operation on a matrix gains more than it takes to set up.
_MOST_SCALAR_STATES = 12
# A longer step stays a loop, which is quicker to build and fits the processor's cache.
_MOST_UNROLLED_INSTRUCTIONS = 8000


def suits_dense_kernel(system: System) -> bool:
    errors = len(system.process.errors)  # each costs far less than another state, as its row of F is nearly empty
    return system.size - errors <= _MOST_STATES and system.size <= _MOST_WITH_ERRORS and system.longest_step is None


class DenseKernel(ABC):
    """A subclass says how to predict and how to correct, in symbols.

    A prediction is three stages, so that many sub-steps can be a loop: `_begin` makes a list of working values,
    `_advance` moves them by one sub-step, and `_finish` turns them into the predicted belief. All that is at the
    point of linearisation, which is the first of those values. It is the mean, or under full uncertainty the shadow.
    """

    longest_block = 4096

    def __init__(self, system: System) -> None:
        self._system = system
        self._is_small = system.size <= _MOST_SCALAR_STATES + min(len(system.process.errors), _MOST_SCALAR_STATES + 4)
        self._packing = packing = Packing(system)
        size, probes = system.size, len(system.process.measurements)
        self._packed = casadi.SX.sym("packed", packing.memory.stop)
        self._step = casadi.SX.sym("step", packing.readings.stop)
        settings = len(gate_tunables(system.process))
        vectors = [casadi.SX.sym("k", count) for count in (system.p.numel(), size, size, probes, probes, settings)]
        self._flat = casadi.vertcat(*vectors)
        self._tuned = FilterTuning(*vectors, field_correlation(system, np.eye(len(system.process.states))))  # type: ignore[call-arg]
        self._point_step = casadi.SX.sym("step", packing.readings.stop)  # as the shadow takes it, if there is one
        self._linear = self._point_step if packing.is_full else self._step
        self._inputs, self._final_inputs = self._linear[packing.inputs, 0], self._linear[packing.final_inputs, 0]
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
    def _update(self, mean: Expression, covariance: Expression, point: Expression) -> tuple[Expression, ...]:
        """The corrected mean and covariance, then the probes' part of the report and the gate's memory."""

    def _linear_substep(
        self, mean: Expression, covariance: Expression, hours: Expression
    ) -> tuple[Expression, Expression, Expression, Expression]:
        """f(x), F P F' + the noise that enters on the way, F and the error.

        The noise is Simpson's rule on F(t) Q F(t)'. Half way, F is the parabola through I, its slope there, and F.
        """
        tuned = self._tuned
        moved, transition, slope, error = self._tangent(mean, self._inputs, tuned.parameters, hours)
        halfway = 3 * casadi.SX.eye(mean.numel()) + hours * slope + transition  # four times F(h/2)
        # Entries of one field share an intensity and different fields are uncorrelated, so no square root is needed.
        noise = casadi.diag(hours / 6 * tuned.intensities) @ casadi.sparsify(casadi.DM(tuned.correlation))
        later_noise = halfway @ (noise / 4) @ halfway.T + noise
        (covariance,) = self._in_bulk(lambda *given: [predict(*given).T], covariance + noise, transition, later_noise)
        return moved, mirrored(covariance), transition, error

    def _in_bulk(self, work: Callable[..., Sequence[Expression]], *arguments: Expression) -> Sequence[Expression]:
        """`work(*arguments)`, which in all but a small model is done on whole matrices."""
        return work(*arguments) if self._is_small else on_matrices(work, *arguments)

    def _gate(
        self, mean: Expression, at_point: Expression, predicted_covariance: Expression, cross: Expression
    ) -> tuple[Expression, ...]:
        """The innovations, K, R, the probes' report and the gate's memory, from h at the point, H P H' and P H'."""
        packing, tuned, step = self._packing, self._tuned, self._step
        predicted = (
            self._measure(mean, step[packing.final_inputs, 0], tuned.parameters)[0] if packing.is_full else at_point
        )
        innovations, inverse, noise, probes, memory = self._gated(predicted, predicted_covariance)
        adapted = self._system.per_entry(state.adapted for state in self._system.process.states)
        gains = stack(tuned.gains[index] if adapted[index] else 1 for index in range(packing.size))
        return innovations, kalman_gain(cross, inverse, gains), casadi.diag(noise), probes, memory

    def _gated(self, predicted: Expression, predicted_covariance: Expression) -> Sequence[Expression]:
        packing, tuned = self._packing, self._tuned
        noise, known = (
            (tuned.variances, tuned.relative_noise, tuned.gate),
            (self._step[packing.hours], self._packed[packing.gate, 0]),
        )
        readings = self._step[packing.readings, 0]
        return list(gating(self._system)(readings, predicted, predicted_covariance, *noise, *known))

    def _build_step(self, substeps: int, linked: bool) -> Any:
        """(packed, step, tuning) -> the packed belief and the report, or if `linked` the prediction."""
        packing, (begin, advance, finish) = self._packing, self._stages[linked]
        given = [casadi.MX.sym("v", vector.numel()) for vector in (self._packed, self._step, self._flat)]
        (packed, step, flat), point_step = given, given[1]
        if packing.is_full:
            shadow, point_step = following(self._system)(packed[packing.mean], packed[packing.shadow], step)
            packed = casadi.vertcat(packed[: packing.shadow.start], shadow)
        hours, known = step[packing.hours] / substeps, (step, point_step, flat)
        working = begin(packed, *known, hours)
        if substeps > 1:
            working = advance.fold(substeps - 1)(working, *known, hours)
        whole = casadi.Function("step", given, finish.call([working, packed, *known]))
        if substeps * advance.n_instructions() > _MOST_UNROLLED_INSTRUCTIONS:
            return whole
        return whole.expand("step", {"cse": True})

    def _build_stages(self, linked: bool) -> tuple[Any, Any, Any]:
        """From the packed belief through the first sub-step; each further sub-step; and from there to the results."""
        packing, hours, known = self._packing, casadi.SX.sym("hours"), [self._step, self._point_step, self._flat]
        # Relative states keep their amount when the inputs change.
        factors, own_factors = (
            self._system.rescaling(step[packing.previous_inputs, 0], step[packing.inputs, 0], self._tuned.parameters)
            for step in (self._linear, self._step)
        )
        mean, covariance = self._unpack()
        before = factors * self._packed[packing.point, 0], mirrored((factors @ factors.T) * covariance)
        start = [*self._begin(*before, linked), own_factors * mean if packing.is_full else casadi.SX(0, 1)]
        working, first_error = self._substep(start, hours, first=True)

        worst = casadi.SX.sym("error")
        symbols = [casadi.SX.sym("working", value.shape) for value in working]
        packed = casadi.veccat(worst, *symbols)
        onward, error = self._substep(symbols, hours, first=False)
        point, covariance, cross = self._finish(symbols[:-1], *before)
        if packing.is_full:
            mean, point = symbols[-1], symbols[0]
            covariance += self._widening(mean, covariance)
        else:
            mean = point
        if linked:
            results = [mean, mirrored(covariance), (cross @ casadi.diag(1 / factors)).T]
        else:
            results = self._conclude(mean, mirrored(covariance), point, worst)
        return (
            dense_function("begin", [self._packed, *known, hours], [casadi.veccat(first_error, *working)]),
            dense_function("advance", [packed, *known, hours], [casadi.veccat(casadi.fmax(worst, error), *onward)]),
            dense_function("finish", [packed, self._packed, *known], results),
        )

    def _substep(
        self, working: Sequence[Expression], hours: Expression, first: bool
    ) -> tuple[list[Expression], Expression]:
        """The last working value is the mean, which beside a shadow follows the model and the true inputs."""
        (own, error), mean = self._advance(working[:-1], hours, first), working[-1]
        if self._packing.is_full:
            mean, its_error = self._system.substep(
                mean, self._step[self._packing.inputs, 0], self._tuned.parameters, hours
            )
            error = casadi.fmax(error, its_error)
        return [*own, mean], error

    def _widening(self, mean: Expression, covariance: Expression) -> Expression:
        known = self._tuned.intensities, self._packed[self._packing.surprise], self._step[self._packing.hours]
        gained = widening(self._system)(mean, casadi.diag(covariance), *known)
        if (self._tuned.correlation == np.eye(mean.numel())).all():
            return casadi.diag(gained)
        return casadi.sqrt(gained @ gained.T) * casadi.sparsify(casadi.DM(self._tuned.correlation))

    def _conclude(
        self, mean: Expression, covariance: Expression, point: Expression, error: Expression
    ) -> list[Expression]:
        packing = self._packing
        if self._system.process.measurements:
            mean, covariance, probes, memory = self._update(mean, covariance, point)
        else:
            *_, probes, memory = self._gated(casadi.SX(0, 1), casadi.SX(0, 0))
        shadow = [point, self._packed[packing.point.stop : packing.shadow.stop, 0]] if packing.is_full else []
        packed = casadi.vertcat(mean, casadi.vec(mirrored(covariance)), memory, *shadow)
        described = self._description(packed, self._step[packing.final_inputs, 0], self._tuned.parameters)
        return [packed, report(self._system, mean, casadi.diag(mirrored(covariance)), error, described, probes)]

    def _build_description(self) -> Any:
        system = self._system
        mean, covariance = self._unpack()
        value, broken = system.function("estimate", system.estimated, system.broken_condition)(mean, system.u, system.p)
        if self._packing.is_full:
            broken = alarm_number(system, broken, self._packed[self._packing.surprise])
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
    moved, error = system.substep(x, u, p, hours)
    return casadi.Function("tangent", [x, u, p, hours], [moved, transition, slope, error], {"cse": True})


def influences(system: System) -> NDArray[np.bool_]:
    """Whether the state of each column can ever affect that of each row."""
    reach = np.eye(system.size, dtype=bool)
    reach[tuple(np.array(casadi.jacobian_sparsity(system.rates, system.x).get_triplet(), int))] = True
    for _ in range(system.size.bit_length()):
        reach = reach @ reach
    return reach
