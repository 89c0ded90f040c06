"""Forecasts, targets and the next sample, through the Python API and on inputs whose future is known."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import opcua_softsensor as ss
from opcua_softsensor.advice.inputs import STEP, scenarios_of
from opcua_softsensor.advice.past import extended
from opcua_softsensor.times import HOUR, MINUTE
from validation.rigs.faulty_tanks import faulty_tank
from validation.rigs.reactors import case_of, design_of

TANK = faulty_tank("none", is_sunlit=False, seed=0)
HOURS = np.arange(0, 96.01, 1 / 12)


def sensor_with(tuning=(), **keys):
    signals, tuning = {name: {} for name in TANK.log}, dict(tuning, x0={"biomass": 0.3})
    return ss.SoftSensor("stirred-tank", cycle="5 min", signals=signals, tuning=tuning, **keys)


def log_until(hours, tank=TANK):
    return pl.DataFrame({"time [h]": tank.hours, **tank.log})[: 12 * hours + 1]


def results_at(*hours, factor=1):
    return pl.DataFrame({"time [h]": hours, "biomass": [factor * TANK.biomass[12 * hour] for hour in hours]})


def expected(light, dilution):
    design = design_of(cycle="5 min", signals={"dilution_rate": {}})
    columns = {"time": 5 * MINUTE * np.arange(len(light)), "do": 0 * light, "irradiance": light}
    cycles, past = case_of(design, columns | {"dilution_rate": dilution}).recording.cycles(), None
    for start in range(0, len(cycles), 100):
        past = extended(past, design, cycles[start : start + 100])
    return scenarios_of(design, past, {})


@pytest.fixture(scope="module")
def run():
    return sensor_with().replay(log_until(30), results_at(10, 26))


def test_sunlight_and_a_daily_harvest_repeat_and_dull_days_give_the_spread():
    sun = np.maximum(np.sin(2 * np.pi * HOURS / 24), 0) * np.where(HOURS // 24 == 1, 400, 800)
    found = expected(sun, np.where((HOURS % 24 >= 9) & (HOURS % 24 < 9.2), 1.0, 0))
    assert found.repeated.all()
    assert found.values[:, 6 * HOUR // STEP, 0] == pytest.approx([700, 800, 400, 800, 800], rel=0.01)
    assert found.values[0, :, 1].sum() * STEP / HOUR == pytest.approx(0.25)


def test_a_set_point_is_held_as_it_stands_and_a_pulsing_pump_at_its_mean():
    pulses = np.random.default_rng(0).random(len(HOURS)) < 0.1
    pulses[-1] = True
    found = expected(np.where(HOURS < 95.9, 200.0, 300), 0.1 * pulses)
    assert not found.repeated.any()
    assert found.values[0, -1] == pytest.approx([300, 0.01], rel=0.3)
    assert found.values[0, -1, 0] == 300


@pytest.mark.parametrize(("light", "unknown"), [(0, ("irradiance",)), (200, ())])
def test_a_first_night_is_not_taken_for_lasting_darkness(light, unknown):
    assert expected(np.full(50, float(light)), np.zeros(50)).unknown == unknown


def test_the_band_holds_the_truth_and_the_range_its_time(run):
    ahead = run.forecast("24 h", targets={"biomass": TANK.biomass[12 * 45]})
    found, biomass = ahead.targets["biomass"], ahead["biomass"]
    assert run.estimates["biomass"][-1] < biomass.lower < TANK.biomass[12 * 54] < biomass.upper
    assert found.earliest < min(15, found.hours) <= max(15, found.hours) < found.latest
    assert (ahead.quality, found.state, ahead.estimates["time"][-1]) == ("Good", "on the way", 54)


def test_a_plan_changes_the_forecast_from_its_own_time_on(run):
    plain = run.forecast().estimates["biomass"]
    harvested = run.forecast(events={"harvest": {"6 h": 50}}).estimates["biomass"]
    assert (harvested[:25] / plain[:25]).to_list() == pytest.approx([1] * 25)
    assert harvested[25] / plain[25] == pytest.approx(0.5, abs=0.01)
    washed = run.forecast(inputs={"irradiance": 0, "dilution_rate": 0.1}, targets={"biomass": plain[0] / 2})
    assert washed.targets["biomass"].hours == pytest.approx(np.log(2) / 0.1, rel=0.1)


def test_a_target_that_is_passed_or_out_of_reach_is_a_state(run):
    passed, far = (run.forecast(targets={"biomass": level}).targets["biomass"] for level in (0.1, 50))
    assert (passed.state, passed.hours, passed.latest) == ("already there", 0, 0)
    assert (far.state, far.hours, far.earliest) == ("not within the horizon", None, None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizon": "1000 d"}, "`horizon`"),
        ({"inputs": {"do": 3}}, "not an input"),
        ({"inputs": {"irradiance": -1}}, "out of range"),
        ({"events": {"harvset": 3}}, "harvest"),
        ({"events": [1]}, "dictionary"),
        ({"targets": {"biomass": -1}}, "`targets`"),
    ],
)
def test_a_wrong_plan_is_named(run, arguments, words):
    with pytest.raises(ss.InputError, match=words):
        run.forecast(**arguments)


def test_the_next_sample_is_due_a_delay_before_the_band_really_passes_its_limit(run):
    later = sensor_with().replay(log_until(110), results_at(10, 26)).estimates
    limit = later["biomass_sd"][12 * 90]
    sensor = sensor_with(estimates={"biomass": {"max_sd": limit}}, lab_delay="5 h")
    assert sensor.replay(log_until(30), results_at(10, 26)).forecast().hours_to_next_sample == pytest.approx(55, abs=10)


def test_with_no_limit_of_the_users_samples_are_24_to_60_hours_apart():
    def hours_between(**keys):
        return 1 + sensor_with(**keys).replay(log_until(3), results_at(2)).forecast().hours_to_next_sample

    assert hours_between(sample_share=0.1, lab_delay="20 h") < 20
    assert hours_between(lab_delay="20 h") == 24
    assert hours_between(tuning={"lab_relative_noise": {"biomass": 1}}) == 60


def test_a_lasting_fall_brings_the_next_sample_forward_but_a_reported_or_a_daily_harvest_does_not():
    sensor = sensor_with(tuning={"lab_relative_noise": {"biomass": 1}})  # so that the band asks for none
    hour = pl.col("time [h]")

    def hours_between(dilution, samples):
        log = log_until(56).with_columns(do=pl.lit(None, float), dilution_rate=dilution)
        return 4 + sensor.replay(log, samples).forecast().hours_to_next_sample

    result, pump = results_at(52), pl.col("dilution_rate")
    harvest = pl.concat([result, pl.DataFrame({"time [h]": [53], "harvest": [60]})], how="diagonal")
    assert hours_between(pl.when(hour > 53).then(0.04).otherwise(pump), result) == 24
    assert hours_between(pump, harvest) == 60
    assert hours_between(pl.when((hour % 24).is_between(5, 6)).then(0.6).otherwise(0.0), result) == 60


def test_off_gas_is_not_held_once_the_feed_has_stopped_or_is_planned_to():
    sensor = ss.SoftSensor("fermenter", cycle="15 min", signals={"cer": {}, "feed": {}}, tuning={"x0": {"biomass": 5}})
    hours = np.arange(0, 8, 0.25)

    def grown(feed, **plan):
        log = pl.DataFrame({"time [h]": hours, "cer": np.full(len(hours), 0.05), "feed": 0.005 * feed})
        ahead = sensor.replay(log).forecast(**plan).estimates["biomass"]
        return ahead[-1] / ahead[0]

    running, stopped = hours >= 0, hours < 7
    assert max(grown(stopped), grown(running, inputs={"feed": 0})) < 1
    assert min(grown(running), grown(hours == 1), grown(stopped, inputs={"feed": {"1 h": 0.005}})) > 1.5


def test_after_a_surprise_the_next_sample_is_due_now(run):
    samples = pl.concat([results_at(10, 20), results_at(26, factor=1.6)])
    assert run.forecast().hours_to_next_sample > 0
    assert sensor_with(sample_share=1).replay(log_until(30), samples).forecast().hours_to_next_sample == 0


def test_replay_knows_nothing_later_and_counts_down(run):
    sensor = sensor_with(forecast="12 h", estimates={"biomass": {"target": 0.6}})
    log = log_until(30)
    dark = log.with_columns(irradiance=pl.when(pl.col("time [h]") > 20).then(0.0).otherwise("irradiance"))
    one, other = (sensor.replay(own, results_at(10, 26)).estimates for own in (log, dark))
    assert one[:241].equals(other[:241])
    assert one.select(run.estimates.columns).equals(run.estimates)
    assert np.median(np.diff(one["biomass_hours_to_target"])) == pytest.approx(-1 / 12)
    assert one["biomass_ahead"][-1] == pytest.approx(run.forecast("12 h")["biomass"].value, rel=0.02)
    assert other["biomass_target_state"][-1] != "on the way"


def test_a_state_forecasts_as_a_replay_does():
    sensor, log = sensor_with(), log_until(2)
    state = sensor.start()
    with pytest.raises(ss.InputError, match="no estimate"):
        sensor.forecast(state)
    for row in log.to_dicts():
        state = sensor.step(state, timedelta(hours=row.pop("time [h]")), row)
    assert sensor.forecast(state)["biomass"].upper == pytest.approx(sensor.replay(log).forecast()["biomass"].upper)
