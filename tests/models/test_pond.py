"""`pond`: its balances, a plant that does not share its equations, and the real cultures."""

from functools import cache

import numpy as np
import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import DAY, HOUR, MINUTE
from validation import pond
from validation.holding import contest
from validation.rigs.reactors import column, design_of, replay, simulate

POND = {"model": "pond", "cycle": "15 min", "signals": {"do": {}, "irradiance": {}, "temperature": {}}}
ROWS_A_DAY = 96


@cache
def growing_pond():
    design = design_of(POND, simulation={"inputs": {"dilution_rate": 0.001}, "x0": {"biomass": 0.1}})
    columns, truth = simulate(design, 24 * 24, seed=2)
    days = range(1, 24, 3)
    return (
        columns,
        truth,
        [Note(d, Sample({"biomass": truth["biomass"][d * ROWS_A_DAY]}), d * DAY, d * DAY) for d in days],
    )


def dark(celsius, oxygen):
    times = np.arange(0, 2 * HOUR, 15 * MINUTE)
    return {"time": times, "irradiance": 0 * times, "temperature": celsius + 0 * times, "do": oxygen + 0 * times}


@pytest.mark.parametrize(("celsius", "saturation"), [(5, 12.77), (20, 9.09), (35, 6.95)])
def test_saturation_is_that_of_fresh_water(celsius, saturation):
    design = design_of(POND, signals={"do": {"unit": "%"}})
    assert column(design, replay(design, dark(celsius, 100)), "do")[-1] == pytest.approx(saturation, abs=0.05)


def test_the_balances_under_steady_light():
    """With no DO reading the oxygen rates stay as they start, and every course has a closed form."""
    constants = {"kla": 0.462, "k_light": 790, "biomass_yield": 0.359, "removal": 0.00202}
    starts = {"biomass": 0.3, "light_surplus": 6 / 0.462, "dark_deficit": 2 / 0.462}
    design = design_of(POND, parameters=constants, tuning={"x0": starts})
    times = np.arange(0, 300 * HOUR + 1, 15 * MINUTE)
    outcomes = replay(
        design, {"time": times, "irradiance": 790 + 0 * times, "temperature": 20 + 0 * times, "do": np.nan * times}
    )
    settled = 0.359 * 3 / 1000 / 0.00202
    expected = {
        "gross_production": 3,
        "respiration": 2,
        "do": 9.092 + (3 - 2) / 0.462,
        "biomass": settled + (0.3 - settled) * np.exp(-0.00202 * 300),
        "productivity": 24 * 0.359 * 3 / 1000,
        "areal_productivity": 24 * 0.359 * 3 * 0.25,
    }
    assert {name: column(design, outcomes, name)[-1] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_it_beats_holding_on_a_plant_with_other_equations():
    (columns, truth, notes), design = growing_pond(), design_of(POND)
    outcomes, before = replay(design, columns, notes), np.arange(4, 24, 3) * ROWS_A_DAY - 1
    value, lower, upper = (column(design, outcomes, "biomass", part)[before] for part in ("value", "lower", "upper"))
    true = truth["biomass"][before]
    assert np.linalg.norm(value - true) < 0.7 * np.linalg.norm(truth["biomass"][before + 1 - 3 * ROWS_A_DAY] - true)
    assert ((lower < true) & (true < upper)).mean() > 0.8
    assert (outcomes.quality == 0).mean() > 0.8


def test_a_probe_that_starts_to_read_high_is_hardly_booked_as_biomass():
    (columns, _, notes), design = growing_pond(), design_of(POND)
    shifted = columns | {"do": columns["do"] + (columns["time"] > 17 * DAY)}
    right, wrong = (column(design, replay(design, log, notes[:6]), "biomass")[-1] for log in (columns, shifted))
    assert wrong == pytest.approx(right, rel=0.03)


def test_a_lost_thermometer_costs_nothing_that_was_learnt():
    (columns, _, notes), design = growing_pond(), design_of(POND)
    gap = (columns["time"] > 20 * DAY) & (columns["time"] < 21 * DAY)
    logs = columns, columns | {"temperature": np.where(gap, np.nan, columns["temperature"])}
    whole, broken = (column(design, replay(design, log, notes), "biomass_yield", "sd")[-1] for log in logs)
    assert broken == pytest.approx(whole, rel=0.05)


def test_a_sparged_vessel_is_not_good_until_its_kla_is_set():
    columns, _ = simulate(design_of(POND, cycle="5 min", simulation={"parameters": {"kla": 15}}), 36)
    assert "parameters.kla" in replay(design_of(POND, cycle="5 min"), columns).results.reason[-1]
    assert replay(design_of(POND, cycle="5 min", parameters={"kla": 15}), columns).quality[-1] == 0


def test_a_stand_in_plant_must_have_the_models_signals():
    with pytest.raises(InputError, match="has no irradiance"):
        SimulatedPlant(design_of(POND, simulation={"plant": "fed-batch"}), seed=0)
    own = design_of(POND, simulation={"plant": "model", "inputs": {"irradiance": 300}})
    assert "light_surplus" in next(SimulatedPlant(own, seed=0).run()).truth


def test_the_real_pond_meets_its_targets(real_data):
    case = pond.palmerston(real_data, Configuration(EXAMPLES / "palmerston.toml"))
    rows = [*contest(case).rows("all", 0.85, honest=True), *contest(case, pond.EACH_FOURTH).rows("each fourth", 0.75)]
    assert [row for row in rows if not row.met] == []


@pytest.mark.parametrize(
    ("table", "doubt", "dip"),
    [
        ({"model": "stirred-tank", "signals": {"do": {}}, "parameters": {"kla": 6.9}}, "night_respiration", 2),
        ({"model": "raceway", "signals": {"do_channel": {}}, "parameters": {"cells": 1}}, "oxygen_bursts", 25),
    ],
)
def test_the_papers_models_do_not_book_a_dip_of_do_as_biomass(table, doubt, dip):
    (probe,) = table["signals"]
    design = design_of(table, cycle="5 min", signals={"irradiance": {"value": 0}}, tuning={"x0": {"biomass": 0.5}})
    columns, _ = simulate(design, 8)
    dipped = columns | {probe: columns[probe] - dip * np.exp(-((columns["time"] / HOUR - 7) ** 2))}

    def booked(tuning):
        plain, misfit = (column(design, replay(design, log, tuning=tuning), "biomass") for log in (columns, dipped))
        return np.abs(misfit / plain - 1).max()

    assert booked({}) < booked({f"doubt.{doubt}": 0}) / 2
