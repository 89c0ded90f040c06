"""What goes wrong in a plant: probes that stick or are lifted out, slips of the pen, and unreported harvests."""

import numpy as np
import polars as pl
import pytest

import opcua_softsensor as ss
from opcua_softsensor.resources import EXAMPLES
from validation.gauntlet.algae import tank
from validation.gauntlet.chance import Chance

HOURS = pl.col("time [h]")


def row_at(hours):
    return round(12 * hours)


def replaced(log, since, until, values):
    return log.with_columns(do=pl.when(HOURS.is_between(since, until, "right")).then(values).otherwise("do"))


def daily(campaign, factors):
    rows = [row_at(24 * (day + 1)) for day in range(len(factors))]
    return pl.DataFrame({"time [h]": campaign.hours[rows], "biomass": campaign.truth["biomass"][rows] * factors})


@pytest.mark.parametrize("noise", [0, 0.15])
def test_a_stuck_probe_is_found_and_taken_back(sensor, log, noise):
    stuck = pl.Series(np.random.default_rng(0).normal(log["do"][row_at(80)], noise, len(log)))
    found = sensor.replay(replaced(log, 80, 200, stuck)).estimates
    lost = sensor.replay(replaced(log, 80, 200, None)).estimates
    assert set(found["health"][row_at(100) :]) == {3}
    assert found["biomass"][-1] == pytest.approx(lost["biomass"][-1], rel=0.02)


def test_a_stuck_probe_is_found_under_the_invariant_observer():
    sensor = ss.load(EXAMPLES / "aerobic-tank.toml")
    log = sensor.simulate(6, seed=1)
    oxygen = log["do [mg/L]"].to_numpy()
    stuck = log.with_columns(pl.Series("do [mg/L]", np.where(np.arange(len(log)) < 200, oxygen, oxygen[200])))
    assert [sensor.replay(one).estimates["health"][-1] for one in (log, stuck)] == [0, 3]


def test_a_tag_that_is_logged_with_a_dead_band_is_not_stuck(sensor, log):
    logged = log["do"].to_numpy().copy()
    for row in range(1, len(logged)):
        logged[row] = logged[row] if abs(logged[row] - logged[row - 1]) > 0.6 else logged[row - 1]
    assert np.mean(np.diff(logged) == 0) > 0.8
    estimates = sensor.replay(log.with_columns(do=logged)).estimates
    assert estimates["health"].is_in([0, 4]).mean() > 0.95


def test_a_probe_that_is_lifted_out_for_cleaning_costs_nothing(sensor, sound, log):
    estimates = sensor.replay(replaced(log, 80, 80.35, 5.4)).estimates
    assert set(estimates["health"][row_at(80) : row_at(90)]) <= {0, 4}
    assert estimates["biomass"][row_at(81)] == pytest.approx(sound["biomass"][row_at(81)], rel=0.005)


def test_a_slipped_decimal_point_is_held_back(sensor, log, campaign):
    slipped, without = (sensor.replay(log, daily(campaign, factors)).estimates for factors in ([1, 1, 10], [1, 1]))
    assert slipped["biomass"][row_at(73)] == pytest.approx(without["biomass"][row_at(73)])
    assert (slipped["health"][row_at(73)], without["health"][row_at(73)]) == (3, 0)


def test_a_second_result_as_far_out_is_believed(sensor, log, campaign):
    samples = daily(campaign, [1, 1, 0.2, 0.2])
    estimates = sensor.replay(log, samples).estimates
    assert estimates["biomass"][row_at(96)] == pytest.approx(samples["biomass"][-1], rel=0.3)


def test_an_unreported_harvest_widens_the_band_and_says_so(sensor):
    chance = Chance(5, days=6)
    chance.kept[row_at(100)] = 0.4
    campaign = tank(chance)
    log = pl.DataFrame({"time [h]": campaign.hours, **campaign.signals})
    estimates = sensor.replay(log, daily(campaign, [1, 1, 1, 1])).estimates
    before, after = (estimates.row(row_at(hours), named=True) for hours in (99, 103))
    assert (before["health"], after["health"]) == (0, 3)
    assert after["biomass_sd"] / after["biomass"] > 1.5 * before["biomass_sd"] / before["biomass"]


def test_losing_to_the_last_result_asks_for_commissioning():
    def growing(model):
        level = model.state("level", "g/L", initial=1, initial_variance=1, process_noise=0.1)
        model.rate(level, 0.02 * model.input("feed", "1", default=1))

    sensor = ss.SoftSensor(growing, cycle="1 h", signals={"feed": {}})
    state, random = sensor.start(), np.random.default_rng(0)
    for hour in range(24 * 12):
        results = {"level": random.normal(1, 0.02)} if hour % 24 == 0 else None
        state = sensor.step(state, np.timedelta64(hour, "h"), {"feed": 1}, results=results)
    assert state.health == 3
    assert "needs commissioning" in state.message
