"""An open raceway, after Garcia-Manas et al. (2019): its quantities, and the balances that join its parts.

The paper prints only part of its model. It gives the ten calibrated constants of `biology`, the plant's size and R.
The transfer coefficients are those of Mendoza et al. (2013) for the same design, and the chemistry is a textbook's.

Departures from the paper:
- The power of oxygen inhibition is z and not 2. Its text says that the equation depends on z, which is nowhere else.
- The unlit share reaches 1 at night. The paper never defines it, and a constant would switch off most respiration.
- A carbon balance and the carbonate equilibrium are added, as the paper prints neither.
- pH, CO2 and the sump's gas are outputs, so that a correction cannot make them disagree or go negative.
- The sump is a steady bubble column in mole fractions. The paper's ratios to N2 are infinite with pure CO2.
- Each vessel grows its own biomass, where the paper mixes inlet and outlet values.
- Q is assumed, and correlated around the loop. The paper's standard deviation of [H+] is about 100 times [H+] itself.

Its r_co2 is 13 times its r_o2 in moles, and its yield is far below stoichiometry, so carbon is not conserved.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.quantities import Range
from opcua_softsensor.models.exchange import declare_exchanges
from opcua_softsensor.models.raceway.biology import Biology
from opcua_softsensor.models.raceway.carbon import Carbonate, carbonate_kind
from opcua_softsensor.models.raceway.chemistry import OXYGEN_MOLAR_MASS, Water
from opcua_softsensor.models.raceway.circuit import SUMP, Circuit
from opcua_softsensor.models.raceway.fading import Fading
from opcua_softsensor.models.raceway.sump import Medium, Sump

_HOUR = 3600

# A November day in Almeria, with the paper's pH and DO valves and a fifth of the volume renewed each morning.
_SCENARIO = {
    "inputs": {
        "irradiance": {"daylight": 600, "day_length": 10.3, "clouds": 0.25},
        "co2_flow": {"valve": 8, "watches": "ph_channel", "on_at": 8.05, "off_at": 7.95},
        "air_flow": {"valve": 100, "watches": "do_channel", "on_at": 250, "off_at": 240},
        "medium_flow": {"steps": [[0, 0], [9, 13.96], [13, 0]], "period": 24},
        "temperature": {"mean": 20, "amplitude": 3, "period": 24, "phase": 9},
    },
    "lab": {"biomass": {"every": 24, "delay": 4, "noise": 0.01}},
    "process_noise": True,
}


def build(model: Model) -> None:
    model.description = (
        "Open raceway: biomass from dissolved oxygen, pH, light and gas flows (Garcia-Manas et al. 2019)"
    )
    # fmt: off
    daylight = model.input("irradiance", "W/m2", minimum=0, maximum=2000, span=(0, 1200), doubt=0,
                           description="Global daylight on the surface")
    air_flow = model.input("air_flow", "L/min", default=0, minimum=0, span=(0, 600),
                           doubt=0, description="Air into the sump")
    co2_flow = model.input("co2_flow", "L/min", default=0, minimum=0, span=(0, 25), doubt=0,
                           description="Pure CO2 into the sump")
    medium_flow = model.input("medium_flow", "L/min", default=0, minimum=0, span=(0, 50), doubt=0.15,
                              description="Fresh medium into the sump; as much overflows")
    temperature = model.input("temperature", "degC", default=20, minimum=-2, maximum=60, span=(0, 45), doubt=0,
                              description="Culture temperature")
    alkalinity = model.parameter("alkalinity", "mol/m3", 8, limits=(0.2, 200), span=(2, 20), assumed=True,
                                 description="Alkalinity, held constant")
    # fmt: on
    medium = Medium(model, medium_flow)
    water = Water(temperature, alkalinity)
    sump = Sump(model, water, air_flow, co2_flow)
    loop = Circuit(model, sump)
    biomass_state, do_state = _declare_states(model, loop, water)
    carbonate = carbonate_kind(model)(model, loop, water)
    fading = Fading(model)
    activity = fading.correction("activity", "1", 0.2, "Logarithm of a factor on photosynthesis")
    extra_oxygen = fading.correction("oxygen", "%/h", 5, "Oxygen gained beyond the equations")
    extra_carbon = fading.correction("carbon", "mol/m3/h", 0.05, "Inorganic carbon gained beyond the equations")
    activity += model.doubt("activity", "1", 0.1, memory=120, description="Error of photosynthesis as a whole")
    # What real ponds add. With these to explain it, a misfit of DO or pH is not booked as biomass.
    # fmt: off
    extra_oxygen += model.doubt("oxygen_bursts", "%/h", 30, memory=1.5, description="Brief misfits of the oxygen rate")
    extra_oxygen -= model.doubt("oxygen_demand", "%/h", 20, memory=240, description="Oxygen used by bacteria")
    extra_carbon += model.doubt("carbon_supply", "mol/m3/h", 0.05, memory=120, description="Carbon from bacteria")
    # Most of what a pond loses unseen comes and goes with the weather. Taken as lasting, it would be extrapolated.
    loss = model.doubt("biomass_loss", "1/h", 0.001, memory=720, description="Lasting specific loss of biomass")
    loss += model.doubt("passing_loss", "1/h", 0.003, memory=24, description="Settling, rain and grazing")
    # fmt: on
    biology = Biology(model, temperature, activity)

    fields = (biomass_state, do_state, carbonate.carbon, carbonate.hydrogen, carbonate.ph)
    biomass, saturation_percent, carbon, hydrogen, ph = map(loop.everywhere, fields)
    oxygen = saturation_percent * (water.oxygen_saturation / 100)
    culture = _Culture(biomass, oxygen, carbon, hydrogen, ph, water.dissolved_co2(carbon, hydrogen))
    lit = biology.lit(daylight, loop.depth, biomass[:SUMP], oxygen[:SUMP], culture.ph[:SUMP])
    dark = biology.dark(biomass[SUMP])
    growth = casadi.vertcat(lit.growth, dark.growth)

    exchanged = _exchange(model, loop, sump, fading, water, culture, medium)
    thickening = medium.evaporation / casadi.sum1(loop.volumes)
    sources = (
        exchanged[0] + (growth + thickening - loss / _HOUR) * biomass,
        (exchanged[1] + casadi.vertcat(lit.oxygen, dark.oxygen)) * (100 / water.oxygen_saturation)
        + extra_oxygen / _HOUR,
        exchanged[2] + casadi.vertcat(lit.carbon, dark.carbon) + extra_carbon / _HOUR,
    )
    _declare_motion(model, loop, fading, (biomass_state, do_state), carbonate, sources)
    _declare_outputs(model, loop, sump, culture, carbonate, _HOUR * growth, casadi.vertcat(lit.mean_light, 0))
    _declare_probes(model, loop, water, saturation_percent, culture.ph)
    declare_exchanges(model, [(biomass_state, 0), (do_state, 100), (carbonate.state, carbonate.at(medium.carbon))])
    model.scenario = _SCENARIO


@dataclass(frozen=True)
class _Culture:
    """Fields around the loop, in kg/m3 and mol/m3."""

    biomass: Expression
    oxygen: Expression
    carbon: Expression
    hydrogen: Expression
    ph: Expression
    co2: Expression


def _declare_states(model: Model, loop: Circuit, water: Water) -> tuple[Expression, Expression]:
    correlation, weights = loop.correlation(), loop.weights
    # fmt: off
    return (
        model.state("biomass", "g/L", initial=0.4, initial_variance=0.04, process_noise=2e-6, minimum=0, span=(0, 2),
                    correlation=correlation, weights=weights, description="Dry weight"),
        model.state("do", "%", initial=100, initial_variance=900, process_noise=4, minimum=0, span=(0, 350),
                    correlation=correlation, weights=weights, share_of=water.oxygen_saturation,
                    description="Dissolved oxygen, of saturation with air"),
    )
    # fmt: on


def _declare_motion(
    model: Model,
    loop: Circuit,
    fading: Fading,
    plain: Sequence[Expression],
    carbonate: Carbonate,
    sources: Sequence[Expression],
) -> None:
    """`sources` are per second: those of the `plain` states, and last that of inorganic carbon."""
    *plain_sources, carbon_source = sources
    if loop.mixed:
        for state, source in zip(plain, plain_sources, strict=True):
            model.rate(state, _HOUR * loop.mean(source))
        model.rate(carbonate.state, carbonate.rate(_HOUR * loop.mean(carbon_source)))
        fading.declare_rates()
        return
    step = model.time_step(loop.longest_step / _HOUR)
    fading.declare_next_values(step)
    seconds = _HOUR * step
    for state, source in zip(plain, plain_sources, strict=True):
        model.next_value(state, loop.carry(state + seconds * source, seconds))
    model.next_value(carbonate.state, carbonate.at(loop.carry(carbonate.carbon + seconds * carbon_source, seconds)))


def _exchange(
    model: Model,
    loop: Circuit,
    sump: Sump,
    fading: Fading,
    water: Water,
    culture: _Culture,
    medium: Medium,
) -> tuple[Expression, Expression, Expression]:
    """Biomass, oxygen and carbon gained per second from the atmosphere, the bubbles and the medium."""
    # fmt: off
    k_channel = model.parameter("k_channel", "1/h", 0.9, limits=(0, 50), span=(0.2, 3), doubt=0.2,
                                description="Oxygen transfer coefficient of the channel")
    k_paddle = model.parameter("k_paddle", "1/h", 164.5, limits=(0, 700), span=(30, 400),
                               description="Oxygen transfer coefficient at the paddle wheel")
    # fmt: on
    surface = casadi.vertcat(casadi.repmat(k_channel, loop.cells), k_paddle) / _HOUR
    renewal = medium.inflow / sump.liquid_volume
    oxygen_deficit = water.oxygen_saturation - culture.oxygen
    bubbles = sump.oxygen(culture.oxygen[SUMP])
    if not loop.mixed:
        stable = loop.is_stable(casadi.vertcat(surface, bubbles.settling + renewal))
        model.valid_while(stable, "gas exchange is too fast for the model's time step: use more cells")
    oxygen_bubbled = fading.mixed_in("oxygen", bubbles.dissolving) / sump.liquid_volume
    carbon_bubbled = fading.mixed_in("co2", sump.co2(culture.co2[SUMP]).dissolving) / sump.liquid_volume
    return (
        casadi.vertcat(casadi.SX.zeros(loop.cells + 1), -medium.harvest / sump.liquid_volume * culture.biomass[SUMP]),
        casadi.vertcat(surface * oxygen_deficit[:SUMP], oxygen_bubbled + renewal * oxygen_deficit[SUMP]),
        casadi.vertcat(
            sump.co2_ratio * surface * (water.co2_saturation - culture.co2[:SUMP]),
            carbon_bubbled + renewal * (medium.carbon - culture.carbon[SUMP]),
        ),
    )


def _declare_outputs(
    model: Model,
    loop: Circuit,
    sump: Sump,
    culture: _Culture,
    carbonate: Carbonate,
    growth: Expression,
    light: Expression,
) -> None:
    def field(name: str, unit: str, values: Expression, span: Range, description: str) -> None:
        model.output(
            name, unit, loop.mean(values), profile=None if loop.mixed else values,
            minimum=0 if span[0] >= 0 else -casadi.inf, span=span, description=description,
        )  # fmt: skip

    field("growth_rate", "1/h", growth, (-0.01, 0.05), "Specific growth rate, net of respiration")
    name, unit, span, description = carbonate.OTHER
    field(name, unit, loop.everywhere(carbonate.other), span, description)
    field("mean_irradiance", "umol/m2/s", light, (0, 1500), "Mean light over the depth")
    field("oxygen", "mol/m3", culture.oxygen, (0, 1), "Dissolved oxygen, as a concentration")
    field("dissolved_co2", "mol/m3", culture.co2, (0, 2), "Dissolved CO2")
    field("hydrogen", "mol/m3", culture.hydrogen, (0, 1e-4), "Hydrogen ions")
    for name, gas, transfer in (
        ("gas_oxygen", "Oxygen", sump.oxygen(culture.oxygen[SUMP])),
        ("gas_co2", "CO2", sump.co2(culture.co2[SUMP])),
    ):
        description = f"{gas} in the gas that leaves the sump, as a mole fraction"
        model.output(name, "1", transfer.outlet_fraction, minimum=0, span=(0, 1), description=description)


def _declare_probes(model: Model, loop: Circuit, water: Water, saturation_percent: Expression, ph: Expression) -> None:
    saturation = water.oxygen_saturation * OXYGEN_MOLAR_MASS * 1000
    # fmt: off
    for name, place in loop.probe_places.items():
        model.measurement(f"do_{name}", "%", saturation_percent[place], variance=25, saturation=saturation,
                          minimum=0, maximum=700, span=(0, 350), description=f"Dissolved oxygen probe: {name}")
    for name, place in loop.probe_places.items():
        model.measurement(f"ph_{name}", "pH", ph[place], variance=0.04, wander=0.25,
                          minimum=1, maximum=14, span=(6, 11), description=f"pH probe: {name}")
    # fmt: on
