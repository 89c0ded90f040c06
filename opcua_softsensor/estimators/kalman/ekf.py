"""The extended Kalman filter."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import SettingError, unknown
from opcua_softsensor.estimators.kalman.dense import DenseKernel, mirrored, suits_dense_kernel
from opcua_softsensor.estimators.kalman.equations import update
from opcua_softsensor.estimators.kalman.filter import KalmanFilter
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.system import System


def build(process: Process, options: Mapping[str, Any]) -> KalmanFilter:
    for name in options:
        raise SettingError(f"estimator_options.{name}", unknown("option of the EKF", name, ()))
    system = System(process)
    if suits_dense_kernel(system):
        return KalmanFilter(system, _ExtendedKernel(system))
    from opcua_softsensor.estimators.kalman.sparse import SparseKernel  # SciPy is slow to import

    return KalmanFilter(system, SparseKernel(system))


class _ExtendedKernel(DenseKernel):
    def _begin(self, mean: Expression, covariance: Expression, linked: bool) -> list[Expression]:
        return [mean, covariance, covariance if linked else casadi.SX(mean.numel(), 0)]

    def _advance(
        self, working: Sequence[Expression], hours: Expression, first: bool
    ) -> tuple[list[Expression], Expression]:
        mean, covariance, cross = working
        mean, covariance, transition, error = self._linear_substep(mean, mirrored(covariance), hours)
        return [mean, covariance, transition @ cross], error

    def _finish(
        self, working: Sequence[Expression], mean: Expression, covariance: Expression
    ) -> tuple[Expression, Expression, Expression]:
        return working[0], working[1], working[2]

    def _update(self, mean: Expression, covariance: Expression, point: Expression) -> tuple[Expression, ...]:
        predicted, measurement_jacobian = self._measure(point, self._final_inputs, self._tuned.parameters)
        cross = covariance @ measurement_jacobian.T
        innovations, gain, noise, probes, memory = self._gate(mean, predicted, measurement_jacobian @ cross, cross)
        return *update(mean, covariance, innovations, gain, measurement_jacobian, noise), probes, memory
