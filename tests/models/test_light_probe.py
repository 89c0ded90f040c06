from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.scenario import scenario_of
from tests.support.kalman import frames_of, run
from tests.support.models import Vessel, column, rms
from validation.rigs.tuning import tuning_of

# Li (2002), appendix: a batch of Dunaliella salina under 200 umol/m2/s, and the probe's calibration.
HOURS = np.array([0, 5, 8.5, 20, 24, 27, 31.5, 43.5, 48])
BIOMASS = np.array([0.0808, 0.1014, 0.1312, 0.3283, 0.4566, 0.5417, 0.6806, 1.0493, 1.106])
PHOSPHATE = np.array([33.9495, 33.8389, 33.0644, 30.6304, 29.0815, 28.4176, 26.6474, 22.8857, 21.6687])
CALIBRATION = {0.103514: 466, 0.190721: 354, 0.34032: 262, 0.57429: 205, 0.82244: 162, 1.032304: 136, 1.24784: 113}
ROWS = np.round(HOURS * 60).astype(int)
START = {"x0.biomass": BIOMASS[0]}


@cache
def estimator_for(name, *adapted):
    return build_estimator(name, adapt(load_process("light-probe"), adapted))


def synthetic_frames(seed):
    """The thesis does not print its probe signal, so this one is made from the measured biomass."""
    power = np.interp(np.arange(ROWS[-1] + 1), ROWS, BIOMASS) ** 0.925
    signal = 200 * 0.7487 * (1 - np.exp(-3.873 * power)) / power
    return frames_of([200, 0], np.random.default_rng(seed).normal(signal, 11.4)[:, None])


@pytest.mark.parametrize(("name", "seed"), [("ekf", 0), ("ekf", 1), ("ekf", 2), ("ukf", 0)])
def test_it_follows_the_thesis_batch_from_a_synthetic_signal(name, seed):
    estimator = estimator_for(name)
    results = run(estimator, synthetic_frames(seed), START)[1]
    assert not results.failed.any()
    assert rms(column(estimator, results.value, "biomass")[ROWS] - BIOMASS) <= 0.015


def test_phosphate_runs_low_without_laboratory_results():
    estimator = estimator_for("ekf")
    results = run(estimator, synthetic_frames(0), START)[1]
    assert column(estimator, results.value, "phosphate")[-1] == pytest.approx(16.8, abs=0.3)


@pytest.mark.parametrize("adapted", [(), ("phosphate_uptake",)])
def test_laboratory_results_correct_phosphate_and_leave_biomass(adapted):
    estimator, frames = estimator_for("ekf", *adapted), synthetic_frames(0)
    tuning = tuning_of(estimator, START)
    belief, errors = estimator.start(tuning), []
    for first, last, phosphate, biomass in zip([0, *ROWS[:-1] + 1], ROWS, PHOSPHATE, BIOMASS, strict=True):
        belief = estimator.run(belief, frames[first : last + 1], tuning)[0]
        belief, (comparison,) = estimator.enter(belief, Sample({"phosphate": phosphate}), tuning)
        errors.append([comparison.predicted - phosphate, belief.mean[0] - biomass])
    uncorrected = column(estimator, run(estimator, frames, START)[1].value, "phosphate")[ROWS] - PHOSPHATE
    assert rms(np.array(errors)[:, 0]) < rms(uncorrected)
    assert column(estimator, estimator.describe(belief, tuning).value, "phosphate") == pytest.approx(21.67, abs=0.1)
    assert rms(np.array(errors)[:, 1]) <= 0.015


def test_the_probe_says_nothing_in_the_dark():
    estimator, frames = estimator_for("ekf"), frames_of([0, 0], np.random.default_rng(0).normal(0, 11.4, (300, 1)))
    with_probe, without = (
        run(estimator, frames)[1],
        run(estimator, replace(frames, measurements=np.full((300, 1), np.nan)))[1],
    )
    assert with_probe.value == pytest.approx(without.value)
    assert with_probe.sd == pytest.approx(without.sd)


def test_the_curve_lies_close_above_the_calibration_points():
    ratios = [
        Vessel("light-probe", irradiance=200, biomass=biomass).reading("local_irradiance") / reading
        for biomass, reading in CALIBRATION.items()
    ]
    assert (min(ratios), max(ratios)) == pytest.approx((0.99, 1.18), abs=0.015)


@pytest.mark.parametrize(
    ("light", "growth", "slope"),
    [(450, 0.119, 0), (260, 0.119, 0), (230, 0.119, -0.001), (200, 0.119, -0.002), (50, 0.02975, -0.0005), (0, 0, 0)],
)
def test_the_starting_light_sets_the_starting_growth(light, growth, slope):
    start = {state.name: state.initial for state in load_process("light-probe", {"starting_irradiance": light}).states}
    assert (start["growth_rate"], start["growth_slope"]) == pytest.approx((growth, slope))


def test_it_integrates_as_radau_does():
    def rates(_, state):
        x, mu, g, oxygen, s = state
        uptake = mu / 10000 + 0.8444 * s / (5.1 + s)
        return [mu * x, g, -1e-4 * mu, (1147.36 * mu - 7.3075) * x + 13.5 * (5.376 - oxygen), -uptake * x]

    expected = solve_ivp(rates, (0, 30), [0.1, 0.119, -0.002, 5.376, 33.95], method="Radau", rtol=1e-9, atol=1e-11)
    assert Vessel("light-probe", irradiance=200).wait(30, steps=30).x[[0, 1, 2, 4, 5]] == pytest.approx(
        expected.y[:, -1], rel=1e-5
    )


def test_events_move_what_mixes_and_not_the_growth_rate():
    tank = Vessel("light-probe", irradiance=200, biomass=1, phosphate=10, feed_phosphate=30).enter("harvest", 50)
    assert (tank["biomass"], tank["phosphate"], tank["growth_rate"]) == pytest.approx((0.5, 20, 0.119))
    assert tank.enter("dose", 5)["phosphate"] == pytest.approx(25)


def test_the_examples_plant_stays_in_the_probes_range():
    start = scenario_of(Configuration(EXAMPLES / "light-probe.toml").design()).start
    tank = Vessel("light-probe", irradiance=200, **start)
    biomass = [tank.wait(4)["biomass"] for _ in range(150)]
    assert 0.09 < min(biomass) < max(biomass) < 1.3
