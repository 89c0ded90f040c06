"""Isochrysis storing lipid and carbohydrate as nitrogen runs short: Mairet, Moisan and Bernard (2014), eq. 4 to 8.

Concentrations are of the element: nitrate as nitrogen, biomass as carbon. Quotas are per mass of carbon.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import casadi

from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.quantities import Range

_DAY = 24.0  # hours
_TINY = 1e-30

# Experiment 1 had constant light. With no saturation, inhibition or night, the same equations describe it.
_CONSTANTS = {
    1: {"q0": 0.05, "mu_t": 2.11 / _DAY, "k_si": 0.0, "k_ii": 1e15, "alpha": 2.6, "beta": 4.8, "gamma": 3.0,
        "r0": 0.0, "r_n": 0.0, "rho_m": 0.18 / _DAY, "eta": 1.0},
    2: {"q0": 0.046, "mu_t": 7.8 / _DAY, "k_si": 330.0, "k_ii": 295.0, "alpha": 3.0, "beta": 3.8, "gamma": 2.9,
        "r0": 0.05 / _DAY, "r_n": 0.01 / _DAY, "rho_m": 0.10 / _DAY, "eta": 0.3},
}  # fmt: skip
_STARTS = {
    1: {"nitrate": 0.1, "biomass": 15.0, "nitrogen_quota": 0.085, "lipid_quota": 0.153, "carbohydrate_quota": 0.371},
    2: {"nitrate": 0.25, "biomass": 12.5, "nitrogen_quota": 0.092, "lipid_quota": 0.12, "carbohydrate_quota": 0.32},
}
_CONSTANT_LIGHT = 400.0
_INPUTS: dict[int, dict[str, Any]] = {
    1: {
        "dilution_rate": {"steps": [[8 * _DAY * n, rate / _DAY] for n, rate in enumerate((0.9, 0.4, 0.2, 0.7, 0.3))]},
        "feed_nitrate": 1.4,
        "irradiance": _CONSTANT_LIGHT,
    },
    2: {
        "dilution_rate": {"steps": [[0, 0.36 / _DAY], [7 * _DAY, 0.15 / _DAY]]},
        "feed_nitrate": {"steps": [[0, 1.4], [7 * _DAY, 0]]},
        "irradiance": {"daylight": 1500, "day_length": 12},
    },
}


@dataclass(frozen=True)
class QuotaBalance:
    """Says that a process has this model's equations, and how well they are known."""

    usual_quotas: Mapping[str, Range]  # what is taken to hold when nothing else is known
    assay_errors: Mapping[str, float]  # the greatest error of a quota from the laboratory
    relative_bounds: Mapping[str, float]


