"""The unscented Kalman filter."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression
from opcua_softsensor.estimators.kalman.dense import DenseKernel, influences, mirrored, suits_dense_kernel
from opcua_softsensor.estimators.kalman.equations import unscented_predict, unscented_update
from opcua_softsensor.estimators.kalman.filter import KalmanFilter
from opcua_softsensor.estimators.kalman.sigma_points import SHARE_OF_ROOM, SigmaPoints, choose_sigma_points
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.vectorising import across, on_matrices

# A state that earlier ones explain to within this share of its variance has no direction of its own.
_LEAST_PIVOT_SHARE = 1e-13


def build(process: Process, options: Mapping[str, Any]) -> KalmanFilter:
    system = System(process)
    points = choose_sigma_points(system.size, options)
    if suits_dense_kernel(system):
        return KalmanFilter(system, _UnscentedKernel(system, points))
    from opcua_softsensor.estimators.kalman.sparse import SparseUnscentedKernel

    return KalmanFilter(system, SparseUnscentedKernel(system, points))


class _UnscentedKernel(DenseKernel):
    """The square root of P is triangular, so most points share many entries with the mean, and the work on them."""

    def __init__(self, system: System, points: SigmaPoints) -> None:
        super().__init__(system)
        self._points = points
        # Pair j leaves the states before j at the mean, and with them every state that only those affect.
        self._moved = casadi.sparsify(casadi.DM((influences(system) @ np.tri(system.size, dtype=bool)).astype(float)))

    def _begin(self, mean: Expression, covariance: Expression, linked: bool) -> list[Expression]:
        _, offsets, cut_off = self._draw(mean, covariance)
        return [mean, casadi.SX(*covariance.shape), _either_side(mean, offsets), cut_off]

    def _advance(
        self, working: Sequence[Expression], hours: Expression, first: bool
    ) -> tuple[list[Expression], Expression]:
        """The points follow the model. The noise, and what bounds cut from the points, follow its tangent.

        The points' own error is estimated on the first sub-step, where it is largest. The mean's is on every one.
        """
        centre, noise, points, cut_off = working
        pattern, shared = self._moved.sparsity(), casadi.repmat(centre, 1, points.size2())
        shared[casadi.horzcat(pattern, pattern)] = points[casadi.horzcat(pattern, pattern)]
        points, cut_off = shared, casadi.project(cut_off, pattern)
        centre, noise, transition, error = self._linear_substep(centre, mirrored(noise), hours)
        known = self._inputs, self._tuned.parameters, hours
        points, *errors = self._at_points(self._system.substep, 1 + first, points, *known)
        return [centre, noise, points, transition @ cut_off], casadi.mmax(casadi.horzcat(error, *errors))

    def _finish(
        self, working: Sequence[Expression], mean: Expression, covariance: Expression
    ) -> tuple[Expression, Expression, Expression]:
        centre, noise, points, cut_off = working
        shift, slopes, curvature = self._moments(centre, points, cut_off)
        (predicted,) = self._in_bulk(lambda *given: [unscented_predict(*given)], slopes, curvature, noise)
        return centre + shift, predicted, slopes @ _cholesky(covariance).T

    def _update(self, mean: Expression, covariance: Expression, point: Expression) -> tuple[Expression, ...]:
        """The points are drawn anew, since the prediction added noise."""
        root, offsets, cut_off = self._draw(point, covariance)
        known = self._final_inputs, self._tuned.parameters
        centre, measurement_jacobian = self._measure(point, *known)
        (points,) = self._at_points(self._measure, 1, _either_side(point, offsets), *known)
        shift, slopes, curvature = self._moments(centre, points, measurement_jacobian @ cut_off)
        predicted_covariance, cross = slopes @ slopes.T + curvature, root @ slopes.T
        innovations, gain, noise, probes, memory = self._gate(mean, centre + shift, predicted_covariance, cross)
        mean, covariance = self._in_bulk(unscented_update, mean, root, innovations, gain, slopes, curvature + noise)
        return mean, covariance, probes, memory

    def _draw(self, mean: Expression, covariance: Expression) -> tuple[Expression, Expression, Expression]:
        """A square root of P, the points' offsets from the mean, and what the bounds cut off from those."""
        root = _cholesky(covariance)
        wanted = self._points.reach * root
        offsets = casadi.SX(wanted)
        for row, bounds in enumerate(zip(self._system.minimum.tolist(), self._system.maximum.tolist(), strict=True)):
            if bounds != (-casadi.inf, casadi.inf):
                room = SHARE_OF_ROOM * casadi.fmax(casadi.fmin(mean[row] - bounds[0], bounds[1] - mean[row]), 0)
                offsets[row, : row + 1] = casadi.fmin(casadi.fmax(wanted[row, : row + 1], -room), room)
        return root, offsets, wanted - offsets

    def _at_points(self, function: Any, results: int, points: Expression, *known: Expression) -> Sequence[Expression]:
        """The first results of a function, with a column for each point."""
        if self._is_small:
            return list(function.call([points, *known])[:results])
        return on_matrices(lambda *symbols: across(function, *symbols)[:results], points, *known)

    def _moments(self, centre: Expression, points: Expression, tangent: Expression) -> Sequence[Expression]:
        def moments(centre: Expression, points: Expression, tangent: Expression) -> Sequence[Expression]:
            ahead, behind = casadi.horzsplit_n(points - casadi.repmat(centre, 1, points.size2()), 2)
            return self._points.moments(ahead, behind, tangent)

        return self._in_bulk(moments, centre, points, tangent)


def _either_side(mean: Expression, offsets: Expression) -> Expression:
    centres = casadi.repmat(mean, 1, mean.numel())
    return casadi.horzcat(centres + offsets, centres - offsets)


def _cholesky(covariance: Expression) -> Expression:
    """The lower triangular L with L L' = P, which has a column of zeros wherever P is singular."""
    size = covariance.size1()
    root = casadi.SX(size, size)
    for index in range(size):
        column = covariance[index:, index] - root[index:, :index] @ root[index, :index].T
        usable = column[0] > _LEAST_PIVOT_SHARE * casadi.fabs(covariance[index, index])
        root[index:, index] = column * casadi.if_else(usable, 1 / casadi.sqrt(column[0]), 0)
    return root
