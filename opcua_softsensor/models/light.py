"""Light inside a culture."""

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model

PROBE_VARIANCE = 130.0  # of one reading, as Li (2002) measured it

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


def declare_light_probe(model: Model, irradiance: Expression, biomass: Expression, variance: float) -> None:
    """The `local_irradiance` measurement, with the curve that Li (2002) fits to a submerged sensor."""
    # fmt: off
    scale = model.parameter("probe_scale", "1", 0.7487, limits=(1e-3, 100), span=(0.1, 3),
                            description="Light probe's curve: scale")
    extinction = model.parameter("probe_extinction", "1", 3.873, limits=(0.01, 1e3), span=(0.5, 20),
                                 description="Light probe's curve: extinction")
    power = model.parameter("probe_power", "1", 0.925, limits=(0.1, 3), span=(0.5, 1.5),
                            description="Light probe's curve: power")
    # A sensor in the dark reads a little below zero as often as above.
    model.measurement("local_irradiance", "umol/m2/s",
                      irradiance * fitted_transmission(biomass, scale, extinction, power), variance=variance,
                      wander=(PROBE_VARIANCE / variance) ** 0.5,  # as large as the sensor's own noise
                      minimum=-100, maximum=30000, span=(0, 2500), description="Light sensor inside the culture")
    # fmt: on
