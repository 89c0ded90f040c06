"""Fumaric acid from immobilised Rhizopus oryzae: Roos (2019). States are concentrations; outflow equals inflow.

Each doubt costs a state, so a constant has none where another stands in for it, or where it does not touch the solutes.

The report's tables have misprints and cannot be run as printed. These departures reproduce its fits:
- The ATP balance has 6 for each acid where 1 is printed. Growth is constant, where the printed form has a constant
  that is never given. The ethanol rates, the signs in the glucose balance and the charge balance are repaired.
- k1 and k3 differ from the printed values, which fit its ethanol far worse.
- An enzyme runs out smoothly. Growth stops without glucose, and nitrogen uptake without nitrogen.
- A mole of urea has two of nitrogen, air has 21 % oxygen, and no medium is fed by default.
- Its UKF spreads the sigma points with alpha = 0.001 but weights them as if alpha were 1, which collapses the
  covariance at every step. Its Q works only with that collapse and its R is far too small, so neither is used.
"""

from dataclasses import dataclass

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges

_LAST_ENZYME = 1e-3
_LAST_SUBSTRATE = 1e-5

_K1, _K2, _WATER = 10**-3.03, 10**-4.44, 1e-14
# Eight halvings of pH -1 to 15 leave 7 % of error in H, which three Newton steps take below 1e-9.
_HALVINGS, _NEWTON_STEPS = 8, 3


@dataclass(frozen=True)
class Rates:
    """What the biomass makes. Consumption is negative."""

    glucose: Expression
    biomass: Expression
    fumaric_acid: Expression
    ethanol: Expression
    nitrogen: Expression
    co2: Expression
    o2: Expression
    enzyme_z: Expression
    enzyme_y: Expression


def declare_metabolism(model: Model, glucose: Expression, nitrogen: Expression, z: Expression, y: Expression) -> Rates:
    # fmt: off
    k1 = model.parameter("k1", "L/mol/h", 3.7565e-3, limits=(0, 1), span=(0, 0.02),
                         doubt=0, description="Ethanol made through enzyme Y")
    k2 = model.parameter("k2", "1/h", 1.1594e-3, limits=(0, 1), span=(0, 0.005),
                         doubt=0, description="Steady ethanol making")
    k3 = model.parameter("k3", "L/mol/h", 3.2609e-4, limits=(0, 1), span=(0, 0.002),
                         doubt=0, description="Ethanol turned into acid through enzyme Z")
    acid_max = model.parameter("acid_rate", "1/h", 0.015, limits=(0, 1), span=(0.003, 0.05),
                               description="Greatest rate at which glucose is turned into acid")
    k_acid = model.parameter("k_glucose", "mol/L", 0.01, limits=(1e-5, 10), span=(0.001, 0.05),
                             description="Glucose at which acid making is half saturated")
    upkeep_max = model.parameter("maintenance", "1/h", 0.1, limits=(0, 10), span=(0.02, 0.3),
                                 description="Greatest use of ATP for maintenance")
    growth_max = model.parameter("growth", "1/h", 8e-5, limits=(0, 0.1), span=(0, 5e-4),
                                 doubt=0, description="Glucose turned into biomass")
    # A logarithm, since the real run needs several times the published rate at first, and never less than none.
    uptake_correction = model.parameter("uptake_correction", "1", 0, limits=(-3, 3), span=(-2, 2),
                                        initial_variance=0.3, process_noise=8e-3,
                                        description="Natural logarithm of a factor on acid_rate")
    # Some runs make no ethanol at all. No added rate can cancel the whole course that the enzymes foretell.
    ethanol_activity = model.parameter("ethanol_activity", "1", 1, limits=(0, 10), span=(0, 2),
                                       initial_variance=0.25, process_noise=0,
                                       doubt=0.3,
                                       description="Factor on the making of ethanol, and on its turning into acid")
    acid_correction = _correction(model, "acid", initial_variance=5e-7, process_noise=5e-9)
    ethanol_correction = _correction(model, "ethanol", initial_variance=3e-7, process_noise=1e-8)
    # fmt: on

    fed = _saturation(glucose, _LAST_SUBSTRATE)
    through_z = (k3 * z + k2) * _lasting(z)
    through_y = (k1 * y + k3 * z) * _lasting(y)
    conversion = ethanol_activity * through_z
    acid = acid_max * casadi.exp(uptake_correction) * _saturation(glucose, k_acid) - conversion / 2
    fermentation = ethanol_activity * (k2 + through_y) * fed
    growth = growth_max * _present(glucose)
    upkeep = upkeep_max * _saturation(glucose, 1e-3)

    # The ATP balance, 6 acid + 1.8 growth + upkeep = 4 cycle + 7/3 respiration + 2 fermentation, solved for the
    # citric acid cycle after putting in the NADH balance of the line below it.
    cycle = (6 * acid + (1.8 - 7 / 3 * 0.1) * growth + upkeep - 2 * fermentation) / (4 + 7 / 3 * 12)
    respiration = 12 * cycle + 0.1 * growth

    return Rates(
        glucose=-(acid + cycle + fermentation + growth),
        biomass=6 * growth,
        fumaric_acid=2 * acid + conversion + acid_correction,
        ethanol=2 * (fermentation - conversion) * fed + ethanol_correction,
        nitrogen=-0.2 * 6 * growth * _present(nitrogen),
        co2=-2 * acid + 6 * cycle + 2 * fermentation + 0.1 * growth,
        o2=-respiration / 2,
        enzyme_z=-190 * through_z,
        enzyme_y=-95 * through_y,
    )


