"""Any aerobic stirred culture, with no kinetics: growth is read from whichever signals the plant has.

    dX/dt = sum_k w_k Y_k r_k / V - (loss + inflow / V) X

This is Luedeking-Piret solved for growth. Each signal k gives a rate r_k, and laboratory results teach its yield Y_k.
Biomass and the yields are plain numbers, not logarithms. The equation is then linear in them, so that a first result
far from the guess is shared out correctly between the inoculum and the yields.
"""

from typing import NamedTuple

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import SettingError
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.quantities import Feeding
from opcua_softsensor.models.exchange import declare_exchanges

_MOLAR_VOLUME = 22.414  # L/mol, at 0 degC and 1 atm
_O2_IN_AIR, _CO2_IN_AIR = 0.2095, 0.0004
_TRANSFER = 0.06  # mol/L/h at 1000 rpm and no DO; only a scale, which the yield corrects
_YIELD_DRIFT = 0.05  # the share by which a yield wanders in an hour
_ERROR_SD, _ERROR_HOURS = 0.045, 3.0  # 1/h: growth that no signal shows, and how long it lasts
_ERROR_WHEN_BLIND = 4.0  # times that, once every signal is lost
_FEED_HOURS, _BASE_HOURS = 0.25, 0.5  # to smooth the steps of a balance and the shots of a pump
# Ten times what the default yields expect for each mole of gas. More is feed that piles up, or a pump that runs dry.
_MOST_SUBSTRATE, _MOST_BASE = 800.0, 2.5  # g/mol and mol/mol
_STARVED = {"offgas_co2": 100 * _CO2_IN_AIR, "offgas_o2": 100 * _O2_IN_AIR, "do": 100, "cer": 0, "our": 0, "base": 0}


class Rate(NamedTuple):
    """What a signal gives for an hour; whether the plant has the signal; and 1 while it can be used."""

    value: Expression
    listed: bool
    live: Expression

    def or_else(self, other: "Rate") -> "Rate":
        value = casadi.if_else(self.live, self.value, other.live * other.value)
        return Rate(value, self.listed or other.listed, casadi.fmax(self.live, other.live))

    def within(self, least: Expression, greatest: Expression) -> "Rate":
        return self._replace(value=casadi.fmin(casadi.fmax(self.value, least), greatest))


def build(model: Model) -> None:
    model.description = "Any aerobic fermenter: biomass from off-gas, oxygen transfer, feed or base, with no kinetics"
    # An odd guess, so that no inoculum that users give is taken for it.
    biomass = model.state(
        "biomass", "g/L", initial=0.499, initial_variance=100, process_noise=1e-6, known_within=0.3,
        lab_noise=(0.05, 0.04), minimum=0, span=(0, 100), description="Dry weight; x0 is the inoculum",
    )  # fmt: skip
    gas, oxygen_supply = _gas(model)
    feed, base, inflow, volume = _liquids(model)
    transfer = _transfer(model, oxygen_supply, volume)

    breathing = casadi.fmax(gas.live * gas.value, transfer.live * transfer.value)
    breathing = casadi.if_else(gas.live + transfer.live, casadi.fmax(breathing, 0), 1e9)
    # A balance's noise must cancel, so feed and base may be negative.
    feed = feed.within(-_MOST_SUBSTRATE * breathing, _MOST_SUBSTRATE * breathing)
    base = base.within(-_MOST_BASE * breathing, _MOST_BASE * breathing)
    gas, transfer = gas.within(0, breathing), transfer.within(0, breathing)

    made, live, listed = 0, 0, 0
    for name, rate, weight, unit, usual, spread, per in (
        ("gas_yield", gas, 10, "g/mol", 25, 0.4, "mole of CO2, or else of oxygen"),
        ("transfer_yield", transfer, 4, "g/mol", 50, 1.0, "mole of oxygen that the stirrer and DO suggest"),
        ("feed_yield", feed, 2, "g/g", 0.3, 0.6, "gram of substrate fed"),
        ("base_yield", base, 1, "g/mol", 100, 1.0, "mole of base"),
    ):
        biomass_yield = model.parameter(
            name, unit, usual, limits=(0, 100 * usual), span=(usual / 10, 5 * usual), adapt=rate.listed,
            initial_variance=(spread * usual) ** 2, process_noise=(_YIELD_DRIFT * usual) ** 2,
            description=f"Biomass made for each {per}",
        )  # fmt: skip
        made += weight * rate.live * biomass_yield * rate.value
        live += weight * rate.live
        listed += weight * rate.listed
    if not listed:
        raise SettingError(
            "signals",
            "the fermenter needs a sign of growth. List cer, our, feed or base; or air_flow with offgas_co2 or "
            "offgas_o2; or do with stirrer.",
        )
    loss = model.parameter(
        "loss", "1/h", 0.03, limits=(0, 1), span=(0, 0.15), adapt=True, initial_variance=0.035**2, process_noise=0,
        description="What maintenance, death and product take from growth",
    )  # fmt: skip
    error = model.state(
        "growth_error", "1/h", initial=0, initial_variance=_ERROR_SD**2, process_noise=2 * _ERROR_SD**2 / _ERROR_HOURS,
        span=(-0.2, 0.2), description="Specific growth that no signal shows",
    )  # fmt: skip
    model.rate(error, -error / _ERROR_HOURS)
    loss += model.doubt("biomass_loss", "1/h", 0.003, memory=720, description="How loss changes in a long run")

    # The weights of the signals that are left sum to 1. With none left the biomass stands, in growing doubt.
    production = made / casadi.fmax(live, 1) / volume
    unseen = error * (1 + (_ERROR_WHEN_BLIND - 1) * (1 - live / listed)) - (live > 0) * loss
    model.rate(biomass, production + (unseen - inflow / volume) * biomass)
    model.output(
        "growth_rate", "1/h", production / casadi.fmax(biomass, 1e-3) + unseen,
        span=(-0.1, 0.6), description="Net specific growth rate",
    )  # fmt: skip
    declare_exchanges(model, [(biomass, 0)])
    model.structure = Feeding("feed", _STARVED)
    model.scenario = {"plant": "fed-batch", "lab": {"biomass": {"every": 4, "delay": 2, "noise": 0.1}}, "speed": 600}


