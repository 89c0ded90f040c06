"""The band under full uncertainty, on plants that differ from the model."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from validation.gauntlet.steady import final_band
from validation.gauntlet.trials import marks_of


def covered(estimates, campaign):
    true = campaign.truth["biomass"]
    return np.mean((estimates["biomass_lower"].to_numpy() <= true) & (true <= estimates["biomass_upper"].to_numpy()))


def width(estimates):
    return (estimates["biomass_upper"] - estimates["biomass_lower"]).to_numpy()


def test_the_band_holds_and_with_daily_results_the_estimate_beats_holding():
    """One plant's error lasts for its whole run, so a few plants can only be judged together."""
    names = ["stirred-tank", "raceway", "cell_model.py"]
    alone, daily = ([marks_of(name, 7, 3, is_daily) for name in names] for is_daily in (False, True))
    assert [marks.error < marks.holding for marks in daily] == [True] * len(names)
    assert np.mean([marks.coverage for marks in alone + daily]) >= 0.85
    assert np.mean([marks.wrong for marks in alone + daily]) <= 0.02


@pytest.mark.parametrize(("name", "is_daily"), [("fermenter", False), ("yeast.py", True)])
def test_the_band_holds_where_no_probe_sees_the_biomass(name, is_daily):
    """The fermenter's defaults are for a far poorer yield than this plant's, which also falls as the run goes on."""
    marks = marks_of(name, 7, 2, is_daily)
    assert marks.coverage >= 0.85
    assert marks.wrong == 0


def test_the_declared_band_misses_a_plant_that_the_full_one_holds(sensor_with, sound, log, campaign):
    assert covered(sensor_with(uncertainty="declared").replay(log).estimates, campaign) < 0.5
    assert covered(sound, campaign) > 0.9


def test_nothing_is_learnt_from_noise_at_a_steady_state():
    value, lower, upper = final_band(600, seed=2, light_noise=0.04, adapt=["mu_max", "ro_max"])
    assert value == pytest.approx(1, abs=0.08)
    assert lower < 0.85
    assert upper > 1.15


def test_a_file_that_was_tuned_by_hand_keeps_its_numbers(sensor_with, log):
    tuning = {"Q": {"biomass": 1e-6}}
    unnamed, declared = (sensor_with(tuning, **keys).replay(log[:100]) for keys in ({}, {"uncertainty": "declared"}))
    assert unnamed.estimates.equals(declared.estimates)
    assert unnamed.doubts.is_empty()


def test_the_ukf_agrees_with_the_ekf(sensor_with, sound, log, campaign):
    estimates = sensor_with(estimator="ukf").replay(log).estimates
    assert covered(estimates, campaign) > 0.9
    assert estimates["biomass"][-1] == pytest.approx(sound["biomass"][-1], rel=0.1)
    assert width(estimates)[-1] == pytest.approx(width(sound)[-1], rel=0.3)


def test_smoothing_carries_a_result_back_in_time(sensor, log, campaign):
    samples = pl.DataFrame({"time [h]": [100], "biomass": [campaign.truth["biomass"][1200]]})
    filtered, smoothed = (sensor.replay(log, samples, smooth=smooth).estimates for smooth in (False, True))
    assert width(smoothed)[1100] < 0.6 * width(filtered)[1100]
    assert covered(smoothed, campaign) > 0.85


def test_a_late_result_ends_where_a_prompt_one_does(sensor, log):
    samples = pl.DataFrame({"time [h]": [30], "biomass": [0.8]})
    prompt, late = (sensor.replay(log[:600], samples, lab_delay=delay).estimates for delay in (0, "9 h"))
    assert late["biomass"][400] != prompt["biomass"][400]
    assert late["biomass"][-1] == pytest.approx(prompt["biomass"][-1], rel=1e-9)


def test_stepping_gives_the_numbers_of_a_replay(sensor, sound, log):
    state = sensor.start()
    for index, row in enumerate(log[:150].drop("time [h]").iter_rows(named=True)):
        state = sensor.step(state, timedelta(minutes=5 * index), row)
    assert (state["biomass"].value, state["biomass"].sd) == pytest.approx(sound["biomass", "biomass_sd"].row(149))


def test_a_constant_that_is_declared_known_has_no_share_and_narrows_the_band(sensor, sensor_with, sound, log):
    doubts = sensor.replay(log).doubts
    leading = doubts.sort("share")["name"][-1]
    known = sensor_with({"doubt": {leading: 0}}).replay(log)
    assert leading not in known.doubts["name"]
    assert width(known.estimates)[-1] < 0.97 * width(sound)[-1]


def test_the_band_of_a_positive_quantity_stays_positive(sensor, log):
    blind = sensor.replay(log.with_columns(do=pl.when(pl.col("time [h]") < 1).then("do"))).estimates
    assert blind["biomass_lower"].min() > 0
    assert width(blind)[-1] > blind["biomass"][-1] / 2