def _correction(model: Model, name: str, initial_variance: float, process_noise: float) -> Expression:
    error = model.doubt(f"{name}_making", "1/h", 1.5 * initial_variance**0.5, memory=120,
                        description=f"Error of the rate of {name}, in moles for each mole of biomass")  # fmt: skip
    return error + model.parameter(
        f"{name}_correction", "1/h", 0, limits=(-0.1, 0.1), span=(-0.005, 0.005),
        initial_variance=initial_variance, process_noise=process_noise,
        description=f"Added to the rate of {name}, in moles for each mole of biomass",
    )  # fmt: skip


def _lasting(enzyme: Expression) -> Expression:
    """1 while it lasts. Flat at zero, so that the remainder never decays into denormal numbers, which are slow."""
    return enzyme * casadi.fabs(enzyme) / (enzyme**2 + _LAST_ENZYME**2)


def _present(concentration: Expression) -> Expression:
    """0 at nothing, then 1. It is no stiffer than a saturation, but leaves the published rates alone much sooner."""
    return concentration / casadi.sqrt(concentration**2 + _LAST_SUBSTRATE**2)


def _saturation(concentration: Expression, half: Expression) -> Expression:
    """c / (K + c), mirrored below zero: a step that overshoots meets no pole, and is pulled back."""
    return concentration / (half + casadi.fabs(concentration))


def ph(acid: Expression, hydrochloric: Expression, hydroxide: Expression) -> Expression:
    """Solves H + NaOH = HCl + Kw / H + acid (K1 H + 2 K1 K2) / (H^2 + K1 H + K1 K2), all in mol/L.

    Bisection finds the root from anywhere but has no derivative; the Newton steps after it supply that.
    """
    acid, strong = casadi.fmax(acid, 0), hydroxide - hydrochloric
    protons: Expression = 1e-7
    for halving in range(_HALVINGS):
        factor = 10 ** (4 / 2**halving)
        protons = protons * casadi.if_else(_net_charge(protons, acid, strong)[0] > 0, 1 / factor, factor)
    for _ in range(_NEWTON_STEPS):
        charge, slope = _net_charge(protons, acid, strong)
        # The floor matters only for a root outside the bracket, and keeps the logarithm finite there.
        protons = casadi.fmax(protons - charge / slope, protons / 2)
    return -casadi.log10(protons)


def _net_charge(protons: Expression, acid: Expression, strong: Expression) -> tuple[Expression, Expression]:
    """The excess of positive charge, and its derivative by H, which is always positive."""
    forms = (protons + _K1) * protons + _K1 * _K2
    dissociated = (_K1 * protons + 2 * _K1 * _K2) / forms
    hydroxyl = _WATER / protons
    slope = 1 + hydroxyl / protons + acid * (dissociated * (2 * protons + _K1) - _K1) / forms
    return protons + strong - hydroxyl - acid * dissociated, slope


