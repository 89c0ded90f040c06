"""The linearisation of one Runge-Kutta sub-step."""

from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.models.system import System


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
