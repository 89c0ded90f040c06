"""An outdoor pond whose algae shade each other, have a best temperature, and burn biomass at night."""

import casadi

from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges

_LAYERS = 8
_SATURATING_LIGHT = 120.0  # W/m2
_OXYGEN_PER_BIOMASS = 1500.0  # mg/g


def build(model: Model) -> None:
    light = model.input("irradiance", "W/m2", minimum=0)
    celsius = model.input("temperature", "degC")
    dilution = model.input("dilution_rate", "1/h", minimum=0)
    biomass = model.state("biomass", "g/L", initial=0.15, minimum=0, span=(0, 2))
    oxygen = model.state("do", "mg/L", initial=7, minimum=0, span=(0, 30))
    mu_max = model.parameter("mu_max", "1/h", 0.07, limits=(0, 1))
    upkeep = model.parameter("upkeep", "1/h", 0.003, limits=(0, 1))
    extinction = model.parameter("extinction", "m2/g", 0.09, limits=(0, 10))
    bacteria = model.parameter("bacterial_demand", "mg/L/h", 0.4, limits=(0, 100))
    depth = model.parameter("depth", "m", 0.25, limits=(1e-3, 20))
    kla = model.parameter("kla", "1/h", 0.7, limits=(0, 200))

    optical_depth = extinction * 1000 * biomass * depth
    lights = (light * casadi.exp(-optical_depth * (layer + 0.5) / _LAYERS) for layer in range(_LAYERS))
    lit = sum(casadi.tanh(local / _SATURATING_LIGHT) for local in lights) / _LAYERS
    growth = mu_max * lit * casadi.exp(-(((celsius - 27) / 13) ** 2)) / (1 + (oxygen / 28) ** 4)
    breathing = 2 ** ((celsius - 20) / 10) * oxygen / (0.3 + oxygen)
    saturation = 468 / (31.6 + celsius)

    model.output("growth_rate", "1/h", growth)
    gross = model.output("gross_production", "mg/L/h", _OXYGEN_PER_BIOMASS * growth * biomass)
    used = model.output("respiration", "mg/L/h", (_OXYGEN_PER_BIOMASS * upkeep * biomass + bacteria) * breathing)
    model.rate(biomass, (growth - upkeep * breathing - dilution) * biomass)
    model.rate(oxygen, gross - used + kla * 1.024 ** (celsius - 20) * (saturation - oxygen))
    model.measurement("do", "mg/L", oxygen, variance=0.05**2, minimum=0)
    declare_exchanges(model, [(biomass, 0), (oxygen, saturation)])

    model.scenario = {
        "inputs": {
            "irradiance": {"daylight": 850, "day_length": 13, "clouds": 0.35},
            "temperature": {"mean": 21, "amplitude": 4, "period": 24, "phase": 4},
            "dilution_rate": 0.004,
        },
        "lag": {"do": 0.03},
        "start_hour": 6,
    }
