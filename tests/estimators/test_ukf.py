import casadi
import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, MerweScaledSigmaPoints, UnscentedKalmanFilter
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from opcua_softsensor.errors import SettingError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.kalman import dense as compiled
from opcua_softsensor.times import HOUR, MINUTE
from tests.support.kalman import cart, estimator_of, frames_of, pendulum, process_of, run


def swing(state, hours):
    def rates(_, x):
        return [x[1], -4 * np.sin(x[0]) - 0.3 * x[1]]

    return solve_ivp(rates, (0, hours), state, rtol=1e-10, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("most_compiled", [30, 0])
@pytest.mark.parametrize(
    ("options", "points"),
    [
        ({}, MerweScaledSigmaPoints(2, 1, 2, 0)),
        ({"alpha": 0.01, "beta": 2, "kappa": 1}, MerweScaledSigmaPoints(2, 0.01, 2, 1)),
        ({"sigma_points": "julier", "kappa": 2}, JulierSigmaPoints(2, 2)),
    ],
)
def test_agrees_with_filterpy_on_a_pendulum(options, points, most_compiled, monkeypatch):
    monkeypatch.setattr(compiled, "_MOST_STATES", most_compiled)
    readings = np.sin(np.cos(np.arange(20) / 30))[:, None] + np.random.default_rng(0).normal(0, 0.1, (20, 1))
    readings[:10] = np.nan
    peer = UnscentedKalmanFilter(2, 1, MINUTE / HOUR, hx=lambda x: np.sin(x[:1]), fx=swing, points=points)
    peer.x, peer.P, peer.Q, peer.R = np.array([0.8, 0]), np.diag([0.3, 0.5]), np.zeros((2, 2)), np.array([[0.01]])
    for reading in readings[1:]:
        peer.predict()
        if np.isfinite(reading).all():
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)
            peer.update(reading)

    frames, changes = frames_of([0], readings), {"Q.angle": 0, "Q.speed": 0}
    belief, _ = run(build_estimator("ukf", process_of(pendulum), options), frames, changes)
    assert_allclose(belief.mean, peer.x, atol=1e-6)
    assert_allclose(belief.covariance, peer.P, atol=1e-6)
    assert np.abs(run(estimator_of("ekf", pendulum), frames, changes)[0].mean - peer.x).max() > 0.01


def thin(model):
    share = model.state("share", "1", initial=0.05, initial_variance=1, process_noise=0, minimum=0, maximum=1)
    total = model.state("total", "1", initial=0, initial_variance=0, process_noise=0, minimum=0)
    model.rate(share, 0)
    model.rate(total, -casadi.log(share * (1 - share)))
    model.measurement("odds", "1", casadi.log(share / (1 - share)), variance=1)


@pytest.mark.parametrize("most_compiled", [30, 0])
def test_points_stay_within_the_bounds_without_moving_the_mean(most_compiled, monkeypatch):
    monkeypatch.setattr(compiled, "_MOST_STATES", most_compiled)
    _, results = run(build_estimator("ukf", process_of(thin)), frames_of(np.empty((1, 0)), np.full((50, 1), np.nan)))
    assert not results.failed.any()
    assert_allclose(results.value[:, 0], 0.05)
    assert_allclose(results.sd[:, 0], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma_points": "julia"}, "sigma_points: .*Did you mean 'julier'"),
        ({"sigma_points": "julier", "alpha": 1}, "alpha: unknown option"),
        ({"alpha": 0}, "alpha: must be from"),
        ({"alpha": "1"}, "alpha: must be a number"),
        ({"beta": float("nan")}, "beta: must be a number"),
        ({"kappa": -2}, "kappa: must be above -2"),
        ({"sigma_points": "julier", "kappa": -1}, "kappa: could give a negative variance"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(SettingError, match=message):
        build_estimator("ukf", process_of(cart), options)
