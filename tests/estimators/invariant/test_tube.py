from dataclasses import replace

import numpy as np
import pytest

from opcua_softsensor.errors import SettingError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Jump, Results, Sample
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import HOUR
from validation.rigs import tube
from validation.rigs.tuning import tuning_of

ZERO_START = {f"x0.{name}": 0 for name in tube.SPECIES}
OFFSET = 0.002 * tube.SATURATION


@pytest.fixture(scope="module")
def observer():
    return build_estimator("invariant", load_process("gluconic-tube"))


@pytest.fixture(scope="module")
def run():
    return tube.run_tube(tube.UNSEEN_INLET, 700)


def outcome(observer, run, readings, changes=None, samples=None):
    tuning = tuning_of(observer, ZERO_START | (changes or {}))
    belief, results = tube.observe(observer, tube.frames_of(run, readings), tuning, samples)
    return tube.profile_errors(observer, belief, tuning, run.fields[-1]), results


def test_all_fields_converge_from_zero(observer, run):
    errors, results = outcome(observer, run, run.readings())
    assert errors.max() < 0.2
    assert set(results.reason) == {None}
    assert np.isnan(results.innovation_sd).all()


@pytest.mark.parametrize("kinetics", [tube.haldane, tube.contois])
def test_the_plants_kinetics_do_not_matter(observer, kinetics):
    run = tube.run_tube(tube.UNSEEN_INLET, 700, kinetics=kinetics)
    errors, results = outcome(observer, run, run.readings())
    assert errors.max() < 2
    assert not tube.misses(results, run)


def test_kinetic_parameters_move_no_estimate(observer, run):
    other = {"parameters.mu_max": 1, "parameters.k_glucose": 0.5, "parameters.k_oxygen": 4}
    first, second = (outcome(observer, run, run.readings(), changes)[1] for changes in ({}, other))
    np.testing.assert_array_equal(first.value, second.value)


def test_bounds_hold_an_offset_only_if_it_is_stated(observer, run):
    errors, results = outcome(observer, run, run.readings() + OFFSET)
    assert errors[0] == pytest.approx(62, abs=3)
    assert not tube.misses(results, run)
    understated = {f"bound.do_{number}": 0.0005 for number in range(1, 5)}
    assert tube.misses(outcome(observer, run, run.readings() + OFFSET, understated)[1], run)


def test_daily_results_correct_an_offset(observer, run):
    samples = tube.daily_biomass(run, np.random.default_rng(0))
    errors, results = outcome(observer, run, run.readings() + OFFSET, samples=samples)
    assert errors[0] < 3
    assert not tube.misses(results, run)
    assert results.upper[-1, 0] - results.lower[-1, 0] < 0.12
    assert results.value[-1, 4:].mean() == pytest.approx(OFFSET, rel=0.25)


@pytest.mark.parametrize("laboratory", [False, True])
def test_bounds_hold_through_errors_at_their_limits_and_outages(observer, run, laboratory):
    random = np.random.default_rng(2)
    for _ in range(4):
        results = tube.random_trial(observer, run, random, laboratory=laboratory)
        truth = run.fields[:, :3, -1]
        assert ((results.lower[:, :3] <= truth) & (truth <= results.upper[:, :3])).all()


def test_the_published_deviation_matches_the_scatter_from_noise(observer, run):
    exact = {f"bound.do_{n}": 0 for n in range(1, 5)} | {f"Q.do_{n}_offset": 0 for n in range(1, 5)}
    noisy = exact | {f"R.do_{n}": 0.05**2 for n in range(1, 5)}
    random, clean = np.random.default_rng(3), outcome(observer, run, run.readings(), exact)[1]
    trials = [outcome(observer, run, random.normal(run.readings(), 0.05), noisy)[1] for _ in range(20)]
    scatter = np.std([(trial.value - clean.value)[800:, 2] for trial in trials])
    assert trials[0].sd[-1, 2] == pytest.approx(scatter, rel=0.35)


def test_a_lost_sensor_is_left_out(observer, run):
    readings = run.readings()
    readings[100:, 0] = np.nan
    errors, results = outcome(observer, run, readings)
    assert errors.max() < 1
    unseen = run.readings()[200:, 0]
    assert np.std(results.predicted[200:, 0] - unseen) < 0.05 * np.std(unseen)
    assert set(results.reason) == {None}


@pytest.mark.parametrize("sensor", range(4))
def test_a_sensor_that_fails_low_is_rejected_and_then_doubted(observer, run, sensor):
    readings = run.readings()
    readings[1000:, sensor] = 4
    results = outcome(observer, run, readings)[1]
    assert np.argwhere(results.rejected).tolist() == [[row, sensor] for row in (1000, 1001, 1002)]
    assert not tube.misses(results[:1003], replace(run, fields=run.fields[:1003]))
    assert "sensors disagree" in results.reason[1003]


