"""A stirred photobioreactor of Dunaliella salina: Li (2002), chapter 2, with dilution added.

Departures from the thesis:
- The mean light is computed and is no state. The thesis's equation for it divides by the light, which fails at night.
  Adapting `e0` gives the same freedom.
- Dilution, harvests and `decay` are added, since a plant runs for longer than one batch and shrinks at night.
- The filter is discrete. R = 0.06 is the thesis's intensity of 0.001 at one reading a minute.
- The exponents of Q are assumed, as they are illegible in the scanned thesis.
"""

import casadi

from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges
from opcua_softsensor.models.light import PROBE_VARIANCE, declare_light_probe, fitted_transmission

_DIM, _USUAL_LIGHT = 10.0, 100.0  # umol/m2/s
_DUSK = 10.0  # umol/m2/s


def build(model: Model) -> None:
    model.description = "Stirred photobioreactor: biomass from dissolved oxygen and light (Li 2002)"

    irradiance = model.input(
        "irradiance", "umol/m2/s", minimum=0, maximum=10000, span=(0, 2500), description="Light at the wall"
    )
    dilution = model.input(
        "dilution_rate", "1/h", default=0, minimum=0, maximum=10, span=(0, 0.2), description="Medium flow over volume"
    )
    biomass = model.state(
        "biomass", "g/L", initial=0.1, initial_variance=0.01, process_noise=1e-5,
        minimum=0, span=(0, 3), description="Dry weight",
    )  # fmt: skip
    oxygen = model.state(
        "do", "mg/L", initial=5.376, initial_variance=0.05, process_noise=1e-3,
        minimum=0, span=(0, 30), description="Dissolved oxygen",
    )  # fmt: skip

    # fmt: off
    mu_max = model.parameter("mu_max", "1/h", 0.119, limits=(0, 5), span=(0.01, 0.5),
                             initial_variance=9e-4, process_noise=1e-9, description="Greatest growth rate")
    ro_max = model.parameter("ro_max", "mg/g/h", 324.2, limits=(0, 1e4), span=(50, 1000),
                             initial_variance=900, process_noise=1e-2, description="Greatest oxygen evolution")
    ro_min = model.parameter("ro_min", "mg/g/h", 22.2, limits=(0, 1e3), span=(0, 100), description="Respiration")
    decay = model.parameter("decay", "1/h", 0, limits=(0, 1), span=(0, 0.04), assumed=True,
                            description="Specific loss of biomass to respiration and death; the paper has none")
    k_light = model.parameter("k_light", "umol/m2/s", 202.1, limits=(1, 1e4), span=(20, 1000),
                              description="Light at which growth is half saturated")
    i_max = model.parameter("i_max", "umol/m2/s", 2005, limits=(10, 1e6), span=(500, 5000),
                            description="Light at which growth stops")
    do_max = model.parameter("do_max", "mg/L", 47.9, limits=(1, 1e3), span=(20, 100),
                             description="Dissolved oxygen at which growth stops")
    kla = model.parameter("kla", "1/h", 13.5, limits=(0, 2000), span=(1, 50), description="Oxygen transfer coefficient")
    do_sat = model.parameter("do_sat", "mg/L", 5.376, limits=(0.1, 60), span=(3, 12),
                             description="Dissolved oxygen in balance with the gas")
    e0 = model.parameter("e0", "1", 0.26, limits=(1e-3, 10), span=(0.05, 1), description="Mean light curve: scale")
    e1 = model.parameter("e1", "1", 10.0, limits=(0.01, 1e3), span=(2, 30), description="Mean light curve: extinction")
    n = model.parameter("n", "1", 0.87, limits=(0.1, 3), span=(0.5, 1.5), description="Mean light curve: power")
    # fmt: on

    light = irradiance * fitted_transmission(biomass, e0, e1, n)
    # Each inhibition has its own floor: two negative factors would otherwise make growth.
    activity = light / (k_light + light) * casadi.fmax(0, 1 - light / i_max) * casadi.fmax(0, 1 - oxygen / do_max)

    vigour = model.doubt("activity", "1", 0.1, memory=120, description="Error of photosynthesis as a whole")
    # Without this, a culture whose light curve is a little straighter is taken for a thicker one at the first dusk.
    bend = model.doubt("light_curve", "1", 0.15, memory=180 * 24, description="Error of the power of light in growth")
    activity *= casadi.exp(vigour + bend * casadi.log((light + _DIM) / _USUAL_LIGHT))
    growth = model.output(
        "growth_rate", "1/h", mu_max * activity, minimum=0, span=(0, 0.2), description="Specific growth rate"
    )
    growth -= decay
    model.output(
        "mean_irradiance", "umol/m2/s", light, minimum=0, span=(0, 2500), description="Mean light inside the culture"
    )
    evolution = model.output(
        "oxygen_evolution", "mg/g/h", ro_max * activity, minimum=0, span=(0, 400), description="Gross oxygen evolution"
    )
    # Real cultures burn their stores at night, in bursts. With those to explain it, DO's dip is not booked as biomass.
    burst = model.doubt("night_respiration", "mg/g/h", 40, memory=2, description="Bursts of respiration in the dark")
    # Off by default: by day, it also hides what DO does say of the biomass.
    misfit = model.doubt("oxygen_bursts", "mg/g/h", 0, memory=2, description="Brief misfits of the oxygen rate")
    night_loss = model.doubt("night_loss", "1/h", 0.003, memory=720, description="Specific loss of biomass in the dark")
    darkness = casadi.exp(-irradiance / _DUSK)
    model.rate(biomass, (growth - dilution - darkness * night_loss) * biomass)
    model.rate(oxygen, (evolution - ro_min + misfit - darkness * burst) * biomass + kla * (do_sat - oxygen))
    model.valid_while(oxygen > 0.2, "dissolved oxygen has run out, and the model does not cover that")

    model.measurement(
        "do", "mg/L", oxygen, variance=0.06, saturation=do_sat,
        minimum=0, maximum=100, span=(0, 30), description="Dissolved oxygen probe",
    )  # fmt: skip
    declare_light_probe(model, irradiance, biomass, PROBE_VARIANCE)
    declare_exchanges(model, [(biomass, 0), (oxygen, do_sat)])

    # The model loses no biomass, so only dilution keeps a long run bounded: this one settles near 1 g/L.
    model.scenario = {
        "inputs": {"irradiance": {"daylight": 600, "day_length": 14, "clouds": 0.3}, "dilution_rate": 0.015},
        "lab": {"biomass": {"every": 24, "delay": 4, "noise": 0.015}},
        "start_hour": 8,
        "speed": 600,
    }
