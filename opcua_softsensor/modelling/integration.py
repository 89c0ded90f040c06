"""Moving one state vector through time, with as many sub-steps as accuracy asks for."""

import math
from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import BUILDING, Buffered, Built, dense_function

MOST_SUBSTEPS = 4096


def fixed_substeps(hours: float, longest: float) -> int:
    """How many equal steps of at most `longest` fill the time, forgiving the rounding of both."""
    return max(1, math.ceil(hours / longest - 1e-9))


def repeated(system: System, count: int) -> Any:
    """(x, u, p, hours) -> (x, largest error) over `count` equal sub-steps."""
    error, hours = casadi.SX.sym("error"), casadi.SX.sym("hours")
    following, own_error = system.substep(system.x, system.u, system.p, hours)
    once = dense_function(
        "once",
        [casadi.vertcat(system.x, error), system.u, system.p, hours],
        [casadi.vertcat(following, casadi.fmax(error, own_error))],
        merge=False,
    )
    x, u, p = (casadi.MX.sym("v", vector.numel()) for vector in (system.x, system.u, system.p))
    total = casadi.MX.sym("hours")
    end = once.fold(count)(casadi.vertcat(x, 0), u, p, total / count)
    return casadi.Function("repeated", [x, u, p, total], [end[:-1], end[-1]])


class Integrator:
    def __init__(self, system: System) -> None:
        self._system = system
        self._repeated: Built[int, Buffered] = Built(lambda count: Buffered(repeated(system, count)))
        with BUILDING:
            self._rescaling = Buffered(system.rescaling)

    def advance(self, x: Floats, previous_u: Floats, u: Floats, p: Floats, hours: float) -> Floats:
        """The state after `hours` under constant inputs, kept within its bounds."""
        system = self._system
        if system.process.references:
            x = x * self._rescaling(previous_u, u, p)[0]
        count = fixed_substeps(hours, system.longest_step) if system.longest_step else 1
        while True:
            following, error = self._repeated[count](x, u, p, hours)
            if error[0] <= 1 and np.isfinite(following).all():
                return np.clip(following, system.minimum, system.maximum)
            count *= 2
            if system.longest_step or count > MOST_SUBSTEPS:
                raise InputError("the model's equations cannot be integrated. Check its parameters and inputs.")
