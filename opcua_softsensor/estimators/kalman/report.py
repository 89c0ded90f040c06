"""The parts of a step's report, as expressions that every kernel shares."""

import casadi

from opcua_softsensor.estimators.interface import BAND_IN_SD
from opcua_softsensor.models.quantities import Expression
from opcua_softsensor.models.system import System, stack

# A correction that shrinks a standard deviation by more than this leaves much rounding error in the variance.
_SAFE_SHRINKAGE = 1e-3


def description(system: System, broken: Expression, value: Expression, variance: Expression) -> Expression:
    """The broken condition, then each estimate's value, standard deviation and band."""
    estimates = system.process.estimates
    sd = casadi.sqrt(casadi.fabs(variance))  # not fmax, which would turn NaN into 0
    lower, upper = value - BAND_IN_SD * sd, value + BAND_IN_SD * sd
    for index, estimate in enumerate(estimates):
        if estimate.minimum > -casadi.inf:
            lower[index] = casadi.fmin(casadi.fmax(lower[index], estimate.minimum), value[index])
        if estimate.maximum < casadi.inf:
            upper[index] = casadi.fmax(casadi.fmin(upper[index], estimate.maximum), value[index])
    return casadi.vertcat(broken, value, sd, lower, upper)


def report(
    system: System,
    mean: Expression,
    variances: Expression,
    error: Expression,
    described: Expression,
    probes: Expression,
) -> Expression:
    """A whole report. It starts with whether the step is regular: accurate, finite, and needing no mending."""
    count, estimates = len(system.process.measurements), len(system.process.estimates)
    noise_sd, innovation_sd = probes[count : 2 * count, 0], probes[2 * count : 3 * count, 0]
    finite = casadi.sum1(casadi.vertcat(described[1 : 1 + 2 * estimates], probes[:count, 0], innovation_sd))
    room = stack(
        [
            1 - error,
            variances,
            noise_sd - _SAFE_SHRINKAGE * innovation_sd,
            *(mean[index] - bound for index, bound in enumerate(system.minimum.tolist()) if bound > -casadi.inf),
            *(bound - mean[index] for index, bound in enumerate(system.maximum.tolist()) if bound < casadi.inf),
        ]
    )
    regular = casadi.logic_and(casadi.fabs(finite) < casadi.inf, casadi.mmin(room) >= 0)
    return casadi.vertcat(regular, error, described, probes)


def within_bounds(system: System, point: Expression) -> Expression:
    entries = casadi.vertsplit(point)
    for index, (least, greatest) in enumerate(zip(system.minimum.tolist(), system.maximum.tolist(), strict=True)):
        if least > -casadi.inf:
            entries[index] = casadi.fmax(entries[index], least)
        if greatest < casadi.inf:
            entries[index] = casadi.fmin(entries[index], greatest)
    return stack(entries)


def tangent_measurement(system: System) -> tuple[Expression, Expression]:
    """h(x) and H. A prediction may overshoot a bound, where h need not hold, so there h is continued by its tangent."""
    inside = within_bounds(system, system.x)
    measure = casadi.Function(
        "measure", [system.x, system.u, system.p], [system.measured, casadi.jacobian(system.measured, system.x)]
    )
    value, sensitivity = measure(inside, system.u, system.p)
    return value + sensitivity @ (system.x - inside), sensitivity
