"""Biomass from a submerged light sensor, with no growth kinetics: Li (2002), chapter 3, with dilution added.

Departures from the thesis:
- Dilution and events are added, and `feed_phosphate` is assumed equal to the batch's starting phosphate.
- A negative growth rate uses no oxygen, and phosphate uptake stops at zero. Either would otherwise cross its bound.
- The variances of DO and phosphate are assumed, as the thesis keeps those two outside its filter.

The defaults are the thesis's for constant light. Under changing light it starts the growth rate at 0.08, its slope at
0.005 and its frequency at 0.05, and takes the probe's variance as 700.
"""

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges
from opcua_softsensor.models.light import PROBE_VARIANCE, declare_light_probe

_GREATEST_GROWTH = 0.119  # 1/h
_STEEPEST_DECLINE = -0.002  # 1/h2
_SATURATING_LIGHT, _LIMITING_LIGHT = 260.0, 200.0  # umol/m2/s
# The thesis's continuous filter takes the probe's variance as an intensity per hour. This is that, once a minute.
_VARIANCE = PROBE_VARIANCE * 60


def starting_growth(irradiance: float) -> tuple[float, float]:
    """The growth rate of a thin culture under constant light, and its slope."""
    if irradiance < _LIMITING_LIGHT:
        share = irradiance / _LIMITING_LIGHT
        return share * _GREATEST_GROWTH, share * _STEEPEST_DECLINE
    if irradiance < _SATURATING_LIGHT:
        share = (_SATURATING_LIGHT - irradiance) / (_SATURATING_LIGHT - _LIMITING_LIGHT)
        return _GREATEST_GROWTH, share * _STEEPEST_DECLINE
    return _GREATEST_GROWTH, 0.0


def build(model: Model) -> None:
    model.description = "Stirred photobioreactor: biomass and growth rate from a submerged light sensor (Li 2002)"

    # fmt: off
    first_growth, first_slope = starting_growth(
        model.setting("starting_irradiance", "umol/m2/s", 200.0, limits=(0, 10000),
                      description="Light at the start of a batch, which sets the default x0 of the growth rate")
    )
    irradiance = model.input("irradiance", "umol/m2/s", minimum=0, maximum=10000, span=(0, 2500),
                             description="Light at the wall")
    dilution = model.input("dilution_rate", "1/h", default=0, minimum=0, maximum=10, span=(0, 0.2),
                           description="Medium flow over volume")
    biomass = model.state("biomass", "g/L", initial=0.1, initial_variance=0.01, process_noise=1e-3,
                          minimum=0, span=(0, 3), description="Dry weight")
    growth = model.state("growth_rate", "1/h", initial=first_growth, initial_variance=1e-4, process_noise=1e-5,
                         span=(-0.1, 0.2), description="Net specific growth rate")
    slope = model.state("growth_slope", "1/h2", initial=first_slope, initial_variance=1e-6, process_noise=1e-8,
                        span=(-0.02, 0.02), description="Change of the growth rate")
    frequency = model.state("growth_frequency", "1/h", initial=0.01, initial_variance=1e-4, process_noise=1e-6,
                            minimum=0, span=(0, 0.5), description="Angular frequency at which the growth rate swings")
    # fmt: on

    model.rate(biomass, (growth - dilution) * biomass)
    model.rate(growth, slope)
    model.rate(slope, -(frequency**2) * growth)
    model.rate(frequency, 0)
    declare_light_probe(model, irradiance, biomass, _VARIANCE)

    oxygen = _declare_oxygen(model, biomass, growth)
    phosphate = _declare_phosphate(model, biomass, growth, dilution)
    declare_exchanges(model, [(biomass, 0), oxygen, phosphate])

    # The plant starts within the default P0, or the bands of a reactor with no tuning could not hold its truth.
    model.scenario = {
        "inputs": {"irradiance": 200, "dilution_rate": 0},
        "x0": {"biomass": 0.13},
        "noise": {"local_irradiance": PROBE_VARIANCE**0.5},
        "lab": {
            "biomass": {"every": 24, "delay": 4, "noise": 0.015},
            "phosphate": {"every": 24, "delay": 4, "noise": 0.25},
        },
        "speed": 600,
    }


def _declare_oxygen(model: Model, biomass: Expression, growth: Expression) -> tuple[Expression, Expression]:
    """The state, and its value in fresh medium."""
    # fmt: off
    oxygen = model.state("do", "mg/L", initial=5.376, initial_variance=0.05, process_noise=1.0,
                         minimum=0, span=(0, 30), description="Dissolved oxygen")
    oxygen_yield = model.parameter("oxygen_yield", "mg/g", 1147.36, limits=(0, 1e4), span=(500, 3000),
                                   description="Oxygen evolved for the biomass grown")
    respiration = model.parameter("ro_min", "mg/g/h", 7.3075, limits=(0, 1e3), span=(0, 100), description="Respiration")
    kla = model.parameter("kla", "1/h", 13.5, limits=(0, 2000), span=(1, 50), description="Oxygen transfer coefficient")
    do_sat = model.parameter("do_sat", "mg/L", 5.376, limits=(0.1, 60), span=(3, 12),
                             description="Dissolved oxygen in balance with the gas")
    # fmt: on
    # The yield was fitted to growth. Run backwards it would empty the oxygen, whose bound would then move the biomass.
    evolution = oxygen_yield * casadi.fmax(growth, 0)
    model.rate(oxygen, (evolution - respiration) * biomass + kla * (do_sat - oxygen))
    return oxygen, do_sat


def _declare_phosphate(
    model: Model, biomass: Expression, growth: Expression, dilution: Expression
) -> tuple[Expression, Expression]:
    """The state, and its value in fresh medium."""
    # fmt: off
    phosphate = model.state("phosphate", "mg/L", initial=33.95, initial_variance=1.0, process_noise=0.5,
                            minimum=0, span=(0, 50), description="Phosphate in the medium")
    fastest = model.parameter("phosphate_uptake", "mg/g/h", 0.8444, limits=(0, 100), span=(0.1, 3),
                              initial_variance=0.09, process_noise=1e-5, description="Greatest phosphate uptake")
    half = model.parameter("k_phosphate", "mg/L", 5.1, limits=(0.01, 1e3), span=(1, 20),
                           description="Phosphate at which uptake is half saturated")
    fresh = model.parameter("feed_phosphate", "mg/L", 33.95, limits=(0, 1e4), span=(0, 100), assumed=True,
                            description="Phosphate in fresh medium")
    # fmt: on
    uptake = growth / 10000 * phosphate / (0.01 + casadi.fabs(phosphate))  # it stops when none is left
    uptake += fastest * phosphate / (half + casadi.fabs(phosphate))
    model.rate(phosphate, dilution * (fresh - phosphate) - uptake * biomass)
    dose = model.event("dose", "mg/L", limits=(0, 1e4), description="Phosphate added, for each litre of culture")
    model.jump(dose, phosphate, phosphate + dose)
    return phosphate, fresh
