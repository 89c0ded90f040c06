"""Moving one state vector through time, with as many sub-steps as accuracy asks for."""

from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import BUILDING, Buffered, Built, dense_function
from opcua_softsensor.numerics.substeps import counts_to_try, fewest_substeps


def repeated(system: System, count: int, in_lanes: bool = False) -> Any:
    """(x, u, p, hours) -> (x, largest error) over `count` equal sub-steps. The error is infinite unless x is finite."""
    error, hours = casadi.SX.sym("error"), casadi.SX.sym("hours")
    following, own_error = system.substep(system.x, system.u, system.p, hours)
    once = dense_function(
        "once",
        [casadi.vertcat(system.x, error), system.u, system.p, hours],
        [casadi.vertcat(following, casadi.fmax(error, own_error))],
        merge=False,
    )
    once = system.in_lanes(once) if in_lanes else once
    x, u, p = (casadi.MX.sym("v", vector.numel()) for vector in (system.x, system.u, system.p))
    total = casadi.MX.sym("hours")
    end = once.fold(count)(casadi.vertcat(x, 0), u, p, total / count)
    worst = casadi.if_else(casadi.norm_1(end[:-1]) < casadi.inf, end[-1], casadi.inf)
    return casadi.Function("repeated", [x, u, p, total], [end[:-1], worst])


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
        for count in counts_to_try(fewest_substeps(hours, system.longest_step), system.longest_step):
            following, error = self._repeated[count](x, u, p, hours)
            if error[0] <= 1:
                return np.clip(following, system.minimum, system.maximum)
        raise InputError("the model's equations cannot be integrated. Check its parameters and inputs.")
