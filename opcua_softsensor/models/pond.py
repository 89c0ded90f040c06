"""Any well-mixed algae culture: the diel oxygen method of limnology, with a biomass balance.

DO measures production, not the amount of biomass: a dense culture catches all its light, however dense it is. So
biomass is not in the oxygen balance. Production is integrated into it, and a misfit of DO has a state of its own.
"""

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges

_ERROR_SD, _ERROR_HOURS = 0.002, 24.0  # 1/h: growth that oxygen does not show, and how long it lasts
_UNSPARGED_KLA = (0.12, 1.5)  # 1/h
_MEAN_HOURS = 18.0  # two such lags in a row leave 7 % of the swing between day and night


def build(model: Model) -> None:
    model.description = "Any well-mixed algae culture: biomass from the oxygen that light produces"
    # fmt: off
    light = model.input("irradiance", "W/m2", minimum=0, maximum=5000, span=(0, 1200), doubt=0,
                        description="Daylight on the surface")
    celsius = model.input("temperature", "degC", default=20, minor=True, minimum=-5, maximum=60, span=(0, 40), doubt=0,
                          description="Of the culture")
    dilution = model.input("dilution_rate", "1/h", default=0, minimum=0, maximum=10, span=(0, 0.05), doubt=0.3,
                           description="Medium flow over volume")

    # An odd guess, so that no start that users give is taken for it.
    biomass = model.state("biomass", "g/L", initial=0.499, initial_variance=1, process_noise=1e-7, known_within=0.15,
                          lab_noise=(0.002, 0.04), minimum=0, span=(0, 2), description="Dry weight")
    oxygen = model.state("do", "mg/L", initial=9, initial_variance=25, process_noise=0.04,
                         minimum=0, span=(0, 30), description="Dissolved oxygen")
    # Each oxygen rate is kept as the shift in DO that it would sustain, which is the rate over kla. DO swings alike
    # in a still pond and in a sparged vessel, so one set of variances suits both.
    capacity = model.state("light_surplus", "mg/L", initial=8, initial_variance=64, process_noise=0.03,
                           minimum=0, span=(0, 40), description="Gross production in saturating light, over kla")
    demand = model.state("dark_deficit", "mg/L", initial=3, initial_variance=16, process_noise=0.013,
                         minimum=0, span=(0, 20), description="Respiration at 20 degC, over kla")
    misfit = model.state("oxygen_misfit", "mg/L", initial=0, initial_variance=3.5, process_noise=4.7,
                         span=(-10, 10), description="The oxygen rate that the model misses, over kla")
    error = model.state("growth_error", "1/h", initial=0, initial_variance=_ERROR_SD**2,
                        process_noise=2 * _ERROR_SD**2 / _ERROR_HOURS,
                        span=(-0.01, 0.01), description="Specific growth that oxygen does not show")

    kla = model.parameter("kla", "1/h", 0.5, limits=(0.01, 200), span=(0.1, 40), doubt=1, assumed=True,
                          description="Oxygen transfer coefficient; the default is for an open pond with no sparging")
    k_light = model.parameter("k_light", "W/m2", 250, limits=(1, 1e5), span=(50, 2000), assumed=True,
                              description="Light at which production is half saturated")
    q10 = model.parameter("q10", "1", 2, limits=(1, 10), span=(1, 5), assumed=True,
                          description="Factor on respiration for 10 degrees more")
    memory = model.parameter("misfit_time", "h", 1.5, limits=(0.05, 100), span=(0.5, 6), doubt=0,
                             description="How long a misfit of the oxygen rate lasts")
    solubility = model.parameter("solubility", "1", 1, limits=(0.1, 5), span=(0.6, 1.1), doubt=0.03,
                                 description="Oxygen saturation over that of fresh water at sea level; 0.8 in seawater")
    biomass_yield = model.parameter("biomass_yield", "g/g", 0.5, limits=(0, 50), span=(0.1, 1.5), adapt=True,
                                    initial_variance=0.3**2, process_noise=1e-7,
                                    description="Biomass made for each gram of oxygen produced")
    removal = model.parameter("removal", "1/h", 0.003, limits=(0, 1), span=(0, 0.02), adapt=True,
                              initial_variance=0.003**2, process_noise=1e-11,
                              description="Decay, grazing, settling, and any outflow that dilution_rate leaves out")
    depth = model.parameter("depth", "m", 0.25, limits=(1e-3, 20), span=(0.05, 1), assumed=True,
                            description="Volume over lit area; only areal_productivity uses it")

    # In place of the loss that full uncertainty would add: removal is learnt already.
    loss = model.doubt("biomass_loss", "1/h", 0, memory=720, description="Specific loss beyond removal")

    saturation = solubility * _fresh_water_saturation(celsius)
    gross = model.output("gross_production", "mg/L/h", kla * capacity * light / (light + k_light),
                         minimum=0, span=(0, 30), description="Oxygen made by photosynthesis")
    respiration = model.output("respiration", "mg/L/h", kla * demand * q10 ** ((celsius - 20) / 10),
                               minimum=0, span=(0, 10), description="Oxygen used by algae and bacteria")
    production = biomass_yield * gross / 1000
    model.output("growth_rate", "1/h", production / casadi.fmax(biomass, 1e-3),
                 minimum=0, span=(0, 0.1), description="Specific growth rate, before removal and dilution")
    # fmt: on

    # Bursts of photosynthesis or of respiration move biomass too. They average out, as a lasting misfit is learnt.
    bursts = biomass_yield * kla * misfit / 1000
    model.rate(biomass, production + bursts + (error - removal - loss - dilution) * biomass)
    model.rate(oxygen, gross - respiration + kla * (misfit + saturation - oxygen))
    model.rate(capacity, 0)
    model.rate(demand, 0)
    model.rate(misfit, -misfit / memory)
    model.rate(error, -error / _ERROR_HOURS)
    model.measurement(
        "do", "mg/L", oxygen, variance=0.01, saturation=saturation, doubt=0.02,
        minimum=0, maximum=100, span=(0, 30), description="Dissolved oxygen probe",
    )  # fmt: skip
    if not model.is_set("kla"):  # DO shows that the default is far off, but not what is right
        reason = "DO does not behave as in an open pond: set parameters.kla in the configuration"
        model.valid_while(casadi.logic_and(kla > _UNSPARGED_KLA[0], kla < _UNSPARGED_KLA[1]), reason)
    _declare_productivity(model, 24 * production, depth)
    declare_exchanges(model, [(biomass, 0), (oxygen, saturation)])
    sampling = {"every": 72, "delay": 6, "noise": 0.01}
    model.scenario = {"plant": "algae-pond", "lab": {"biomass": sampling}, "speed": 3000}


def _declare_productivity(model: Model, momentary: Expression, depth: Expression) -> None:
    """The day's mean of production, as two lags in a row."""
    followed = momentary
    for name, description in (
        ("recent_production", "A step on the way to productivity, which still swings with the day"),
        ("productivity", "Biomass made in a day, as a mean over about the last day and a half"),
    ):
        mean = model.state(
            name, "g/L/d", initial=0.03, initial_variance=0.05**2, process_noise=0,
            span=(0, 0.5), description=description,
        )  # fmt: skip
        model.rate(mean, (followed - mean) / _MEAN_HOURS)
        followed = mean
    model.output("areal_productivity", "g/m2/d", 1000 * depth * followed, span=(0, 50), description="The same, by area")


def _fresh_water_saturation(celsius: Expression) -> Expression:
    """Oxygen in mg/L under moist air at 1 atm, after Benson and Krause (1984)."""
    inverse = 1 / (celsius + 273.15)
    return casadi.exp(
        -139.34411 + inverse * (1.575701e5 + inverse * (-6.642308e7 + inverse * (1.2438e10 - inverse * 8.621949e11)))
    )
