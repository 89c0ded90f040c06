"""The kernels of a large model, or one that steps itself: Jacobians stay sparse and only P is dense."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csr_array

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.bounds import square_root
from opcua_softsensor.estimators.kalman.equations import (
    kalman_gain,
    predict,
    unscented_predict,
    unscented_update,
    update,
)
from opcua_softsensor.estimators.kalman.gate import gating
from opcua_softsensor.estimators.kalman.packing import Packing, Predictions, description, report, tangent_measurement
from opcua_softsensor.estimators.kalman.shadow import following
from opcua_softsensor.estimators.kalman.sigma_points import SHARE_OF_ROOM, SigmaPoints
from opcua_softsensor.estimators.kalman.surprise import alarm_number, widening
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.integration import repeated
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import Buffered, Built, Mapped, dense_function
from opcua_softsensor.numerics.substeps import fewest_substeps

# A longer chain of Jacobians fills in, and would add the process noise too seldom.
_LONGEST_CHAIN_HOURS = 1 / 60
_LONGEST_CHAIN = 64


class _Prior(NamedTuple):
    """The belief after a prediction, and where its update is to be linearised."""

    mean: Floats
    covariance: Floats
    point: Floats
    inputs: Floats  # the final ones, at that point
    shadow: Floats  # its memory; empty under declared uncertainty
    error: float  # of the integration
    cross: Floats  # the covariance with the state before, if that was asked for


class SparseKernel:
    longest_block = 1

    def __init__(self, system: System) -> None:
        self._system = system
        self._packing = Packing(system)
        self._linearised = Built(self._build_linearised)
        self._chains = Built(self._build_chain)
        self._rescaling = Buffered(system.rescaling)
        self._gating = Buffered(gating(system))
        self._moves: Built[int, Buffered] = Built(self._build_move)
        if self._packing.is_full:
            self._following, self._widening = Buffered(following(system)), Buffered(widening(system))
        predicted, measurement_jacobian = tangent_measurement(system)
        self._measure = Buffered(system.function("measure", predicted, measurement_jacobian.T))
        self._predicted = Buffered(system.function("measure", predicted))
        gradients = casadi.jacobian(system.estimated, system.x).T
        self._estimate = Buffered(system.function("estimate", system.broken_condition, system.estimated, gradients))
        self._description, self._report = self._build_reports()

    def run(self, packed: Floats, steps: Floats, tuned: FilterTuning, substeps: int) -> tuple[Floats, Floats]:
        packing, (step,) = self._packing, steps
        with np.errstate(all="ignore"):  # the driver checks the outcome
            prior = self._prior(packed, step, tuned, substeps, linked=False)
            mean, covariance, probes, memory = self._update(prior, packed[packing.gate], step, tuned)
            packed = np.empty_like(packed)
            packed[packing.mean], packed[packing.gate], packed[packing.shadow] = mean, memory, prior.shadow
            np.add(covariance, covariance.T, out=packing.belief(packed)[1])
            packed[packing.covariance] *= 0.5
            described = self._describe(packed, step[packing.final_inputs], tuned)
        (report,) = self._report(mean, packed[packing.diagonal], prior.error, described, probes)
        return packed[None], report[None]

    def link(self, packed_rows: Floats, steps: Floats, tuned: FilterTuning, substeps: int) -> Predictions:
        priors = [self._prior(*row, tuned, substeps, linked=True) for row in zip(packed_rows, steps, strict=True)]
        return Predictions(*map(np.array, zip(*((one.mean, one.covariance, one.cross) for one in priors), strict=True)))

    def describe(self, packed_rows: Floats, inputs: Floats, tuned: FilterTuning) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([self._describe(*row, tuned) for row in zip(packed_rows, inputs, strict=True)])

    def _describe(self, packed: Floats, inputs: Floats, tuned: FilterTuning) -> Floats:
        mean, covariance = self._packing.belief(packed)
        broken, value, gradients = self._estimate(mean, inputs, tuned.parameters)
        jacobian = gradients.reshape(len(value), -1)
        variances = ((jacobian @ covariance) * jacobian).sum(axis=1)
        return self._description(broken, value, variances, packed[self._packing.surprise])[0]

    def _prior(self, packed: Floats, step: Floats, tuned: FilterTuning, substeps: int, linked: bool) -> _Prior:
        packing = self._packing
        mean, covariance = packing.belief(packed)
        point, point_step, shadow = mean, step, packed[packing.shadow]
        if packing.is_full:
            shadow, point_step = self._following(mean, shadow, step)
            point = shadow[packing.mean]
        if ((factors := self._factors(point_step, tuned)) != 1).any():
            covariance = covariance * factors
            covariance *= factors[:, None]
        predicted, point, covariance, error, cross = self._predict(
            point * factors, covariance, point_step, tuned, substeps, linked
        )
        cross, inputs = cross / factors if linked else cross, point_step[packing.final_inputs]
        if not packing.is_full:
            return _Prior(predicted, covariance, predicted, inputs, shadow, error, cross)

        # That was the shadow's step. The mean follows the model and the true inputs.
        mean = mean * self._factors(step, tuned)
        for count, hours in self._divide(step, substeps):
            mean, its_error = self._moves[count](mean, step[packing.inputs], tuned.parameters, count * hours)
            error = max(error, float(its_error[0]))
        (gained,) = self._widening(
            mean, covariance.diagonal(), tuned.intensities, packed[packing.surprise], step[packing.hours]
        )
        if gained.any():
            covariance = covariance + np.sqrt(np.outer(gained, gained)) * tuned.correlation
        shadow[packing.mean] = point
        return _Prior(mean, covariance, point, inputs, shadow, error, cross)

    def _factors(self, step: Floats, tuned: FilterTuning) -> Floats:
        """Relative states keep their amount when the inputs change."""
        return self._rescaling(step[self._packing.previous_inputs], step[self._packing.inputs], tuned.parameters)[0]

    def _predict(
        self, mean: Floats, covariance: Floats, step: Floats, tuned: FilterTuning, substeps: int, linked: bool
    ) -> tuple[Floats, Floats, Floats, float, Floats]:
        """The mean, f(x), the covariance, the error, and if `linked` the covariance with the state given."""
        columns = covariance if linked else covariance[:, :0]
        mean, covariance, error, cross = self._follow_tangent(mean, covariance, columns, step, tuned, substeps)
        return mean, mean, covariance, error, cross

    def _follow_tangent(
        self, mean: Floats, covariance: Floats, columns: Floats, step: Floats, tuned: FilterTuning, substeps: int
    ) -> tuple[Floats, Floats, float, Floats]:
        """Predict over each chain of sub-steps, with half its noise at either end. Also columns = F columns."""
        worst = 0.0
        for count, hours in self._divide(step, substeps):
            mean, transition, error = self._run_chain(mean, step, tuned, count, hours)
            noise = tuned.process_noise * (hours * count / 2)
            covariance = predict(covariance + noise, transition, noise)
            columns = transition @ columns if columns.size else columns
            worst = max(worst, float(error[0]))
        return mean, covariance, worst, columns

    def _run_chain(
        self, mean: Floats, step: Floats, tuned: FilterTuning, count: int, hours: float
    ) -> tuple[Floats, Any, Floats]:
        """f(x), the sparse F and the error, over `count` sub-steps of that length."""
        whole = math.isclose(hours, self._system.longest_step or 0, rel_tol=1e-12)
        chain, indices, row_starts = self._chains[count, whole]
        mean, entries, error = chain(mean, step[self._packing.inputs], tuned.parameters, hours)
        return mean, csr_array((entries, indices, row_starts), shape=(len(mean), len(mean))), error

    def _divide(self, step: Floats, substeps: int) -> Iterator[tuple[int, float]]:
        """The number of sub-steps in each chain, and their length."""
        hours, longest_step, longest_chain = float(step[self._packing.hours]), self._system.longest_step, 1
        if longest_step:
            substeps = fewest_substeps(hours, longest_step)
            longest_chain = min(_LONGEST_CHAIN, fewest_substeps(_LONGEST_CHAIN_HOURS, longest_step))
        for done in range(0, substeps if hours else 0, longest_chain):
            yield min(longest_chain, substeps - done), hours / substeps

    def _update(self, prior: _Prior, memory: Floats, step: Floats, tuned: FilterTuning) -> tuple[Floats, ...]:
        """The corrected mean and covariance, then the probes' part of the report and the gate's memory."""
        mean, covariance = prior.mean, prior.covariance
        predicted, gradients = self._measure(prior.point, prior.inputs, tuned.parameters)
        measurement_jacobian = gradients.reshape(len(predicted), len(mean))
        cross = (measurement_jacobian @ covariance).T  # P H', in the order that BLAS does faster
        moments = predicted, measurement_jacobian @ cross, cross
        innovations, gain, noise, probes, memory = self._gate(mean, *moments, memory, step, tuned)
        if gain.any():
            mean, covariance = update(mean, covariance, innovations, gain, measurement_jacobian, np.diag(noise))
        return mean, covariance, probes, memory

    def _gate(
        self,
        mean: Floats,
        predicted: Floats,
        predicted_covariance: Floats,
        cross: Floats,
        memory: Floats,
        step: Floats,
        tuned: FilterTuning,
    ) -> tuple[Floats, ...]:
        """The innovations, K, R, the probes' report and the gate's memory, from h at the point, H P H' and P H'."""
        packing, settings = self._packing, (tuned.variances, tuned.relative_noise, tuned.gate)
        if packing.is_full:
            (predicted,) = self._predicted(mean, step[packing.final_inputs], tuned.parameters)
        innovations, inverse, noise, probes, memory = self._gating(
            step[packing.readings], predicted, predicted_covariance.ravel(), *settings, step[packing.hours], memory
        )
        gain = kalman_gain(cross, inverse.reshape(predicted_covariance.shape), tuned.gains)
        return innovations, gain, noise, probes, memory

    def _build_move(self, count: int) -> Buffered:
        return Buffered(repeated(self._system, count, in_lanes=True))

    def _build_linearised(self, whole: bool) -> Any:
        """(x, u, p, hours) -> one sub-step, its Jacobian and its error. A `whole` one has the model's longest length.

        A step of exactly one cell only shifts a field. With its length as a constant the Jacobian shows that, and
        stays sparse along a chain. The length may need its last bit changed to come out as exactly one cell.
        """
        system, hours = self._system, casadi.SX.sym("hours")
        longest = system.longest_step or 0.0
        lengths = [longest, math.nextafter(longest, 0), math.nextafter(longest, math.inf)] if whole else [hours]
        following, error = min(
            (system.substep(system.x, system.u, system.p, length) for length in lengths),
            key=lambda result: casadi.jacobian_sparsity(result[0], system.x).nnz(),
        )
        outputs = [following, casadi.jacobian(following, system.x), error]
        return system.in_lanes(casadi.Function("linearised", [system.x, system.u, system.p, hours], outputs))

    def _build_chain(self, kind: tuple[int, bool]) -> tuple[Buffered, Any, Any]:
        """A number of sub-steps and the product of their Jacobians, with that product's pattern by rows."""
        count, whole = kind
        linearised = self._linearised[whole]
        arguments = [casadi.MX.sym("v", linearised.nnz_in(index)) for index in range(4)]
        mean, transition, worst = arguments[0], casadi.MX.eye(self._packing.size), casadi.MX(0)
        for _ in range(count):
            mean, jacobian, error = linearised(mean, *arguments[1:])
            transition, worst = jacobian @ transition, casadi.fmax(worst, error)
        chain = casadi.Function("chain", arguments, [mean, transition.T, casadi.densify(worst)])
        pattern = chain.sparsity_out(1)
        return Buffered(chain), np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)

    def _build_reports(self) -> tuple[Buffered, Buffered]:
        system, packing = self._system, self._packing
        estimates = len(system.process.estimates)
        parts = [
            casadi.SX.sym("v", count)
            for count in (1, estimates, estimates, packing.surprise.stop - packing.surprise.start)
        ]
        broken = alarm_number(system, parts[0], parts[3]) if packing.is_full else parts[0]
        described = description(system, broken, parts[1], parts[2])
        sizes = packing.size, packing.size, 1, described.numel(), packing.per_probe.stop - packing.per_probe.start
        whole = [casadi.SX.sym("v", count) for count in sizes]
        return (
            Buffered(dense_function("description", parts, [described])),
            Buffered(dense_function("report", whole, [report(system, *whole)])),
        )