def build(model: Model) -> None:
    model.description = "Nitrogen-limited algae: lipid and carbohydrate from nitrate and biomass (Mairet 2014)"
    model.estimator = "interval"
    experiment = model.setting(
        "experiment", "1", 2, limits=(1, 2),
        description="Whose constants and scenario are the defaults: 1 for constant light, 2 for day and night",
    )  # fmt: skip
    p, start = _parameters(model, _CONSTANTS[experiment]), _STARTS[experiment]

    # fmt: off
    dilution = model.input("dilution_rate", "1/h", default=0, minimum=0, maximum=10, span=(0, 0.1),
                           description="Medium flow over volume")
    feed = model.input("feed_nitrate", "mg/L", minimum=0, maximum=1e5, span=(0, 5),
                       description="Nitrate in the medium, as nitrogen")
    light = model.input("irradiance", "umol/m2/s", default=_CONSTANT_LIGHT if experiment == 1 else None,
                        minimum=0, maximum=10000, span=(0, 2500), description="Light on the culture")

    nitrate = model.state("nitrate", "mg/L", initial=start["nitrate"], initial_variance=0.04, process_noise=1e-5,
                          minimum=0, span=(0, 2), description="Nitrate, as nitrogen")
    biomass = model.state("biomass", "mg/L", initial=start["biomass"], initial_variance=25, process_noise=2e-3,
                          minimum=0, span=(0, 50), description="Biomass, as carbon")
    nitrogen = model.state("nitrogen_quota", "g/g", initial=start["nitrogen_quota"], initial_variance=4e-4,
                           process_noise=1e-7, minimum=0, maximum=1, span=(0, 0.2),
                           description="Nitrogen in the cells per carbon")
    lipid = model.state("lipid_quota", "g/g", initial=start["lipid_quota"], initial_variance=5e-3,
                        process_noise=2e-6, minimum=0, maximum=1, span=(0, 0.5),
                        description="Share of the cells' carbon in neutral lipid")
    carbohydrate = model.state("carbohydrate_quota", "g/g", initial=start["carbohydrate_quota"],
                               initial_variance=0.01, process_noise=2e-6, minimum=0, maximum=1, span=(0, 1),
                               description="Share of the cells' carbon in carbohydrate")
    # fmt: on

    fastest = p.mu_t * light / casadi.fmax(light + p.k_si + light**2 / p.k_ii, _TINY)
    growth = fastest * casadi.fmax(0, 1 - p.q0 / casadi.fmax(nitrogen, _TINY))
    lit = casadi.fmax(light, 1e-6) ** p.m  # the floor keeps the derivative by m finite at night
    daytime = p.eta + (1 - p.eta) * lit / (lit + p.eps_i**p.m)
    # The absolute value removes the pole at -k_s, which a sigma point or a trial step could otherwise reach.
    uptake = p.rho_m * nitrate / (casadi.fabs(nitrate) + p.k_s) * daytime * casadi.fmax(0, 1 - nitrogen / p.q_max)
    respiration = p.r0 + p.r1 * uptake

    model.output("growth_rate", "1/h", growth, minimum=0, span=(0, 0.1), description="Specific growth rate")
    model.rate(nitrate, dilution * (feed - nitrate) - uptake * biomass)
    model.rate(biomass, (growth - dilution - respiration) * biomass)
    model.rate(nitrogen, uptake - (growth - respiration + p.r_n) * nitrogen)
    model.rate(lipid, (p.beta * nitrogen - lipid) * growth - p.gamma * uptake + respiration * lipid)
    model.rate(
        carbohydrate,
        (1 - p.beta * nitrogen - carbohydrate) * growth - p.alpha * uptake - respiration * (1 - carbohydrate),
    )

    pulse = model.event("nitrate_pulse", "mg/L", limits=(0, 1e5), description="Nitrogen added, per volume of culture")
    model.jump(pulse, nitrate, nitrate + pulse)

    # fmt: off
    model.measurement("nitrate", "mg/L", nitrate, variance=1e-6, relative_noise=0.012,
                      minimum=0, maximum=1e5, span=(0, 2), description="Nitrate analyser, as nitrogen")
    model.measurement("biomass", "mg/L", biomass, variance=1e-4, relative_noise=0.012,
                      minimum=0, maximum=1e5, span=(0, 50), description="Biomass probe, as carbon")
    # fmt: on

    model.structure = QuotaBalance(
        usual_quotas={"nitrogen_quota": (0.04, 0.2), "lipid_quota": (0, 0.5), "carbohydrate_quota": (0, 1)},
        assay_errors={"nitrogen_quota": 0.005, "lipid_quota": 0.02, "carbohydrate_quota": 0.02},
        relative_bounds={"mu_t": 0.1, "dilution_rate": 0, "irradiance": 0},
    )
    model.scenario = {
        "inputs": _INPUTS[experiment],
        "x0": start,
        "noise_shape": "uniform",
        "noise": {"nitrate": 0, "biomass": 0},
        "relative_noise": {"nitrate": 0.019, "biomass": 0.019},
        "speed": 3600,
    }


def _parameters(model: Model, values: Mapping[str, float]) -> SimpleNamespace:
    values = {"r1": 0.0, "k_s": 0.018, "q_max": 0.2, "m": 3.0, "eps_i": 50.0, **values}
    assumed = {"k_ii", "r1", "rho_m", "k_s", "q_max", "eta", "m", "eps_i"}
    table = (
        ("q0", "g/g", (1e-3, 0.5), (0.02, 0.1), "Nitrogen quota at which growth stops"),
        ("mu_t", "1/h", (0, 5), (0.02, 0.6), "Scale of the growth rate"),
        ("k_si", "umol/m2/s", (0, 1e5), (0, 1000), "Light saturation constant"),
        ("k_ii", "umol/m2/s", (1, 1e15), (100, 3000), "Light inhibition constant"),
        ("alpha", "g/g", (0, 100), (1, 6), "Carbohydrate carbon made into protein, per nitrogen taken up"),
        ("beta", "g/g", (0, 100), (1, 8), "Share of new carbon made into lipid, per nitrogen quota"),
        ("gamma", "g/g", (0, 100), (1, 6), "Lipid carbon made into membranes, per nitrogen taken up"),
        ("r0", "1/h", (0, 1), (0, 0.01), "Respiration for maintenance"),
        ("r1", "g/g", (0, 100), (0, 3), "Carbon respired per nitrogen taken up"),
        ("r_n", "1/h", (0, 1), (0, 0.002), "Loss of nitrogen from the cells"),
        ("rho_m", "1/h", (0, 1), (0.001, 0.02), "Greatest nitrogen uptake per carbon"),
        ("k_s", "mg/L", (1e-4, 1e3), (0.005, 0.1), "Nitrate at which uptake is half saturated"),
        ("q_max", "g/g", (0.01, 1), (0.1, 0.3), "Nitrogen quota at which uptake stops"),
        ("eta", "1", (0, 1), (0, 1), "Share of uptake that goes on in the dark"),
        ("m", "1", (1, 10), (1, 5), "Steepness of the rise of uptake with light"),
        ("eps_i", "umol/m2/s", (1, 1e4), (10, 200), "Light at which that rise is half done"),
    )
    return SimpleNamespace(
        **{
            name: model.parameter(
                name, unit, values[name], limits=limits, span=span, assumed=name in assumed, description=description
            )
            for name, unit, limits, span, description in table
        }
    )
