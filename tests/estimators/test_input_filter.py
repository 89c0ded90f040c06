import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.input_filter import filter_inputs
from opcua_softsensor.estimators.interface import Forecaster, Learner, Sample, Smoother
from opcua_softsensor.models.catalog import load_process
from tests.support.kalman import cart, estimator_of, frames_of, run
from validation.rigs.tuning import tuning_of

HOURS = np.arange(1440) / 60
NOISE = np.random.default_rng(3).standard_normal(1440)


@pytest.fixture(scope="module")
def tank():
    return build_estimator("ekf", load_process("stirred-tank"))


def lit(light):
    return frames_of(np.column_stack([light, 0 * light]), np.full((len(light), 2), np.nan))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_daylight_is_smoothed_kept_in_range_and_passed_on(tank):
    day = np.maximum(0, 1500 * np.sin(HOURS * np.pi / 12))
    estimator = filter_inputs(tank, ["irradiance"])
    _, results = run(estimator, lit(day + 49 * NOISE))
    assert [estimate.name for estimate in estimator.estimates[-2:]] == ["irradiance_filtered", "irradiance_rate"]
    assert rms(results.value[:, -2] - day) < 49 / 2.5
    assert rms((results.value[:, -1] - np.gradient(day, HOURS))[60:700]) < 90  # raw differences give 4000
    assert results.lower[:, -2].min() == results.value[:, -2].min() == 0
    assert_array_equal(results.value[:, :-2], run(tank, lit(results.value[:, -2]))[1].value)


def test_a_sinusoid_gives_its_frequency_and_an_honest_band():
    estimator, wave = filter_inputs(estimator_of("ekf", cart), ["force"]), 20 * np.sin(2 * HOURS)
    frames = frames_of((wave + NOISE)[:, None], np.full((1440, 2), np.nan))
    belief, results = run(estimator, frames, {"R.force": 1, "Q.force_rate": 0.01, "Q.force_frequency": 1e-6})
    assert belief.memory["harmonic.force"][2] == pytest.approx(2, abs=0.005)
    assert rms((results.value[:, -1] - 40 * np.cos(2 * HOURS))[300:]) < 0.5
    assert np.mean(((results.lower[:, -2] < wave) & (wave < results.upper[:, -2]))[300:]) > 0.8


def test_it_forecasts_and_smooths_with_the_filtered_inputs(tank):
    estimator, frames = filter_inputs(tank, ["irradiance", "dilution_rate"]), lit(300 + 49 * NOISE[:50])
    tuning, (_, results) = tuning_of(estimator), run(estimator, frames)
    states = results.states[10:].copy()
    states[:2] = np.nan
    forecasts = estimator.forecast(states, frames[10:], 5, tuning)
    assert_allclose(forecasts[2:35], results.predicted[17:], rtol=1e-9)
    smoothed = estimator.smooth(estimator.start(tuning), frames, {49: [Sample({"biomass": 0.2})]}, tuning)
    assert smoothed.value[0, 0] == pytest.approx(0.2, abs=0.02)
    assert_array_equal(smoothed.value[:, -4:], results.value[:, -4:])


def test_it_offers_only_what_the_inner_estimator_does(tank):
    observer = build_estimator("invariant", load_process("aerobic-tank"))
    for inner, offers in ((tank, True), (observer, False)):
        wrapped = filter_inputs(inner, ["dilution_rate"])
        assert [isinstance(wrapped, kind) for kind in (Smoother, Forecaster, Learner)] == [offers] * 3
    assert filter_inputs(tank, []) is tank


def test_mistakes_are_named(tank):
    with pytest.raises(InputError, match="Did you mean 'irradiance'"):
        filter_inputs(tank, ["iradiance"])
    with pytest.raises(InputError, match="already uses"):
        filter_inputs(filter_inputs(tank, ["irradiance"]), ["irradiance"])
