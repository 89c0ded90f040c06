"""The extended Kalman filter."""

from collections.abc import Mapping
from typing import Any

from opcua_softsensor.errors import SettingError, unknown
from opcua_softsensor.estimators.kalman.compiled import CompiledKernel
from opcua_softsensor.estimators.kalman.filter import KalmanFilter
from opcua_softsensor.models.process import Process
from opcua_softsensor.models.system import System

# Beyond this, P as single symbols costs more than BLAS does.
_MOST_COMPILED_STATES = 30


def build(process: Process, options: Mapping[str, Any]) -> KalmanFilter:
    for name in options:
        raise SettingError(f"estimator_options.{name}", unknown("option of the EKF", name, ()))
    system = System(process)
    if system.size <= _MOST_COMPILED_STATES and system.longest_step is None:
        return KalmanFilter(system, CompiledKernel(system))
    from opcua_softsensor.estimators.kalman.sparse import SparseKernel  # SciPy is slow to import

    return KalmanFilter(system, SparseKernel(system))
