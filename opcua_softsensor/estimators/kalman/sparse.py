"""The kernels of a large model, or one that steps itself: Jacobians stay sparse and only P is dense."""

import math
from collections.abc import Iterator
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.bounds import square_root
from opcua_softsensor.estimators.kalman.gate import weighing
from opcua_softsensor.estimators.kalman.packing import Packing, Predictions, description, report, tangent_measurement
from opcua_softsensor.estimators.kalman.sigma_points import SHARE_OF_ROOM, SigmaPoints
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.integration import fixed_substeps, repeated
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import Buffered, Built, Mapped, dense_function

# A longer chain of Jacobians fills in, and would add the process noise too seldom.
_LONGEST_CHAIN_HOURS = 1 / 60
_LONGEST_CHAIN = 64


class SparseKernel:
    longest_block = 1

    def __init__(self, system: System) -> None:
        self._system = system
        self._layout = Packing(system)
        self._linearised = Built(self._build_linearised)
        self._chains = Built(self._build_chain)
        self._rescaling = Buffered(system.rescaling)
        self._weighing = Buffered(weighing(len(system.process.measurements)))
        predicted, sensitivity = tangent_measurement(system)
        self._measure = Buffered(system.function("measure", predicted, sensitivity.T))
        gradients = casadi.jacobian(system.estimated, system.x).T
        self._estimate = Buffered(system.function("estimate", system.broken_condition, system.estimated, gradients))
        self._description, self._report = self._build_reports()

    def run(self, carry: Floats, steps: Floats, constants: FilterTuning, substeps: int) -> tuple[Floats, Floats]:
        carry, report = self.step(carry, steps[0], constants, substeps)
        return carry[None], report[None]

    def step(self, carry: Floats, step: Floats, constants: FilterTuning, substeps: int) -> list[Floats]:
        layout = self._layout
        probes = rejections = carry[layout.rejections]
        with np.errstate(all="ignore"):  # the driver checks the outcome
            mean, covariance, _ = self._rescale(carry, step, constants)
            mean, covariance, error, _ = self._predict(mean, covariance, step, constants, substeps, linked=False)
            if len(rejections):
                mean, covariance, probes, rejections = self._correct(mean, covariance, rejections, step, constants)
            carry = np.empty_like(carry)
            carry[layout.mean], carry[layout.rejections] = mean, rejections
            np.add(covariance, covariance.T, out=layout.belief(carry)[1])
            carry[layout.covariance] *= 0.5
            described = self._describe(carry, step[layout.final_inputs], constants)
        return [carry, *self._report(mean, carry[layout.diagonal], error, described, probes)]

    def link(self, carries: Floats, steps: Floats, constants: FilterTuning, substeps: int) -> Predictions:
        size = self._layout.size
        links = Predictions(np.empty((len(steps), size)), *np.empty((2, len(steps), size, size)))
        for row, (carry, step) in enumerate(zip(carries, steps, strict=True)):
            mean, covariance, factors = self._rescale(carry, step, constants)
            mean, covariance, _, cross = self._predict(mean, covariance, step, constants, substeps, linked=True)
            links.means[row], links.covariances[row], links.crosses[row] = mean, covariance, cross / factors
        return links

    def describe(self, carries: Floats, inputs: Floats, constants: FilterTuning) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([self._describe(*row, constants) for row in zip(carries, inputs, strict=True)])

    def _describe(self, carry: Floats, inputs: Floats, constants: FilterTuning) -> Floats:
        mean, covariance = self._layout.belief(carry)
        broken, value, gradients = self._estimate(mean, inputs, constants.parameters)
        sensitivity = gradients.reshape(len(value), -1)
        return self._description(broken, value, ((sensitivity @ covariance) * sensitivity).sum(axis=1))[0]

    def _rescale(self, carry: Floats, step: Floats, constants: FilterTuning) -> tuple[Floats, Floats, Floats]:
        """Relative states keep their amount when the inputs change."""
        layout = self._layout
        mean, covariance = layout.belief(carry)
        (factors,) = self._rescaling(step[layout.previous_inputs], step[layout.inputs], constants.parameters)
        if (factors != 1).any():
            mean, covariance = mean * factors, covariance * factors
            covariance *= factors[:, None]
        return mean, covariance, factors

    def _predict(
        self, mean: Floats, covariance: Floats, step: Floats, constants: FilterTuning, substeps: int, linked: bool
    ) -> tuple[Floats, Floats, float, Floats]:
        """The mean, the covariance, the error, and if `linked` the covariance with the state given."""
        return self._follow_tangent(
            mean, covariance, covariance if linked else covariance[:, :0], step, constants, substeps
        )

    def _follow_tangent(
        self, mean: Floats, covariance: Floats, columns: Floats, step: Floats, constants: FilterTuning, substeps: int
    ) -> tuple[Floats, Floats, float, Floats]:
        """x = f(x), P = F (P + Q h/2) F' + Q h/2 and columns = F columns, over each chain of sub-steps in turn."""
        worst = 0.0
        for count, hours in self._divide(step, substeps):
            whole = math.isclose(hours, self._system.longest_step or 0, rel_tol=1e-12)
            chain, indices, row_starts = self._chains[count, whole]
            mean, entries, error = chain(mean, step[self._layout.inputs], constants.parameters, hours)
            transition = csr_array((entries, indices, row_starts), shape=covariance.shape)
            noise = constants.process_noise * (hours * count / 2)
            covariance = transition @ (transition @ (covariance + noise)).T
            covariance += noise
            columns = transition @ columns if columns.size else columns
            worst = max(worst, float(error[0]))
        return mean, covariance, worst, columns

    def _divide(self, step: Floats, substeps: int) -> Iterator[tuple[int, float]]:
        """The number of sub-steps in each chain, and their length."""
        hours, longest_step, longest_chain = float(step[self._layout.hours]), self._system.longest_step, 1
        if longest_step:
            substeps = fixed_substeps(hours, longest_step)
            longest_chain = min(_LONGEST_CHAIN, fixed_substeps(_LONGEST_CHAIN_HOURS, longest_step))
        for done in range(0, substeps if hours else 0, longest_chain):
            yield min(longest_chain, substeps - done), hours / substeps

    def _correct(
        self, mean: Floats, covariance: Floats, rejections: Floats, step: Floats, constants: FilterTuning
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """K = G P H' S^-1 and x = x + K (y - h(x)). P is updated in Joseph's form, which holds for any gain."""
        predicted, gradients = self._measure(mean, step[self._layout.final_inputs], constants.parameters)
        sensitivity = gradients.reshape(len(predicted), -1)
        cross = (sensitivity @ covariance).T  # P H', in the order that BLAS does faster
        innovations, gain, noise, probes, rejections = self._weigh(
            predicted, sensitivity @ cross, cross, rejections, step, constants
        )
        if gain.any():
            reduced = gain @ -cross.T
            reduced += covariance
            reduced -= (reduced @ sensitivity.T - gain * noise) @ gain.T
            mean, covariance = mean + gain @ innovations, reduced
        return mean, covariance, probes, rejections

    def _weigh(
        self,
        predicted: Floats,
        spread: Floats,
        cross: Floats,
        rejections: Floats,
        step: Floats,
        constants: FilterTuning,
    ) -> tuple[Floats, ...]:
        """The innovations, K = G C S^-1 with G the adaptation gains, R, the probes' report and the rejections."""
        innovations, inverse, noise, probes, rejections = self._weighing(
            step[self._layout.readings],
            predicted,
            spread.ravel(),
            constants.variances,
            constants.relative_noise,
            constants.gate,
            rejections,
        )
        return innovations, constants.gains[:, None] * cross @ inverse.reshape(spread.shape), noise, probes, rejections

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
        mean, transition, worst = arguments[0], casadi.MX.eye(self._layout.size), casadi.MX(0)
        for _ in range(count):
            mean, jacobian, error = linearised(mean, *arguments[1:])
            transition, worst = jacobian @ transition, casadi.fmax(worst, error)
        chain = casadi.Function("chain", arguments, [mean, transition.T, casadi.densify(worst)])
        pattern = chain.sparsity_out(1)
        return Buffered(chain), np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)

    def _build_reports(self) -> tuple[Buffered, Buffered]:
        system, layout = self._system, self._layout
        estimates = len(system.process.estimates)
        parts = [casadi.SX.sym("v", count) for count in (1, estimates, estimates)]
        described = description(system, *parts)
        sizes = layout.size, layout.size, 1, described.numel(), layout.per_probe.stop - layout.per_probe.start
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
        self._measure_points = Mapped(system.function("measure", tangent_measurement(system)[0]), shared=2)

    def _predict(
        self, mean: Floats, covariance: Floats, step: Floats, constants: FilterTuning, substeps: int, linked: bool
    ) -> tuple[Floats, Floats, float, Floats]:
        """The points follow the model. The noise, and what bounds cut from the points, follow its tangent."""
        root, points, beyond = self._draw(mean, covariance)
        _, noise, error, beyond = self._follow_tangent(mean, np.zeros_like(root), beyond, step, constants, substeps)
        for count, hours in self._divide(step, substeps):
            known = step[self._layout.inputs], constants.parameters, np.array([count * hours])
            points, errors = self._move_points[count](points, *known)
            error = max(error, float(errors.max()))
        mean, slopes, rest = self._moments(points, beyond)
        return mean, slopes @ slopes.T + rest + noise, error, slopes @ root.T if linked else root[:, :0]

    def _correct(
        self, mean: Floats, covariance: Floats, rejections: Floats, step: Floats, constants: FilterTuning
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """P = (L - K D)(L - K D)' + K (E + R) K', which holds for any gain K. The points are drawn anew."""
        root, points, beyond = self._draw(mean, covariance)
        known = step[self._layout.final_inputs], constants.parameters
        sensitivity = self._measure(mean, *known)[1].reshape(-1, len(mean))
        predicted, slopes, rest = self._moments(self._measure_points(points, *known)[0], sensitivity @ beyond)
        innovations, gain, noise, probes, rejections = self._weigh(
            predicted, slopes @ slopes.T + rest, root @ slopes.T, rejections, step, constants
        )
        if gain.any():
            reduced = root - gain @ slopes
            mean, covariance = mean + gain @ innovations, reduced @ reduced.T + gain @ (rest + np.diag(noise)) @ gain.T
        return mean, covariance, probes, rejections

    def _draw(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """A square root of P, the points in rows with the mean first, and what the bounds cut off from them."""
        root = square_root(covariance)
        wanted = self._points.reach * root
        room = SHARE_OF_ROOM * np.maximum(np.minimum(mean - self._system.minimum, self._system.maximum - mean), 0)
        offsets = np.clip(wanted, -room[:, None], room[:, None])
        return root, np.vstack([mean, mean + offsets.T, mean - offsets.T]), wanted - offsets

    def _moments(self, values: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats]:
        ahead, behind = np.split(values[1:] - values[0], 2)
        shift, slopes, rest = self._points.moments(ahead.T, behind.T, tangent)
        return values[0] + shift[:, 0], slopes, rest
