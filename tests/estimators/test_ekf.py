import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from opcua_softsensor.estimators.tuning import initial_covariance_entries
from tests.support.kalman import frames_of
from validation import raceway, tank
from validation.rigs.reactors import design_of, simulate

ADAPTED = {"adapt": ["mu_max", "ro_max"]}


def tank_rates(_, state, light=200):
    """Typed again from the thesis, so that it shares nothing with the model under test."""
    biomass, oxygen, mu_max, ro_max = state
    mean = light * 0.26 * (1 - np.exp(-10 * biomass**0.87)) / biomass**0.87
    activity = mean / (202.1 + mean) * (1 - mean / 2005) * (1 - oxygen / 47.9)
    return [mu_max * activity * biomass, (ro_max * activity - 22.2) * biomass + 6.9 * (5.376 - oxygen), 0, 0]


def test_agrees_with_filterpy_on_the_stirred_tank():
    design = design_of(**ADAPTED, tuning={"P0": {"biomass": 1e-4}})  # so that no bound is reached
    estimator, tuning = design.estimator, design.tuning.changed({"outliers.threshold": 0, "Q.do": 0, "Q.biomass": 0})
    readings = simulate(design, 2)[0]["do"]
    readings[20:30] = np.nan
    start = estimator.start(tuning)
    belief, _ = estimator.run(start, frames_of([200, 0], readings[:, None]), tuning)

    def step(state):
        return solve_ivp(tank_rates, (0, 1 / 60), state, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]

    peer = ExtendedKalmanFilter(4, 1)
    peer.x, peer.P, peer.R = start.mean.copy(), start.covariance.copy(), np.array([[0.06]])
    peer.Q = np.diag([0, 0, 1e-9, 1e-2]) / 60
    for row, reading in enumerate(readings):
        if row:
            nudges, following = np.diag(1e-5 * peer.x), step(peer.x)
            peer.F = np.array([(step(peer.x + h) - step(peer.x - h)) / (2 * h.sum()) for h in nudges]).T
            peer.predict()
            peer.x = following
        if not np.isnan(reading):
            peer.update(np.array([reading]), lambda _: np.array([[0.0, 1, 0, 0]]), lambda state: state[1:2])
    assert belief.mean == pytest.approx(peer.x, rel=1e-5)
    scales = np.sqrt(np.outer(np.diag(peer.P), np.diag(peer.P)))
    assert belief.covariance / scales == pytest.approx(peer.P / scales, abs=1e-4)


def test_a_full_p0_is_the_starting_covariance():
    design, matrix = design_of(), np.array([[0.04, -0.03], [-0.03, 0.09]])
    tuning = design.tuning.changed(initial_covariance_entries(matrix, ["biomass", "do"]))
    assert design.estimator.start(tuning).covariance == pytest.approx(matrix)


def test_scaling_all_variances_alike_leaves_the_estimate():
    design = design_of(**ADAPTED)
    frames, means = frames_of([200, 0], simulate(design, 5)[0]["do"][:, None]), []
    for factor in (1, 1000):
        scaled = {key: value * factor for key, value in design.tuning.items() if key.split(".")[0] in ("P0", "Q", "R")}
        tuning = design.tuning.changed(scaled | {"outliers.threshold": 0})
        means.append(design.estimator.run(design.estimator.start(tuning), frames, tuning)[0].mean)
    assert means[0] == pytest.approx(means[1], rel=1e-9)


variances = st.one_of(st.just(0.0), st.floats(-14, 8).map(lambda power: 10**power))


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {f"{group}.{name}": variances for group in ("P0", "Q") for name in ("biomass", "do", "ro_max")}
    ),
    st.floats(-14, 8),
    st.floats(0, 1),
    st.integers(0, 2**32),
)
def test_the_covariance_stays_valid_under_gaps_outliers_and_extreme_tuning(changes, noise, gain, seed):
    design, random = design_of(**ADAPTED), np.random.default_rng(seed)
    estimator, tuning = design.estimator, design.tuning.changed(changes | {"R.do": 10**noise, "gain.ro_max": gain})
    readings = random.choice([7.0, np.nan, 0, 90], (40, 1), p=[0.6, 0.3, 0.05, 0.05]) + random.uniform(0, 0.3, (40, 1))
    frames, belief = frames_of([200, 0], readings), estimator.start(tuning)
    for row in range(0, 40, 4):
        belief, results = estimator.run(belief, frames[row : row + 4], tuning)
        deviations = np.sqrt(np.diag(belief.covariance)) + 1e-150
        assert (belief.covariance == belief.covariance.T).all()
        assert np.linalg.eigvalsh(belief.covariance / np.outer(deviations, deviations))[0] > -1e-6
        assert (belief.mean >= 0).all()
        assert np.isfinite(results.value[~results.failed]).all()


@pytest.fixture(scope="module")
def batches():
    return [simulate(design_of(), 100, seed) for seed in range(5)]


@pytest.mark.parametrize(
    ("case", "alone", "limit"), [("starts 0.3 g/L too high", 1.24, 0.02), ("the same, adapted", 0.18, 0.04)]
)
def test_the_tank_is_estimated_from_a_wrong_start_and_with_wrong_parameters(batches, case, alone, limit):
    filtered, unfiltered, _ = zip(*(tank.score(tank.CASES[case], *batch) for batch in batches), strict=True)
    assert unfiltered[0] == pytest.approx(alone, abs=0.01)
    assert max(filtered) < limit


def test_a_wrong_model_turns_uncertain_and_a_right_one_never_does(batches):
    for batch in batches:
        assert not tank.score(tank.CASES["right model"], *batch)[2].any()
        quality = tank.score(tank.CASES["two wrong parameters"], *batch)[2]
        assert quality[30 * 60 :].all()


def test_the_full_raceway_finds_its_biomass_by_the_second_noon():
    error, _, doubted = raceway.score({}, {}, seed=0, cells=100, hours=38)
    assert error < 0.05
    assert doubted == 0