def _gas(model: Model) -> tuple[Rate, Expression]:
    """CER, or else OUR, in mol/h; and the oxygen in the inlet gas over that in air."""
    # fmt: off
    air = model.input("air_flow", "L/min", optional=True, minimum=0, span=(0, 5), doubt=0.03,
                      description="Air into the vessel, at 0 degC and 1 atm")
    oxygen = model.input("o2_flow", "L/min", optional=True, minimum=0, span=(0, 2), doubt=0.03,
                         description="Pure oxygen, likewise")
    co2_out = model.input("offgas_co2", "%", optional=True, default=100 * _CO2_IN_AIR, minimum=0, maximum=100,
                          span=(0, 10), doubt=0.02, description="CO2 in the off-gas") / 100
    o2_out = model.input("offgas_o2", "%", optional=True, default=100 * _O2_IN_AIR, minimum=0, maximum=100,
                         span=(0, 25), doubt=0, description="Oxygen in the off-gas") / 100
    given_cer = model.input("cer", "mol/h", optional=True, span=(0, 1), doubt=0.03,
                            description="CO2 evolution of the whole vessel, if the plant computes it")
    given_our = model.input("our", "mol/h", optional=True, span=(0, 1), doubt=0.05,
                            description="Oxygen uptake, likewise")
    water = model.parameter("offgas_water", "%", 0, limits=(0, 20), span=(0, 5), assumed=True,
                            description="Water vapour in the gas at the analyser") / 100
    # fmt: on
    for analyser in ("offgas_co2", "offgas_o2"):
        if model.has(analyser) and not (model.has("air_flow") or model.has("o2_flow")):
            raise SettingError(f"signals.{analyser}", "needs air_flow. Add that signal, with a value if it is fixed.")
    if model.has("offgas_o2"):  # OUR is a small difference, so it is this that makes its band
        o2_out += model.doubt("offgas_o2_zero", "%", 0.1, memory=72, description="Drift and water vapour") / 100

    flow = casadi.fmax(air + oxygen, 1e-12)
    metered = model.live(*(name for name in ("air_flow", "o2_flow") if model.has(name))) * (air + oxygen > 0)
    o2_in, co2_in = (_O2_IN_AIR * air + oxygen) / flow, _CO2_IN_AIR * air / flow
    inlet = 60 * flow / _MOLAR_VOLUME
    # Nitrogen passes through, which gives the outlet flow. With one analyser, or too little nitrogen, RQ is taken as 1.
    inert_in, inert_out = 1 - o2_in - co2_in, 1 - o2_out - co2_out - water
    balanced = model.live("offgas_co2", "offgas_o2") * (casadi.fmin(inert_in, inert_out) > 0.1)
    outlet = inlet * casadi.if_else(balanced, inert_in / casadi.fmax(inert_out, 0.1), 1 / (1 - water))

    def rate(name: str, value: Expression, usable: Expression = 1) -> Rate:
        return Rate(value, model.has(name), usable * model.live(name))

    cer = rate("cer", given_cer).or_else(rate("offgas_co2", outlet * co2_out - inlet * co2_in, metered))
    our = rate("our", given_our).or_else(rate("offgas_o2", inlet * o2_in - outlet * o2_out, metered))
    if our.listed:
        model.output("oxygen_uptake", "mol/h", our.value, span=(0, 1), description="OUR of the whole vessel")
    if cer.listed:
        model.output("co2_evolution", "mol/h", cer.value, span=(0, 1), description="CER of the whole vessel")
    if cer.listed and our.listed:
        quotient = casadi.if_else(our.value > 0, cer.value / casadi.fmax(our.value, 1e-12), 0)
        model.output(
            "respiratory_quotient", "1", casadi.fmin(casadi.fmax(quotient, 0), 20),
            minimum=0, span=(0, 3), description="CER over OUR; 0 while no oxygen is taken up",
        )  # fmt: skip
    return cer.or_else(our), casadi.if_else(metered * model.has("air_flow"), o2_in / _O2_IN_AIR, 1)