class SparseUnscentedKernel(SparseKernel):
    def __init__(self, system: System, points: SigmaPoints) -> None:
        super().__init__(system)
        self._points = points
        self._move_points: Built[int, Mapped] = Built(lambda count: Mapped(repeated(system, count), shared=3))
        self._measure_points = Mapped(self._predicted.function, shared=2)

    def _predict(
        self, mean: Floats, covariance: Floats, step: Floats, tuned: FilterTuning, substeps: int, linked: bool
    ) -> tuple[Floats, Floats, Floats, float, Floats]:
        """The points follow the model. The noise, and what bounds cut from the points, follow its tangent."""
        root, points, cut_off = self._draw(mean, covariance)
        _, noise, error, cut_off = self._follow_tangent(mean, np.zeros_like(root), cut_off, step, tuned, substeps)
        for count, hours in self._divide(step, substeps):
            known = step[self._packing.inputs], tuned.parameters, np.array([count * hours])
            points, errors = self._move_points[count](points, *known)
            error = max(error, float(errors.max()))
        mean, slopes, curvature = self._moments(points, cut_off)
        cross = slopes @ root.T if linked else root[:, :0]
        return mean, points[0], unscented_predict(slopes, curvature, noise), error, cross

    def _update(self, prior: _Prior, memory: Floats, step: Floats, tuned: FilterTuning) -> tuple[Floats, ...]:
        """The points are drawn anew, since the prediction added noise."""
        if not self._system.process.measurements:
            return super()._update(prior, memory, step, tuned)
        mean, covariance, known = prior.mean, prior.covariance, (prior.inputs, tuned.parameters)
        root, points, cut_off = self._draw(prior.point, covariance)
        tangent = self._measure(prior.point, *known)[1].reshape(-1, len(mean)) @ cut_off
        predicted, slopes, curvature = self._moments(self._measure_points(points, *known)[0], tangent)
        moments = predicted, slopes @ slopes.T + curvature, root @ slopes.T
        innovations, gain, noise, probes, memory = self._gate(mean, *moments, memory, step, tuned)
        if gain.any():
            mean, covariance = unscented_update(mean, root, innovations, gain, slopes, curvature + np.diag(noise))
        return mean, covariance, probes, memory

    def _draw(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """A square root of P, the points in rows with the mean first, and what the bounds cut off from them."""
        root = square_root(covariance)
        wanted = self._points.reach * root
        room = SHARE_OF_ROOM * np.maximum(np.minimum(mean - self._system.minimum, self._system.maximum - mean), 0)
        offsets = np.clip(wanted, -room[:, None], room[:, None])
        return root, np.vstack([mean, mean + offsets.T, mean - offsets.T]), wanted - offsets

    def _moments(self, values: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats]:
        ahead, behind = np.split(values[1:] - values[0], 2)
        shift, slopes, curvature = self._points.moments(ahead.T, behind.T, tangent)
        return values[0] + shift[:, 0], slopes, curvature