_GLUCOSE, _ACID, _ETHANOL, _BIOMASS, _UREA = 180, 116, 46, 24.6, 60  # g/mol
_VOLUME = 1.077  # L
_GAS_DENSITY = 87 / (8.314 * 298)  # mol/L at 87 kPa and 298 K
_OXYGEN_IN_AIR = 21  # %

_SCENARIO = {
    "inputs": {
        "glucose_feed": {"steps": [[0, 0.1416], [66, 0.2124], [101, 0.2832], [137, 0.354]], "period": 186},
        "base_feed": {"valve": 6e-4, "watches": "ph", "on_at": 4.98, "off_at": 5.02},
        "ambient_temperature": {"mean": 25, "amplitude": 1.5, "period": 24},
    },
    "lab": {
        "glucose": {"every": 12, "delay": 2, "noise": 0.02},
        "fumaric_acid": {"every": 12, "delay": 2, "noise": 0.1},
        "ethanol": {"every": 12, "delay": 2, "noise": 0.02},
    },
    "speed": 1200,
}


def build(model: Model) -> None:
    model.description = "Fumaric acid from immobilised Rhizopus oryzae, corrected by HPLC results (Roos 2019)"
    model.estimator = "ukf"
    model.scenario = dict(_SCENARIO)

    # fmt: off
    glucose_feed = model.input("glucose_feed", "g/h", minimum=0, span=(0, 1), description="Glucose fed")
    urea_feed = model.input("urea_feed", "L/h", default=1e-4, minimum=0, span=(0, 1e-3),
                            doubt=0, description="Flow of urea solution")
    base_feed = model.input("base_feed", "L/h", default=6e-5, minimum=0, span=(0, 1e-3),
                            needed_by=("ph",), description="Flow of NaOH solution")
    medium_feed = model.input("medium_feed", "L/h", default=0, minimum=0, span=(0, 0.1),
                              doubt=0, description="Flow of mineral medium")

    glucose = model.state("glucose", "g/L", initial=0, initial_variance=0.01, process_noise=2e-3,
                          minimum=0, span=(0, 4), description="Glucose")
    acid = model.state("fumaric_acid", "g/L", initial=0, initial_variance=1e-4, process_noise=5e-4,
                       minimum=0, span=(0, 40), description="Fumaric acid and its salts")
    ethanol = model.state("ethanol", "g/L", initial=0, initial_variance=1e-3, process_noise=6e-4,
                          minimum=0, span=(0, 4), description="Ethanol")
    biomass = model.state("biomass", "g/L", initial=4.6 / _VOLUME, initial_variance=0.04, process_noise=1e-5,
                          minimum=0, span=(0, 10), description="Immobilised dry weight, over the liquid's volume")
    nitrogen = model.state("nitrogen", "mol/L", initial=0, initial_variance=1e-12, process_noise=1e-13,
                           minimum=0, span=(0, 0.01), description="Nitrogen from urea")
    hcl = model.state("hcl", "mol/L", initial=1e-5 / _VOLUME, initial_variance=1e-12, process_noise=0,
                      minimum=0, span=(0, 0.01), description="Hydrochloric acid")
    naoh = model.state("naoh", "mol/L", initial=0, initial_variance=1e-12, process_noise=1e-8,
                       minimum=0, span=(0, 1), description="Sodium hydroxide added")
    enzyme_z = model.state("enzyme_z", "mol/L", initial=5.1 / _VOLUME, initial_variance=0.01, process_noise=0,
                           minimum=0, span=(0, 10), description="Notional enzyme that turns ethanol into acid")
    enzyme_y = model.state("enzyme_y", "mol/L", initial=1.2 / _VOLUME, initial_variance=0.0025, process_noise=0,
                           minimum=0, span=(0, 3), description="Notional enzyme left from growth that makes ethanol")
    volume = model.state("volume", "L", initial=_VOLUME, initial_variance=1e-6, process_noise=0,
                         minimum=1e-3, span=(0, 2), description="Liquid volume")

    glucose_strength = model.parameter("feed_glucose", "g/L", 314.19, limits=(1, 1000), span=(100, 600),
                                       doubt=0, description="Glucose in its feed")
    urea_strength = model.parameter("feed_urea", "g/L", 6.25, limits=(0, 1000), span=(0, 20),
                                    doubt=0, description="Urea in its feed")
    base_strength = model.parameter("feed_naoh", "mol/L", 10, limits=(0, 20), span=(1, 15),
                                    doubt=0.05, description="NaOH in its feed")
    # fmt: on

    rates = declare_metabolism(model, glucose / _GLUCOSE, nitrogen, enzyme_z, enzyme_y)
    cells = biomass / _BIOMASS
    dilution = (glucose_feed / glucose_strength + urea_feed + base_feed + medium_feed) / volume
    sources = [
        (glucose, glucose_feed / volume + _GLUCOSE * rates.glucose * cells),
        (acid, _ACID * rates.fumaric_acid * cells),
        (ethanol, _ETHANOL * rates.ethanol * cells),
        (nitrogen, 2 * urea_feed * urea_strength / _UREA / volume + rates.nitrogen * cells),
        (hcl, 0),
        (naoh, base_feed * base_strength / volume),
    ]
    for solute, source in sources:
        model.rate(solute, source - dilution * solute)
    # The fungus and its enzymes are held on a support, so nothing washes them out.
    model.rate(biomass, rates.biomass * biomass)
    model.rate(enzyme_z, rates.enzyme_z * cells)
    model.rate(enzyme_y, rates.enzyme_y * cells)
    model.rate(volume, 0)

    declare_exchanges(model, [(solute, 0) for solute, _ in sources])
    dose = model.event("dose", "g", limits=(0, 1e6), description="Glucose added at once")
    model.jump(dose, glucose, glucose + dose / volume)

    acidity = model.output("ph", "pH", ph(acid / _ACID, hcl, naoh), span=(2, 12), description="From the charge balance")
    model.measurement("ph", "pH", acidity, variance=4e-4, minimum=0, maximum=14, span=(2, 12), description="pH probe")
    _declare_gas(model, rates, cells * volume)
    _declare_temperature(model)


