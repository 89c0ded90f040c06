"""Declarations that were once passed over or misread, each with its right value."""

import numpy as np
import polars as pl
import pytest

import opcua_softsensor as ss
from validation.rigs.reactors import design_of

TANK = {"do": {}, "irradiance": {}}


def warm(model):
    heat = model.state("temperature", "degC", initial=10, initial_variance=400, process_noise=1)
    oxygen = model.state("do", "mg/L", initial=9, initial_variance=25, process_noise=1, minimum=0)
    model.rate(heat, 0)
    model.rate(oxygen, 0)
    model.measurement("temperature", "degC", heat, variance=0.01)
    model.measurement("do", "mg/L", oxygen, variance=0.01, saturation=13 - 0.17 * heat)


def ranged(model):
    ph = model.state("ph", "pH", initial=7, initial_variance=9, process_noise=0.01)
    model.rate(ph, 0)
    model.measurement("ph", "pH", ph, variance=0.01)
    model.valid_while(ph > 6, "the pH is outside the model's range")
    model.valid_while(ph < 9, "the pH is outside the model's range")


def steady(**levels):
    noise = np.random.default_rng(0).normal(1, 1e-4, 60)
    return pl.DataFrame({"time [min]": np.arange(60), **{name: level * noise for name, level in levels.items()}})


@pytest.mark.parametrize(("settings", "column"), [({"unit": "%"}, "do"), ({}, "do [%]"), ({"lag": "20 s"}, "do [%]")])
def test_a_saturation_follows_the_state_that_it_depends_on(settings, column):
    sensor = ss.SoftSensor(warm, signals={"temperature": {}, "do": settings}, uncertainty="declared")
    estimates = sensor.replay(steady(**{"temperature": 35, column: 100})).estimates
    assert estimates["do"][-1] == pytest.approx(13 - 0.17 * 35, abs=0.02)


def test_a_saturation_follows_an_adapted_parameter():
    """In the dark and without cells, DO is at saturation, whatever that is in mg/L."""
    start = {"x0": {"biomass": 0}, "P0": {"biomass": 0}, "Q": {"biomass": 0}}
    sensor = ss.SoftSensor("stirred-tank", signals=TANK, adapt=["do_sat"], tuning=start)
    samples = pl.DataFrame({"time [min]": [20], "do_sat": [7.0]})
    last = sensor.replay(steady(**{"do [%]": 100, "irradiance": 0}), samples).estimates[-1]
    assert last["do_sat"].item() == pytest.approx(7, abs=0.1)
    assert last["do"].item() == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize(("ph", "health"), [(4, 3), (7, 0), (10, 3)])
def test_conditions_that_share_a_message_all_hold(ph, health):
    assert ss.SoftSensor(ranged, signals={"ph": {}}).replay(steady(ph=ph)).estimates["health"][-1] == health


@pytest.mark.parametrize("width", ["0.5 K", "0.5 degC", "0.9 degF", 0.5])
def test_a_difference_of_temperatures_has_no_offset(width):
    limits = {"temperature": {"max_sd": width, "high_alarm": "313.15 K"}}
    design = design_of({"model": "fumaric-acid", "signals": {"glucose_feed": {}}, "estimates": limits})
    assert (design.limits["temperature"].max_sd, design.limits["temperature"].high_alarm) == pytest.approx((0.5, 40))


@pytest.mark.parametrize(
    ("model", "tuning"),
    [
        ("stirred-tank", {"R": {"kla": "banana"}}),
        ("stirred-tank", {"R": {"kla": 1}}),
        ("stirred-tank", {"Q": {"kla": "banana"}}),
        ("stirred-tank", {"gain": {"kla": 2}}),
        ("aerobic-tank", {"bound": {"oxygen_yield": 0.3}}),
        ("aerobic-tank", {"x0": {"kla": 3}}),
    ],
)
def test_tuning_that_would_be_passed_over_is_refused(model, tuning):
    with pytest.raises(ss.InputError, match=f"tuning.{next(iter(tuning))}"):
        ss.SoftSensor(model, signals=TANK if model == "stirred-tank" else {"do": {}}, tuning=tuning)


@pytest.mark.parametrize(
    ("q", "r", "honest"), [(5.5, 0.008, False), (1e-3, 0.06, True), (1e-3, 0.6, False), (1e-3, 0.02, False)]
)
def test_replay_and_tune_give_one_verdict(q, r, honest):
    log = ss.SoftSensor("stirred-tank", signals=TANK, simulation={"inputs": {"dilution_rate": 0}}).simulate(12)
    sensor = ss.SoftSensor("stirred-tank", signals=TANK, tuning={"Q": {"do": q}, "R": {"do": r}})
    assert sensor.tune(log, check=True).warnings[0].startswith("The bands are honest") == honest
    assert ("  do: " not in sensor.replay(log).verdict()) == honest
