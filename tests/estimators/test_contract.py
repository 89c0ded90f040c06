"""What the engine relies on, checked for every built-in model under every estimator that suits it."""

from copy import deepcopy
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.input_filter import filter_inputs
from opcua_softsensor.estimators.interface import Forecaster, Frames, Jump, Results, Sample, Smoother
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.probe import with_probe
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import BUILT_IN, load_process
from opcua_softsensor.times import HOUR, MINUTE
from validation.rigs.tuning import tuning_of

COUNT = 80
SMALL = {"raceway": {"cells": 4}, "gluconic-tube": {"nodes": 11}}
CASES = [
    *((model, name, False) for model in BUILT_IN for name in ("ekf", "ukf")),
    ("droop-lipid", "interval", False),
    ("gluconic-tube", "invariant", False),
    ("aerobic-tank", "invariant", False),
    ("stirred-tank", "ukf", True),
    ("raceway", "ekf", True),
    ("droop-lipid", "interval", True),
    ("aerobic-tank", "invariant", True),
]


def simulate(process):
    """Uneven frames with wandering inputs, and readings that are noisy, aged, missing and once far out."""
    random, system = np.random.default_rng(7), System(process)
    usual = [entry.default or 0.8 * entry.span[0] + 0.2 * entry.span[1] for entry in process.inputs]
    inputs = usual * random.uniform(0.98, 1.02, (COUNT, len(usual)))
    lengths = np.full(COUNT, MINUTE)
    lengths[[30, 50]] = 7 * MINUTE, 1500
    state, parameters = system.per_entry(entry.initial for entry in process.states), system.parameter_vector({})
    integrator, readings = Integrator(system), []
    for row in range(COUNT):
        if row:
            state = integrator.advance(state, inputs[row - 1], inputs[row], parameters, lengths[row] / HOUR)
        readings.append(system.observe(state, inputs[row], parameters)[0])
    readings = readings * random.uniform(0.998, 1.002, np.shape(readings))
    readings[40, :1] *= 3
    readings[1:][random.random(readings[1:].shape) < 0.2] = readings[60:66] = np.nan
    ages = random.integers(0, 1500, readings.shape) * 40 % lengths[:, None]
    ages[:20] = 0
    return Frames(
        1_700_000_040_000 + np.cumsum(lengths), inputs, 0.999 * inputs, 1.001 * inputs, inputs, readings, ages
    )


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{case[0]}-{case[1]}{'-wrapped' * case[2]}")
def case(request):
    model, name, wrapped = request.param
    process = load_process(model, SMALL.get(model))
    frames = simulate(process)
    if wrapped and name in ("ekf", "ukf"):
        process = with_probe(process, process.measurements[0].name, lag=0.05, drift=0.01)
    estimator = filter_inputs(build_estimator(name, process), [process.inputs[0].name] * wrapped)
    tuning = tuning_of(estimator)
    belief, results = estimator.run(estimator.start(tuning), frames, tuning)
    return SimpleNamespace(name=name, estimator=estimator, tuning=tuning, frames=frames, belief=belief, results=results)


def assert_same(arrays, expected, exactly=True):
    assert arrays.keys() == expected.keys()
    for name, array in arrays.items():
        if exactly or array.dtype != float:
            assert_array_equal(array, expected[name], err_msg=name)
        else:
            assert_allclose(array, expected[name], rtol=1e-13, atol=1e-14, err_msg=name)


def contents(belief):
    return {"time": np.array(belief.time), "mean": belief.mean, "covariance": belief.covariance, **belief.memory}


def assert_sound(results, estimator):
    assert not results.failed.any()
    assert results.value.shape == (len(results), len(estimator.estimates))
    assert np.isfinite([results.value, results.sd, results.lower, results.upper]).all()
    assert (results.sd >= 0).all()
    assert ((results.lower <= results.value) & (results.value <= results.upper)).all()


def test_every_default_estimator_is_covered():
    assert {(model, load_process(model, SMALL.get(model)).estimator, False) for model in BUILT_IN} <= set(CASES)


def test_declarations_are_consistent(case):
    estimator = case.estimator
    for names in ([entry.key for entry in estimator.tunables], [entry.name for entry in estimator.estimates]):
        assert len(set(names)) == len(names)
    for entry in estimator.tunables:
        entry.check(entry.default)
    assert {entry.name for entry in estimator.laboratory} <= {entry.name for entry in estimator.estimates}
    assert case.belief.mean.shape == (len(estimator.state_names),)
    assert case.belief.time == case.frames.times[-1]


def test_results_are_finite_and_possible(case):
    assert_sound(case.results, case.estimator)
    for column, estimate in enumerate(case.estimator.estimates):
        values = case.results.value[:, column]
        assert estimate.minimum - 1e-12 <= values.min() <= values.max() <= estimate.maximum + 1e-12, estimate.name
    covariance = case.belief.covariance
    assert_array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance).min(initial=0) >= -1e-9 * np.abs(covariance).max(initial=0)


@pytest.mark.parametrize("cuts", [range(COUNT + 1), [0, 1, 10, 11, 41, 62, COUNT]], ids=["single", "uneven"])
def test_blocks_change_no_result_and_nothing_given_is_changed(case, cuts):
    belief, parts, kept, frames = case.estimator.start(case.tuning), [], [], deepcopy(case.frames)
    for start, stop in pairwise(cuts):
        kept.append((belief, deepcopy(belief)))
        belief, results = case.estimator.run(belief, frames[start:stop], case.tuning)
        parts.append(results)
    exactly = case.name != "invariant"  # on the tube, it agrees only to rounding
    assert_same(vars(Results.join(parts)), vars(case.results), exactly)
    assert_same(contents(belief), contents(case.belief), exactly)
    assert_same(vars(frames), vars(case.frames))
    for given, copy in kept:
        assert_same(contents(given), contents(copy))


def test_entries_leave_their_belief_alone_and_give_one_that_runs_on(case):
    estimator, tuning = case.estimator, case.tuning
    belief, results = estimator.run(estimator.start(tuning), case.frames[:70], tuning)
    before, names = deepcopy(belief), [entry.name for entry in estimator.estimates]
    entries = [Jump(event.name, np.clip(1, event.minimum, event.maximum)) for event in estimator.events]
    entries += [Sample({lab.name: 1.01 * results.value[-1, names.index(lab.name)]}) for lab in estimator.laboratory[:3]]
    for entry in entries:
        after, comparisons = estimator.enter(belief, entry, tuning)
        assert [comparison.name for comparison in comparisons] == list(getattr(entry, "values", ()))
        assert after.time == belief.time
        assert_sound(estimator.describe(after, tuning), estimator)
        assert_sound(estimator.run(after, case.frames[70:72], tuning)[1], estimator)
    assert_same(contents(belief), contents(before))


def test_smoothing_and_forecasting_fit_the_results(case):
    estimator, results = case.estimator, case.results
    if isinstance(estimator, Smoother):
        smoothed = estimator.smooth(estimator.start(case.tuning), case.frames, {}, case.tuning)
        assert len(smoothed) == COUNT
        assert_sound(smoothed, estimator)
    if isinstance(estimator, Forecaster):
        forecasts = estimator.forecast(results.states, case.frames, 3, case.tuning)
        assert forecasts.shape == results.predicted.shape
        assert np.isfinite(forecasts[:-3]).all()
        assert np.isnan(forecasts[-3:]).all()
    else:
        assert results.states.shape == (COUNT, 0)
