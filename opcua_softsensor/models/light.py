"""Light inside a culture."""

import casadi

from opcua_softsensor.models.quantities import Expression

_THINNEST = 1e-9


def mean_transmission(optical_depth: Expression) -> Expression:
    """(1 - exp(-depth)) / depth: the mean share of light along a path, which tends to 1 in clear water."""
    depth = casadi.fmax(optical_depth, _THINNEST)
    return -casadi.expm1(-depth) / depth


def fitted_transmission(
    biomass: Expression, scale: Expression, extinction: Expression, power: Expression
) -> Expression:
    """scale * (1 - exp(-extinction * X^power)) / X^power, the curve that Li (2002) fits to a stirred vessel."""
    # The floor keeps the power's derivative finite at zero biomass.
    return scale * extinction * mean_transmission(extinction * casadi.fmax(biomass, _THINNEST) ** power)
