"""A fed-batch of a bacterium that spills acid when glucose abounds, and whose stirrer holds DO."""

import casadi

from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges

_CARBON_IN_GLUCOSE, _CARBON_IN_BIOMASS = 1 / 30, 1 / 25  # mol/g; acetic acid is as glucose
_OXYGEN_SATURATION = 2.1e-4  # mol/L
_DO_SET_POINT = 0.3
_SLOWEST = 400.0  # rpm
_KLA_AT_1000_RPM, _STIRRER_POWER = 500.0, 2.6


def build(model: Model) -> None:
    air = model.input("air_flow", "L/min", minimum=0)
    pure = model.input("o2_flow", "L/min", minimum=0)
    feed = model.input("feed", "L/h", minimum=0)
    biomass = model.state("biomass", "g/L", initial=0.25, minimum=0, span=(0, 100))
    glucose = model.state("glucose", "g/L", initial=12, minimum=0, span=(0, 50))
    acid = model.state("acid", "g/L", initial=0, minimum=0, span=(0, 10))
    added = model.state("added_volume", "L", initial=0, span=(0, 10))
    start = model.parameter("start_volume", "L", 1, limits=(1e-4, 1e7))
    strength = model.parameter("feed_substrate", "g/L", 500, limits=(0, 2000))
    molarity = model.parameter("base_molarity", "mol/L", 5, limits=(0.01, 30))
    most_uptake = model.parameter("most_uptake", "g/g/h", 0.8, limits=(0, 5))
    true_yield = model.parameter("true_yield", "g/g", 0.5, limits=(0, 0.7))
    upkeep = model.parameter("upkeep", "g/g/h", 0.04, limits=(0, 1))

    # Specific rates, in g/g/h. What the cells cannot burn they spill, and they take it back when glucose is short.
    uptake = most_uptake * glucose / (0.2 + casadi.fabs(glucose)) / (1 + acid / 10)
    spilt = 0.6 * casadi.fmax(uptake - 0.55, 0) - 0.1 * acid / (0.5 + casadi.fabs(acid)) / (1 + 5 * glucose)
    growth = model.output("growth_rate", "1/h", true_yield * (uptake - spilt - upkeep))
    volume = start + added
    cells = biomass * volume
    cer = cells * (_CARBON_IN_GLUCOSE * (uptake - spilt) - _CARBON_IN_BIOMASS * growth)
    our = cer - 0.05 * _CARBON_IN_BIOMASS * growth * cells  # biomass is a little more reduced than glucose
    base = casadi.fmax(0.008 * growth + spilt / 60, 0) * cells / molarity  # for the ammonium used, and the acid
    dilution = (feed + base) / volume

    model.rate(biomass, (growth - dilution) * biomass)
    model.rate(glucose, strength * feed / volume - uptake * biomass - dilution * glucose)
    model.rate(acid, spilt * biomass - dilution * acid)
    model.rate(added, feed + base)
    model.output("co2_evolution", "mol/h", cer)
    model.output("oxygen_uptake", "mol/h", our)
    model.output("respiratory_quotient", "1", cer / casadi.fmax(our, 1e-12))
    declare_exchanges(model, [(biomass, 0), (glucose, 0), (acid, 0)])

    wanted_kla = casadi.fmax(our, 1e-12) / volume / (_OXYGEN_SATURATION * (1 - _DO_SET_POINT))
    speed = casadi.fmax(_SLOWEST, 1000 * (wanted_kla / _KLA_AT_1000_RPM) ** (1 / _STIRRER_POWER))
    deficit = (1 - _DO_SET_POINT) * wanted_kla / (_KLA_AT_1000_RPM * (speed / 1000) ** _STIRRER_POWER)
    air_in, pure_in = 60 * air / 22.414, 60 * pure / 22.414
    gas_out = casadi.fmax(air_in + pure_in + cer - our, 1e-9)
    for name, unit, value, noise, share in (
        ("offgas_co2", "%", 100 * (0.0004 * air_in + cer) / gas_out, 0.002, 0.005),
        ("offgas_o2", "%", 100 * (0.2095 * air_in + pure_in - our) / gas_out, 0.005, 0),
        ("cer", "mol/h", cer, 0, 0.01),
        ("our", "mol/h", our, 0, 0.03),
        ("do", "%", 100 * (1 - deficit), 0.5, 0),
        ("stirrer", "1/min", speed, 2, 0),
        ("base", "L/h", base, 0, 0.2),
        ("volume", "L", volume, 0, 0.001),
    ):
        model.measurement(name, unit, value, variance=noise**2, relative_noise=share, minimum=0)

    feeds = [[0, 0], [10, 0.005], [16, 0.009], [22, 0.014], [40, 0.008], [72, 0]]
    model.scenario = {
        "inputs": {"air_flow": 1.5, "o2_flow": 0, "feed": {"steps": feeds}},
        "lag": {"offgas_co2": 0.05, "offgas_o2": 0.05},
    }