def test_silence_is_doubted_and_widens_the_bounds(observer, run):
    readings = run.readings()
    readings[1300:1340] = np.nan
    silent, heard = (outcome(observer, run, each)[1] for each in (readings, run.readings()))
    assert np.flatnonzero(silent.reason).tolist() == list(range(1304, 1340))
    assert "no recent reading" in silent.reason[1320]
    assert silent.upper[1345, 0] > heard.upper[1345, 0] + 0.5


def test_readings_count_at_their_own_times_whatever_the_cycle(observer):
    run = tube.run_tube(tube.UNSEEN_INLET, 90, every=0.1)
    rows = np.arange(len(run.hours))[:, None]
    read = (rows % 5 == np.arange(1, 5) % 5) | (rows == 0)
    fine = tube.frames_of(run, np.where(read, run.readings(), np.nan))
    ends = np.arange(0, len(fine), 5)
    sources = np.maximum(ends[:, None] - np.arange(4, 0, -1), 0)
    ages = (ends[:, None] - sources) * HOUR // 10
    coarse = replace(fine[ends], measurements=run.readings()[sources, np.arange(4)], ages=ages)
    tuning = tuning_of(observer)
    by_fine, by_coarse = (tube.observe(observer, frames, tuning)[1] for frames in (fine, coarse))
    np.testing.assert_allclose(by_fine.value[ends], by_coarse.value, atol=1e-8)


def test_results_do_not_depend_on_blocks(observer, run):
    random = np.random.default_rng(4)
    readings = run.readings() + random.normal(0, 0.01, (len(run.hours), 4))
    readings[random.random(readings.shape) < 0.5] = np.nan
    readings[:3] = readings[150:170] = np.nan
    frames = replace(tube.frames_of(run, readings), ages=random.integers(0, HOUR // 2, readings.shape))[:400]
    tuning = tuning_of(observer)
    whole_belief, whole = observer.run(observer.start(tuning), frames, tuning)
    belief, parts = observer.start(tuning), []
    for row in range(len(frames)):
        belief, part = observer.run(belief, frames[row : row + 1], tuning)
        parts.append(part)
    joined = Results.join(parts)
    for name in ("value", "sd", "lower", "upper", "predicted"):
        np.testing.assert_allclose(getattr(joined, name), getattr(whole, name), rtol=1e-9, atol=1e-10)
    assert joined.reason.tolist() == whole.reason.tolist()
    np.testing.assert_allclose(belief.covariance, whole_belief.covariance, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(observer.describe(belief, tuning).upper, whole.upper[-1:])


def test_a_belief_is_never_changed_in_place(observer, run):
    tuning, frames = tuning_of(observer), tube.frames_of(run, run.readings())
    for belief in (observer.start(tuning), observer.run(observer.start(tuning), frames[:50], tuning)[0]):
        for array in belief.memory.values():
            array.flags.writeable = False
        assert not observer.run(belief, frames[50:60], tuning)[1].failed.any()
    for entry in (Sample({"biomass": 0.3}), Jump("do_2_recalibrated", 0)):
        observer.enter(belief, entry, tuning)


def test_few_modes_lose_the_glucose_profile_but_not_the_bounds(run):
    modes = {"biomass": 8, "gluconic_acid": 4, "glucose": 3}
    reduced = build_estimator("invariant", load_process("gluconic-tube"), {"modes": modes})
    errors, results = outcome(reduced, run, run.readings())
    assert errors[0] < 0.2
    assert errors[1] == pytest.approx(38, abs=3)
    assert not tube.misses(results, run)


def test_a_new_velocity_keeps_the_profiles_and_an_impossible_one_fails(observer, run):
    tuning, frames = tuning_of(observer), tube.frames_of(run, run.readings())
    belief, _ = observer.run(observer.start(tuning), frames[:200], tuning)
    before = observer.profiles(belief, tuning)["gluconic_acid"]
    after = observer.profiles(belief, tuning.changed({"parameters.velocity": 0.02}))["gluconic_acid"]
    np.testing.assert_allclose(after, before, atol=0.01)

    belief, results = observer.run(belief, frames[200:202], tuning.changed({"parameters.velocity": 1}))
    assert results.failed.all()
    assert "Peclet" in results.reason[0]
    results = observer.run(belief, frames[202:], tuning)[1]
    assert results.value[-1, :3] == pytest.approx(run.fields[-1, :3, -1], abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"modes": 0},
        {"modes": 62},
        {"modes": True},
        {"modes": {"glucos": 3}},
        {"mode": 3},
        {"oxygen_modes": 5},
        {"oxygen_shapes": [[1, 2], [3]]},
        {"oxygen_shapes": [[0, 0]]},
        {"oxygen_shapes": "file.csv"},
    ],
)
def test_bad_options_name_their_key(observer, options):
    with pytest.raises(SettingError, match=f"estimator_options.{next(iter(options))}"):
        build_estimator("invariant", observer.process, options)