def _transfer(model: Model, oxygen_supply: Expression, volume: Expression) -> Rate:
    """Oxygen uptake in mol/h, up to a factor: kla rises with the square of the stirrer's speed."""
    # fmt: off
    oxygen = model.input("do", "%", optional=True, minimum=0, maximum=1000, span=(0, 100), doubt=0,
                         description="Dissolved oxygen, of saturation with air")
    speed = model.input("stirrer", "1/min", optional=True, minimum=0, span=(0, 2000), doubt=0,
                        description="Stirrer speed")
    # fmt: on
    uptake = _TRANSFER * (speed / 1000) ** 2 * (oxygen_supply - oxygen / 100) * volume
    return Rate(uptake, model.has("do", "stirrer"), model.live("do", "stirrer"))


def _liquids(model: Model) -> tuple[Rate, Rate, Expression, Expression]:
    """Substrate in g/h, base in mol/h, their flow in L/h, and the volume. The yields carry the doubt about these."""
    # fmt: off
    feed = model.input("feed", "L/h", optional=True, minimum=0, span=(0, 0.1), doubt=0,
                       description="Feed: a flow, a total, or the weight of its bottle")
    base = model.input("base", "L", total=True, minimum=0, span=(0, 0.2), doubt=0, description="Base added so far")
    logged = model.input("volume", "L", optional=True, minimum=0, span=(0, 10), doubt=0,
                         description="Liquid in the vessel; a continuous culture needs it, if only as a value")
    start = model.parameter("start_volume", "L", 1, limits=(1e-4, 1e7), span=(0.1, 100), doubt=0, assumed=True,
                            description="Liquid in the vessel at the start, unless volume is a signal")
    substrate = model.parameter("feed_substrate", "g/L", 500, limits=(0, 2000), span=(10, 800), doubt=0, assumed=True,
                                description="Substrate in the feed")
    molarity = model.parameter("base_molarity", "mol/L", 5, limits=(0, 30), span=(0.5, 15), doubt=0, assumed=True,
                               description="Strength of the base")
    # fmt: on

    def computed(name: str, unit: str, span: tuple[float, float], description: str) -> Expression:
        return model.state(
            name, unit, initial=0, initial_variance=0, process_noise=0, span=span, description=description
        )

    feed_rate = base_rate = casadi.SX(0)
    if model.has("feed"):
        feed_rate = computed("feed_rate", "L/h", (0, 0.1), "The feed's flow, smoothed; it holds while feed is lost")
        model.rate(feed_rate, model.live("feed") * (feed - feed_rate) / _FEED_HOURS)
    if model.has("base"):
        base_rate = computed("base_rate", "L/h", (0, 0.02), "The base's flow, smoothed")
        model.rate(base_rate, (base - base_rate) / _BASE_HOURS)
    inflow = feed_rate + base_rate

    added = computed("added_volume", "L", (0, 10), "The volume less start_volume")
    measured = model.live("volume") * (logged > 0)
    # It follows a logged volume, so that it can go on from there once that is lost.
    model.rate(added, casadi.if_else(measured, (logged - start - added) / _FEED_HOURS, inflow))
    volume = casadi.if_else(measured, logged, start + added)
    model.valid_while(
        model.has("volume") + (added > -0.02 * start), "feed or base runs backwards: check the key counts of each"
    )
    return (
        Rate(substrate * feed_rate, model.has("feed"), model.live("feed")),
        Rate(molarity * base_rate, model.has("base"), model.live("base")),
        inflow,
        casadi.fmax(volume, 1e-6),
    )
