"""What both Kalman filters must do, through either kind of kernel."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Assignment, Jump, Sample
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.times import HOUR, MINUTE
from tests.support.kalman import (
    Exact,
    cart,
    cart_frames,
    estimator_of,
    fenced_cart,
    frames_of,
    pendulum,
    process_of,
    run,
    spring,
    stepping_cart,
)
from validation.rigs.tuning import tuning_of

pytestmark = pytest.mark.parametrize("name", ["ekf", "ukf"])


@pytest.mark.parametrize(
    ("build", "aged", "tolerance"),
    [(cart, False, 1e-11), (cart, True, 1e-11), (stepping_cart, False, 1e-11), (spring, True, 2e-3)],
)
def test_equals_the_exact_filter_on_a_linear_model(name, build, aged, tolerance):
    frames, exact, expected = cart_frames(aged=aged), Exact(build), []
    for row in range(len(frames)):
        exact.frame(frames, row)
        expected.append(exact.mark())
    belief, results = run(estimator_of(name, build), frames, {"outliers.threshold": 0})
    means, sds = np.moveaxis(expected, 1, 0)
    assert_allclose(results.value[:, :2], means, atol=tolerance, rtol=0)
    assert_allclose(results.sd[:, :2], sds, rtol=tolerance)
    assert_allclose(belief.covariance, exact.joint[-2:, -2:], atol=tolerance / 10)
    assert_array_equal(results.states, results.value[:, :2])


def test_a_bound_that_the_mean_does_not_reach_changes_nothing_on_a_linear_model(name):
    frames = frames_of([0], np.full((50, 2), np.nan))
    free, fenced = (run(estimator_of(name, build), frames)[1] for build in (cart, fenced_cart))
    assert (free.lower[:, 0] < 0).all()
    assert (fenced.lower[:, 0] == 0).all()
    assert_allclose([fenced.value, fenced.sd], [free.value, free.sd], rtol=1e-11)


def test_a_correction_beyond_a_bound_stops_there_and_moves_correlated_states(name):
    frames = frames_of([0], [[np.nan, -4]])
    (free, _), (fenced, results) = (run(estimator_of(name, build), frames) for build in (cart, fenced_cart))
    assert free.mean[0] < 0
    assert_allclose(fenced.mean, free.mean - free.covariance[0] / free.covariance[0, 0] * free.mean[0], atol=1e-8)
    assert results.value[0, 2] == pytest.approx(fenced.mean @ [1, 2])


@pytest.mark.parametrize("build", [cart, stepping_cart])
def test_runs_with_no_measurements_and_no_frames(name, build):
    estimator = build_estimator(name, replace(process_of(build), measurements=()))
    frames = frames_of([0], np.empty((61, 0)))
    belief, results = run(estimator, frames)
    assert_allclose(belief.mean, [1.5, 0.5])
    assert results.sd[-1, 1] ** 2 == pytest.approx(1.7)
    same, empty = estimator.run(belief, frames[:0], tuning_of(estimator))
    assert same is belief
    assert empty.value.shape == (0, 3)


@pytest.mark.parametrize("build", [cart, stepping_cart])
@pytest.mark.parametrize("singular", [{"P0.position": 0}, {"correlation.position.speed": 1}])
def test_a_singular_covariance_is_exact_too(name, build, singular):
    estimator, frames, exact = estimator_of(name, build), cart_frames(), Exact(build)
    changes = singular | {"Q.position": 0, "Q.speed": 0, "outliers.threshold": 0}
    exact.joint, exact.Q = estimator.start(tuning_of(estimator, changes)).covariance, np.zeros((2, 2))
    for row in range(len(frames)):
        exact.frame(frames, row)
    belief, results = run(estimator, frames, changes)
    assert not results.failed.any()
    assert_allclose(belief.mean, exact.means[-2:], atol=1e-8)
    assert_allclose(belief.covariance, exact.joint[-2:, -2:], atol=1e-10)


def test_an_outlier_is_rejected_and_a_lasting_shift_gets_through(name):
    readings = np.column_stack([np.ones(60), np.full(60, np.nan)])
    readings[[10, 12], 0], readings[20:, 0] = (9, np.inf), 6
    _, results = run(estimator_of(name, cart), frames_of([0], readings))
    assert np.flatnonzero(results.rejected[:, 0]).tolist() == [10, 20, 21, 22]
    assert not results.failed.any()
    assert results.value[19, 0] == pytest.approx(1, abs=0.05)
    assert results.value[-1, 0] == pytest.approx(6, abs=0.3)


def root(model):
    supply = model.input("supply", "1")
    level = model.state("level", "1", initial=1, initial_variance=0.01, process_noise=0.06, minimum=0)
    model.rate(level, casadi.sqrt(supply) - 1)
    model.output("share", "1", level / supply)
    model.measurement("depth", "1", level**1.5, variance=1)


def test_a_failed_step_keeps_the_belief_and_says_why(name):
    frames = frames_of([[4], [4], [-1], [4]], np.full((4, 1), np.nan))
    _, results = run(estimator_of(name, root), frames)
    assert results.failed.tolist() == [False, False, True, False]
    assert "not finite" in results.reason[2]
    assert_allclose(results.value[:, 0], 1 + np.array([0, 1, 1, 2]) / 60)
    assert_allclose(results.sd[:, 0] ** 2, [0.01, 0.011, 0.012, 0.013])


def test_an_undefined_output_fails_the_frame_but_the_state_moves_on(name):
    _, results = run(estimator_of(name, root), frames_of([[1], [0], [0], [1]], np.full((4, 1), np.nan)))
    assert results.failed.tolist() == [False, True, True, False]
    assert results.value[-1, 0] == pytest.approx(1 - 2 / 60)


def test_a_prediction_beyond_a_bound_is_not_measured_there(name):
    _, results = run(estimator_of(name, root), frames_of([0.01], np.zeros((9, 1)), cycle=20 * MINUTE))
    assert not results.failed.any()
    assert results.value[-1, 0] == pytest.approx(0, abs=1e-9)


def test_a_long_gap_is_crossed_and_its_sub_steps_are_given_up(name):
    times = np.cumsum([0, 200 * HOUR, *[MINUTE] * 120])
    frames, estimator = frames_of([9], np.full((len(times), 2), np.nan), times=times), estimator_of(name, spring)
    belief, results = run(estimator, frames)
    assert not results.failed.any()
    assert results.value[-1, 0] == pytest.approx(1, abs=1e-3)
    assert results.sd[-1, 1] ** 2 == pytest.approx((0.7 + 9 * 0.3) / 80, rel=2e-3)  # Lyapunov's equation
    assert belief.memory["substeps"][0] <= 16


def flash(model):
    level = model.state("level", "1", initial=0)
    model.rate(level, -model.input("speed", "1/h") * level)


def test_a_hopelessly_stiff_step_fails_and_the_next_goes_on(name):
    _, results = run(estimator_of(name, flash), frames_of([[1], [3e5], [1]], np.empty((3, 0))))
    assert results.failed.tolist() == [False, True, False]
    assert "too fast" in results.reason[1]


def test_a_gain_scales_the_correction_of_its_parameter(name):
    estimator = build_estimator(name, adapt(process_of(pendulum), ["friction"]))
    belief, _ = run(estimator, frames_of([0], np.full((30, 1), np.nan)))
    frame, moves = frames_of([0], [[0.9]], times=[belief.time]), []
    for gain in (1, 0.25, 0):
        tuning = tuning_of(estimator, {"gain.friction": gain})
        probed, sampled = estimator.run(belief, frame, tuning), estimator.enter(belief, Sample({"speed": 0}), tuning)
        moves.append([after.mean[2] - belief.mean[2] for after in (probed[0], sampled[0])])
    assert np.abs(moves[0]).min() > 1e-4
    assert_allclose(moves, np.outer([1, 0.25, 0], moves[0]), atol=1e-12)


@pytest.mark.parametrize("build", [cart, stepping_cart])
def test_a_sample_is_the_exact_correction(name, build):
    estimator, frames, exact = estimator_of(name, build), cart_frames()[:1], Exact(build)
    belief, _ = run(estimator, frames)
    exact.frame(frames, 0)
    before, spread = exact.means @ [1, 2], [1, 2] @ exact.joint @ [1, 2]
    tuning = tuning_of(estimator, {"lab_R.position": 0.01, "lab_R.ahead": 0.04, "lab_relative_noise.ahead": 0.01})
    belief, (position, ahead) = estimator.enter(belief, Sample({"ahead": 30, "position": 3}), tuning)
    exact.read(np.array([1, 0]), 3, 0.01)
    exact.read(np.array([1, 2]), 30, 0.5**2)
    assert_allclose(belief.mean, exact.means, rtol=1e-11)
    assert_allclose(belief.covariance, exact.joint, rtol=1e-11)
    assert (ahead.measured, ahead.predicted, ahead.sd**2) == pytest.approx((30, before, spread + 0.25))
    assert ahead.upper - ahead.lower == pytest.approx(2 * 1.64485 * ahead.sd, rel=1e-5)
    assert ahead.surprising
    assert not position.surprising
    assert estimator.describe(belief, tuning).value[0, 2] == pytest.approx(exact.means @ [1, 2])


def titration(model):
    base = model.state("base", "1", initial=3, initial_variance=4, minimum=-10)
    model.rate(base, 0)
    model.output("ph", "pH", 7 + 2 * casadi.atan(20 * base))


def test_a_sample_of_a_steep_output_finds_the_most_probable_state(name):
    estimator = estimator_of(name, titration)
    belief, _ = run(estimator, frames_of(np.empty((1, 0)), np.empty((1, 0))))
    belief, _ = estimator.enter(belief, Sample({"ph": 7.5}), tuning_of(estimator, {"lab_R.ph": 1e-4}))
    best = minimize_scalar(lambda x: (x - 3) ** 2 / 4 + (2 * np.arctan(20 * x) - 0.5) ** 2 / 1e-4, (0, 0.02))
    assert belief.mean[0] == pytest.approx(best.x, abs=1e-7)


def test_jumps_and_assignments(name):
    estimator = estimator_of(name, cart)
    tuning, (belief, _) = tuning_of(estimator), run(estimator, cart_frames())
    jumped, comparisons = estimator.enter(belief, Jump("brake", 0.25), tuning)
    transition = np.array([[1, 0], [0.1, 0.75]])
    assert comparisons == ()
    assert_allclose(jumped.mean, transition @ belief.mean)
    assert_allclose(jumped.covariance, transition @ belief.covariance @ transition.T + np.diag([0, 0.2]))
    assigned, _ = estimator.enter(belief, Assignment("speed", 7), tuning)
    assert assigned.mean.tolist() == [belief.mean[0], 7]
    assert_array_equal(assigned.covariance, belief.covariance)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (Sample({"sped": 1}), "Did you mean 'speed'"),
        (Sample({"speed": np.nan}), "must be finite"),
        (Jump("harvest", 1), "unknown event"),
        (Assignment("ahead", 1), "unknown state"),
    ],
)
def test_a_wrong_entry_is_refused(name, entry, message):
    estimator = estimator_of(name, cart)
    with pytest.raises(InputError, match=message):
        estimator.enter(run(estimator, cart_frames())[0], entry, tuning_of(estimator))


def test_the_covariance_follows_the_exact_derivative_of_the_step(name):
    estimator, tiny = estimator_of(name, pendulum), 1e-12
    frames = frames_of([1], np.full((2, 1), np.nan), cycle=2 * MINUTE)
    belief, _ = run(estimator, frames, {"P0.angle": tiny, "P0.speed": 0, "Q.angle": 0, "Q.speed": 0})
    ahead, behind = (run(estimator_of("ekf", pendulum), frames, {"x0.angle": 0.8 + h})[0].mean for h in (1e-5, -1e-5))
    slope = (ahead - behind) / 2e-5
    assert_allclose(belief.covariance / tiny, np.outer(slope, slope), rtol=1e-7)
