import numpy as np
import pytest
from numpy.testing import assert_allclose

from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Jump
from opcua_softsensor.modelling.doubts import with_doubts
from opcua_softsensor.modelling.probe import with_probe
from opcua_softsensor.models.catalog import load_process
from tests.support.kalman import cart, frames_of, process_of, run, stepping_cart
from validation.rigs.tuning import tuning_of


@pytest.mark.parametrize("name", ["ekf", "ukf"])
@pytest.mark.parametrize("build", [cart, stepping_cart])
@pytest.mark.parametrize("lag", [0.2, 0.001])
def test_a_ramp_is_read_late_and_with_its_drift(name, build, lag):
    estimator = build_estimator(name, with_probe(process_of(build), "near", lag=lag, drift=0.1))
    hours = np.arange(61) / 60
    _, results = run(estimator, frames_of([0], np.full((61, 2), np.nan)), {"x0.position": 4, "x0.near_drift": -0.3})
    assert estimator.state_names[2:] == ("near_lagged", "near_offset", "near_drift")
    assert_allclose(results.predicted[:, 0], 4 + 0.5 * (hours + lag * np.expm1(-hours / lag)) - 0.3 * hours, atol=1e-7)
    assert_allclose(results.predicted[:, 1], 3.5 + 0.5 * hours)


def test_the_first_reading_of_a_slow_probe_counts_like_a_fast_one():
    process, frames = load_process("stirred-tank"), frames_of([900, 0], [[np.nan, 1200]])
    slow = build_estimator("ekf", with_probe(process, "local_irradiance", lag=0.1))
    (_, expected), (_, results) = (
        run(each, frames, {"x0.biomass": 0.5}) for each in (build_estimator("ekf", process), slow)
    )
    assert abs(expected.value[0, 0] - 0.5) > 0.01
    assert_allclose(results.predicted, expected.predicted)
    assert_allclose([results.value[0, 0], results.sd[0, 0]], [expected.value[0, 0], expected.sd[0, 0]])


def test_a_probe_with_a_doubt_of_its_own_can_lag():
    def biased(model):
        level = model.state("level", "m", initial=1.0)
        model.rate(level, 0)
        model.measurement("level", "m", level + model.doubt("bias", "m", 0.1, memory=5), variance=1e-4)

    process = with_doubts(with_probe(process_of(biased).doubtful, "level", lag=0.1), ["level"], {}, {})
    _, results = run(build_estimator("ekf", process), frames_of([], [[np.nan]]), {"x0.level": 3})
    assert_allclose(results.predicted, [[3]])


def test_a_short_lag_leaves_full_uncertainty_as_it_is():
    def culture(model):
        biomass = model.state("biomass", "g/L", initial=1.0, initial_variance=1, known_within=1, minimum=0)
        model.rate(biomass, 0)
        model.measurement("haze", "1", model.parameter("slope", "1", 2) * biomass, variance=1e-4)

    processes = process_of(culture), with_probe(process_of(culture), "haze", lag=0.005)
    fast, slow = (build_estimator("ekf", with_doubts(process, ["haze"], {}, {})) for process in processes)
    assert [doubt.name for doubt in slow.doubts] == [doubt.name for doubt in fast.doubts]
    (_, expected), (_, results) = (run(each, frames_of([], np.full((10, 1), 2.0))) for each in (fast, slow))
    assert_allclose(results.sd[:, 0], expected.sd[:, 0], rtol=0.01)


def test_a_raceway_probe_can_lag_and_drift():
    process = with_probe(load_process("raceway", {"cells": 10}), "ph_sump", lag=130 / 3600, drift=0.01)
    inputs = [800 if entry.default is None else entry.default for entry in process.inputs]
    frames = frames_of(inputs, np.full((60, 6), np.nan))
    _, results = run(build_estimator("ekf", process), frames)
    assert not results.failed.any()
    assert results.predicted[0, 5] == pytest.approx(results.predicted[0, 3])
    _, fast = run(build_estimator("ekf", load_process("raceway", {"cells": 10})), frames)
    assert fast.predicted[-1, 5] - fast.predicted[-3, 5] > 0.01
    assert results.predicted[-1, 5] == pytest.approx(
        np.interp(59 - 130 / 60, range(60), fast.predicted[:, 5]), abs=0.003
    )


def test_recalibration_zeroes_the_offset_and_keeps_the_drift():
    estimator = build_estimator("ekf", with_probe(process_of(cart), "far", drift=0.1))
    belief, _ = run(estimator, frames_of([0], np.full((61, 2), np.nan)), {"x0.far_drift": 0.2})
    after, _ = estimator.enter(belief, Jump("far_recalibrated", 0), tuning_of(estimator))
    assert belief.mean[2] == pytest.approx(0.2)
    assert_allclose(after.mean, belief.mean * [1, 1, 0, 1])
    assert_allclose(after.covariance[2], [0, 0, 0.01, 0])


def test_nothing_is_added_for_no_lag_and_no_drift():
    process = process_of(cart)
    assert with_probe(process, "near", lag=0, drift=None).states == process.states


@pytest.mark.parametrize(
    ("measurement", "arguments", "message"),
    [
        ("neer", {"lag": 1}, "Did you mean 'near'"),
        ("near", {"lag": -1}, "not negative"),
        ("near", {"drift": np.nan}, "finite"),
        ("far", {"lag": 1}, "'far_lagged', which the model already uses"),
    ],
)
def test_mistakes_are_named(measurement, arguments, message):
    with pytest.raises(InputError, match=message):
        with_probe(with_probe(process_of(cart), "far", lag=1), measurement, **arguments)
