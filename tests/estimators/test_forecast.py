import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import MINUTE
from tests.support.kalman import estimator_of, frames_of, pendulum, run
from validation.rigs.tuning import tuning_of


@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_agrees_with_radau(name):
    random, estimator = np.random.default_rng(2), estimator_of(name, pendulum)
    frames = frames_of(
        random.normal(0, 1, (9, 1)), np.zeros((9, 1)), times=np.cumsum(random.integers(1, 60, 9)) * MINUTE
    )
    states = random.normal(0, 1, (7, 2))
    forecasts = estimator.forecast(states, frames, 3, tuning_of(estimator, {"parameters.friction": 2}))
    for row, state in enumerate(states[:6]):
        for later in range(row + 1, row + 4):
            state = solve_ivp(
                lambda _, x, torque: [x[1], torque - 4 * np.sin(x[0]) - 2 * x[1]],
                frames.times[later - 1 : later + 1] / (60 * MINUTE),
                state, "Radau", args=(frames.inputs[later, 0],), rtol=1e-7, atol=1e-9,
            ).y[:, -1]  # fmt: skip
        assert forecasts[row, 0] == pytest.approx(np.sin(state[0]), abs=2e-4)
    assert np.isnan(forecasts[6, 0])


def test_rows_are_independent_and_a_bad_one_is_nan():
    estimator = estimator_of("ekf", pendulum)
    tuning, inputs = tuning_of(estimator), np.zeros((90, 1))
    inputs[50] = np.nan
    frames, states = frames_of(inputs, inputs, cycle=20 * MINUTE), np.random.default_rng(0).normal(0, 2, (80, 2))
    states[3] = np.nan
    together = estimator.forecast(states, frames, 2, tuning)
    assert np.flatnonzero(np.isnan(together)).tolist() == [3, 48, 49]
    alone = [estimator.forecast(states[row : row + 1], frames[row:], 2, tuning)[0] for row in range(80)]
    assert_array_equal(together, alone)
    assert_allclose(estimator.forecast(states, frames, 0, tuning), np.sin(states[:, :1]))
    assert np.isnan(estimator.forecast(states, frames, 500, tuning)).all()


def test_a_raceway_forecast_is_what_the_filter_predicts_without_readings():
    estimator = build_estimator("ekf", load_process("raceway", {"cells": 10}))
    inputs = np.array([[entry.default or 0 for entry in estimator.process.inputs]] * 20, float)
    inputs[:, 0], inputs[:, -1] = np.linspace(0, 800, 20), np.linspace(15, 25, 20)
    frames = frames_of(inputs, np.full((20, 6), np.nan))
    _, results = run(estimator, frames)
    forecasts = estimator.forecast(results.states, frames, 8, tuning_of(estimator))
    assert_allclose(forecasts[:12], results.predicted[8:], rtol=1e-11)