def _declare_gas(model: Model, rates: Rates, moles_of_biomass: Expression) -> None:
    # fmt: off
    co2 = model.state("co2", "%", initial=0, initial_variance=1e-4, process_noise=1e-3,
                      minimum=0, span=(0, 10), description="Carbon dioxide in the headspace")
    o2 = model.state("o2", "%", initial=0, initial_variance=1e-4, process_noise=1e-3,
                     minimum=0, span=(0, 25), description="Oxygen in the headspace")
    volume = model.state("gas_volume", "L", initial=0.1, initial_variance=1e-8, process_noise=0,
                         minimum=1e-3, span=(0, 0.5), description="Headspace volume")
    air = model.parameter("air_flow", "L/min", 0.09992, limits=(1e-3, 100), span=(0.02, 0.5), doubt=0,
                          description="Air fed")
    mixture = model.parameter("co2_flow", "L/min", 0.00867, limits=(0, 100), span=(0, 0.05),
                              doubt=0, description="Flow of the CO2 mixture")
    strength = model.parameter("feed_co2", "%", 8.7, limits=(0, 100), doubt=0, description="CO2 in that mixture")
    # fmt: on
    for gas, fed, rate in ((co2, mixture * strength, rates.co2), (o2, air * _OXYGEN_IN_AIR, rates.o2)):
        made = 100 * rate * moles_of_biomass / _GAS_DENSITY
        model.rate(gas, (60 * (fed - (air + mixture) * gas) + made) / volume)
    model.rate(volume, 0)


def _declare_temperature(model: Model) -> None:
    # fmt: off
    heater = model.input("heater", "%", default=100 * 5 / 9, minimum=0, maximum=100, doubt=0,
                         description="Heater power")
    ambient = model.input("ambient_temperature", "degC", default=25, minimum=-50, maximum=100, span=(10, 40),
                          doubt=0, description="Temperature of the room")
    temperature = model.state("temperature", "degC", initial=25, initial_variance=25, process_noise=0.1,
                              span=(15, 45), description="Broth temperature")
    heating = model.parameter("heating_rate", "K/h", 4.5, limits=(0, 1000), span=(1, 20),
                              doubt=0, description="Warming at full heater power")
    loss = model.parameter("heat_loss", "1/h", 0.25, limits=(0, 100), span=(0.05, 1), description="Heat loss rate")
    model.measurement("temperature", "degC", temperature, variance=0.01, minimum=-10, maximum=130, span=(15, 45),
                      description="Temperature probe")
    # fmt: on
    model.rate(temperature, heating * heater / 100 - loss * (temperature - ambient))
