"""How each built-in model is commissioned: what its plant's owner knows, what is fitted to what, and what is doubted.

A model with no recipe gets the empty one, and then its entries are chosen by their effect on the data.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from opcua_softsensor.times import HOUR, MINUTE


class Fact(NamedTuple):
    """A parameter that a plant's owner knows. It matters only with the signal that it `needs`, and `unless` another."""

    effect: str
    needs: str = ""
    unless: str = ""


@dataclass(frozen=True)
class Recipe:
    """Entries are named as for `calibrate --fit`. One that a reactor lacks is passed over."""

    facts: Mapping[str, Fact] = field(default_factory=dict)
    table: Mapping[str, Any] = field(default_factory=dict)  # the reactor's keys that suit a real plant
    switches: Mapping[str, str] = field(default_factory=dict)  # signals that exist only once a setting is 1
    unmatched: tuple[str, ...] = ()  # signals that take a column only if it has their very name
    longest_cycle: int = 5 * MINUTE
    horizon: int = 30 * MINUTE  # of the forecasts that the probes' constants are fitted to
    beyond_paper: tuple[str, ...] = ()  # terms that are 0 in the paper's model, and so in a "declared" one
    for_probes: tuple[str, ...] | None = None
    for_results: tuple[str, ...] | None = None
    probe_noise: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # variances that go with a probe's R
    doubts: tuple[tuple[str, ...], ...] = (("doubt.biomass_loss",), ("doubt.activity",))  # each is scaled as one
    responses: tuple[tuple[str, str], ...] = ()  # a signal, and one that answers it at once
    is_continuous: bool = False  # so that the service may be switched on at any level of the culture
    advice: Mapping[tuple[str, ...], str] = field(default_factory=dict)  # for a plant that gave none of these names


_KLA = (
    "A measured kla, given with `parameters` kla=VALUE, would fix the scale of the oxygen rates, which DO hardly tells."
)
_YIELDS = ("gas_yield", "transfer_yield", "feed_yield", "base_yield")

_RECIPES = {
    "pond": Recipe(
        facts={"depth": Fact("only the productivity by area")},
        longest_cycle=15 * MINUTE,
        horizon=3 * HOUR,
        for_probes=("kla", "q10"),  # k_light trades against the production that is learnt, and only unsettles the yield
        for_results=("biomass_yield", "removal"),
        probe_noise={"do": ("Q.do", "Q.oxygen_misfit", "Q.light_surplus", "Q.dark_deficit")},
        doubts=(("P0.biomass_yield", "P0.removal"), ("Q.growth_error", "P0.growth_error"), ("doubt.kla",)),
        responses=(("irradiance", "do"),),
        advice={("dilution_rate",): "The dilution rate, as a signal, would tell outflow from decay.", ("kla",): _KLA},
        is_continuous=True,
    ),
    "fermenter": Recipe(
        facts={
            "start_volume": Fact("the biomass in proportion, if it differs between batches", unless="volume"),
            "feed_substrate": Fact("the biomass, if it differs between batches", needs="feed"),
            "base_molarity": Fact("little, unless base is the only sign of growth", needs="base"),
        },
        for_probes=(),
        for_results=(*_YIELDS, "loss=0:0.3"),
        doubts=(
            (*(f"P0.{name}" for name in _YIELDS), "P0.loss"),
            tuple(f"Q.{name}" for name in _YIELDS),
            ("Q.growth_error", "P0.growth_error"),
        ),
        responses=(("do", "offgas_co2"), ("stirrer", "offgas_co2")),
        advice={
            ("offgas_co2", "cer", "our"): "Off-gas CO2 is the best sign of growth. If it is in the log, give its "
            "column with `columns` offgas_co2=COLUMN."
        },
    ),
    "stirred-tank": Recipe(
        table={"parameters": {"decay": 0.01}},  # a real culture shrinks at night, as the paper's does not
        beyond_paper=("decay",),
        unmatched=("local_irradiance",),
        for_probes=("kla=1:200", "ro_max=20:2000", "ro_min=1:300", "k_light", "do_sat", "Q.do=1e-3:100"),
        for_results=("mu_max", "decay"),
        responses=(("irradiance", "do"),),
        advice={("kla",): _KLA},
    ),
    "raceway": Recipe(
        facts={
            "length": Fact("the volume, and so the effect of every flow"),
            "width": Fact("the volume, and so the effect of every flow"),
            "depth": Fact("the volume and the light in the culture"),
        },
        table={"preset": "well-mixed"},
        switches={"harvest_flow": "harvest_signal"},
        unmatched=("do_paddle", "do_sump", "ph_paddle", "ph_sump"),
        longest_cycle=MINUTE,
        for_probes=(
            *("pmax=2e-5:3e-4", "k_o2=0.8:4", "r_o2", "r_co2", "k_sump", "gas_flow_power", "k_channel"),
            *("oxygen_mixing_time=0.5:15", "alkalinity", "co2_transfer_ratio=0.1:1.5", "medium_carbon=4:20"),
            *("Q.oxygen_correction=1:1e4", "Q.carbon_correction=1e-4:1"),
        ),
        for_results=("biomass_yield=0.1:2",),
        doubts=(("Q.biomass",),),
        responses=(("irradiance", "do_channel"),),
        is_continuous=True,
    ),
}


def recipe_for(model: str) -> Recipe:
    return _RECIPES.get(model, Recipe())
