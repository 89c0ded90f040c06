"""Wild readings, real shifts and lost inputs."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Jump, Results
from opcua_softsensor.models.catalog import load_process
from validation.rigs import tube
from validation.rigs.tuning import tuning_of

KNOWN_START = {f"x0_bound.{name}": 0 for name in ("biomass", "substrate", "product")}


@pytest.fixture(scope="module")
def tank():
    return build_estimator("invariant", load_process("aerobic-tank"))


@pytest.fixture(scope="module")
def run():
    """The feed pump stops for ten hours."""
    return tube.run_tank(((0, 0.03, 15), (20, 0, 15), (30, 0.03, 15)), 40)


def observe(tank, frames, changes=None, samples=None):
    tuning = tuning_of(tank, {"parameters.kla": 10} | KNOWN_START | (changes or {}))
    return tube.observe(tank, frames, tuning, samples)[1]


def frames_with(run, rows, change):
    readings = run.fields[:, 3].copy()
    readings[rows] += change
    return tube.frames_of(run, readings)


@pytest.mark.parametrize("change", [-4, 60])
@pytest.mark.parametrize("count", [1, 3])
def test_wild_readings_move_no_estimate(tank, run, change, count):
    rows = list(range(150, 150 + count))
    clean, results = observe(tank, frames_with(run, [], 0)), observe(tank, frames_with(run, rows, change))
    assert np.flatnonzero(results.rejected).tolist() == rows
    assert_allclose(results.value[:, :4], clean.value[:, :4], rtol=1e-3, atol=1e-3)
    assert set(results.reason) == {None}
    ungated = observe(tank, frames_with(run, rows, change), {"outliers.threshold": 0})
    assert not ungated.rejected.any()
    assert abs(ungated.value[160, 1] - clean.value[160, 1]) > 0.05


def test_a_wild_reading_in_the_tube_moves_no_estimate():
    observer, run = build_estimator("invariant", load_process("gluconic-tube")), tube.run_tube(((0, 15),), 40)
    readings = run.readings()
    readings[50, 2] = 8.0
    results = tube.observe(observer, tube.frames_of(run, readings), tuning_of(observer))[1]
    assert np.argwhere(results.rejected).tolist() == [[50, 2]]
    assert_allclose(results.value[:, 0], run.fields[:, 0, -1], rtol=0.01)


def test_a_lasting_shift_gets_through_and_counts_from_when_it_began(tank, run):
    frames = frames_with(run, slice(150, None), -2)
    results, ungated = observe(tank, frames), observe(tank, frames, {"outliers.threshold": 0})
    assert np.flatnonzero(results.rejected).tolist() == [150, 151, 152]
    assert_allclose(results.value[153:], ungated.value[153:], atol=2e-4)


def test_the_bounds_hold_what_rejected_readings_would_mean_if_they_were_true(tank, run):
    frames, exact = frames_with(run, [150, 151], -2), {"bound.do": 0, "R.do": 0, "Q.do_offset": 0}
    results, believed = observe(tank, frames, exact), observe(tank, frames, exact | {"outliers.threshold": 0}).value
    assert results.rejected.sum() == 2
    assert ((results.lower - 1e-9 <= believed) & (believed <= results.upper + 1e-9)).all()


def test_noise_that_r_understates_does_not_lock_the_sensor_out(tank, run):
    noise = np.random.default_rng(0).normal(0, 0.5, (len(run.hours), 1))
    noise[:50] = 0
    assert 0 < observe(tank, frames_with(run, slice(None), noise)).rejected.sum() < 12


def test_frequent_dips_are_the_process(tank, run):
    assert not observe(tank, frames_with(run, slice(50, None, 5), -2)).rejected[250:].any()


@pytest.mark.parametrize("event", [Jump("dose", 3), Jump("do_recalibrated", 0)])
def test_a_step_after_a_declared_event_is_believed_at_once(tank, run, event):
    tuning, frames = tuning_of(tank), frames_with(run, slice(150, None), -2)
    belief = tank.enter(tank.run(tank.start(tuning), frames[:150], tuning)[0], event, tuning)[0]
    assert not tank.run(belief, frames[150:], tuning)[1].rejected.any()


def without_the_pump_signal(frames):
    lost = ((np.arange(len(frames)) > 200) & (np.arange(len(frames)) <= 300))[:, None] & [True, False]
    held = np.where(lost, 0.03, frames.inputs)
    least, greatest = np.where(lost, -np.inf, held), np.where(lost, np.inf, held)
    return replace(frames, inputs=held, least_inputs=least, greatest_inputs=greatest, final_inputs=held)


def test_the_bounds_hold_after_a_pump_stopped_while_its_signal_was_lost(tank, run):
    results = observe(tank, without_the_pump_signal(frames_with(run, [], 0)))
    assert results.value[-1, 1] > run.fields[-1, 1, 0] + 1
    assert not tube.misses(results, run)


def test_blocks_change_nothing(tank, run):
    frames = without_the_pump_signal(frames_with(run, [100, 101, *range(250, 320)], -2))
    frames.measurements[[102, 103, 251]] = np.nan
    tuning = tuning_of(tank, {"parameters.kla": 10})
    belief, whole, parts = tank.start(tuning), tank.run(tank.start(tuning), frames, tuning)[1], []
    for row in range(len(frames)):
        belief, part = tank.run(belief, frames[row : row + 1], tuning)
        parts.append(part)
        assert_allclose(tank.describe(belief, tuning).upper, part.upper)
    for name in ("value", "sd", "lower", "upper", "rejected"):
        assert_allclose(getattr(Results.join(parts), name), getattr(whole, name), rtol=1e-10, atol=1e-12)


def test_a_belief_stored_without_the_gates_arrays_runs_on(tank, run):
    tuning, frames = tuning_of(tank), frames_with(run, [170], -4)
    belief = tank.run(tank.start(tuning), frames[:150], tuning)[0]
    stored = {name: array for name, array in belief.memory.items() if name not in ("scatter", "set_aside")}
    results, expected = (tank.run(one, frames[150:], tuning)[1] for one in (replace(belief, memory=stored), belief))
    assert_allclose(results.value, expected.value)
    assert np.flatnonzero(results.rejected).tolist() == [20]


def test_only_a_result_of_the_same_species_ends_a_contradiction(tank, run):
    samples = {100: {"biomass": 0.9}, 150: {"product": run.fields[150, 2, 0]}}
    results = observe(tank, frames_with(run, [], 0), {"x0_bound.biomass": 0.05, "x0_bound.product": 5}, samples)
    assert "laboratory result for biomass" in results.reason[-1]
