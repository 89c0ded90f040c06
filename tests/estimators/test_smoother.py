import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Assignment, Jump, Sample
from opcua_softsensor.estimators.kalman import smoother
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.models.catalog import load_process
from tests.support.kalman import (
    Exact,
    cart,
    cart_frames,
    estimator_of,
    fenced_cart,
    frames_of,
    pendulum,
    process_of,
    spring,
    stepping_cart,
)
from validation.rigs.tuning import tuning_of

both = pytest.mark.parametrize("name", ["ekf", "ukf"])
ENTRIES = {
    0: [Sample({"ahead": 4})],
    11: [Sample({"ahead": 5}), Jump("brake", 0.5), Sample({"ahead": 3})],
    12: [Assignment("speed", 1)],
    29: [Jump("brake", 1), Sample({"ahead": 2})],
}


def smooth(estimator, frames, entries=None, changes=None):
    tuning = tuning_of(estimator, changes)
    return estimator.smooth(estimator.start(tuning), frames, entries or {}, tuning)


@both
@pytest.mark.parametrize(
    ("build", "aged", "tolerance"), [(cart, True, 1e-8), (stepping_cart, False, 1e-8), (spring, False, 5e-3)]
)
def test_equals_the_exact_smoother_with_entries_in_between(name, build, aged, tolerance):
    frames, exact = cart_frames(aged=aged), Exact(build)
    # An assignment shifts the estimate by what the filter is short of it, so the filter's mean is the exact one's.
    for row in range(len(frames)):
        exact.frame(frames, row)
        for entry in ENTRIES.get(row, ()):
            if isinstance(entry, Sample):
                exact.read(np.array([1, 2]), entry.values["ahead"], 0.5)
            elif isinstance(entry, Jump):
                exact.move(np.array([[1, 0], [0.1, 1 - entry.amount]]), 0, np.diag([0, 0.2]))
            else:
                exact.move(np.eye(2), [0, entry.value - exact.means[-1]], 0)
        exact.mark()
    results = smooth(estimator_of(name, build), frames, ENTRIES, {"lab_R.ahead": 0.5, "outliers.threshold": 0})
    means, sds = exact.smoothed()
    assert_allclose(results.value[:, :2], means, atol=tolerance, rtol=0)
    assert_allclose(results.sd[:, :2], sds, rtol=tolerance)


@both
def test_checkpoints_do_not_change_the_result(name, monkeypatch):
    estimator, frames = estimator_of(name, cart), cart_frames(aged=True)
    whole = smooth(estimator, frames, ENTRIES)
    monkeypatch.setattr(smoother, "STRETCH_BYTES", 200)
    monkeypatch.setattr(smoother, "CHECKPOINT_BYTES", 200)
    parts = smooth(estimator, frames, ENTRIES)
    assert_allclose([parts.value, parts.sd], [whole.value, whole.sd], rtol=1e-11)
    assert_array_equal(parts.predicted, whole.predicted)


def test_a_raceway_is_smoothed_in_bounded_memory(monkeypatch):
    monkeypatch.setenv("SOFTSENSOR_MACHINE_CODE", "0")  # compiling takes memory of its own
    estimator = build_estimator("ekf", load_process("raceway", {"cells": 10}))
    readings = np.random.default_rng(0).normal([120] * 3 + [8.1] * 3, [5] * 3 + [0.1] * 3, (200, 6))
    inputs = np.array([[entry.default or 0 for entry in estimator.process.inputs]] * 200, float)
    inputs[:, 0], inputs[:, -1] = 300, np.linspace(20, 25, 200)
    frames, tuning = frames_of(inputs, readings), tuning_of(estimator)
    belief, filtered = estimator.run(estimator.start(tuning), frames, tuning)
    monkeypatch.setattr(smoother, "STRETCH_BYTES", 4 * belief.covariance.nbytes)
    monkeypatch.setattr(smoother, "CHECKPOINT_BYTES", 10 * belief.covariance.nbytes)
    tracemalloc.start()
    smoothed = smooth(estimator, frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 120 * belief.covariance.nbytes  # keeping every step would take 600
    assert_allclose(smoothed.value[-1], filtered.value[-1], rtol=1e-12)
    assert (smoothed.sd[:, :3] <= filtered.sd[:, :3] * (1 + 1e-9)).all()
    assert smoothed.sd[0, 0] < filtered.sd[0, 0] / 2
    assert np.ptp(smoothed.value[:, 0]) < 0.05


@both
def test_smoothed_states_keep_their_bounds_and_known_states_stay_known(name):
    frames = frames_of([0], np.column_stack([np.linspace(-0.5, 1, 30), np.full(30, np.nan)]))
    results = smooth(estimator_of(name, fenced_cart), frames, changes={"P0.speed": 0, "Q.speed": 0})
    assert results.value[:, 0].min() >= 0
    assert_allclose(results.value[:, 1], 0.5)
    assert_allclose(results.sd[:, 1], 0, atol=1e-12)


@both
def test_a_failed_step_is_passed_over_and_a_frozen_parameter_stays(name):
    estimator = build_estimator(name, adapt(process_of(pendulum), ["friction"]))
    inputs = np.zeros((40, 1))
    inputs[20] = np.nan
    results = smooth(estimator, frames_of(inputs, np.full((40, 1), 0.5)), changes={"gain.friction": 0})
    assert np.flatnonzero(results.failed).tolist() == [20]
    assert np.isfinite(results.sd).all()
    assert_allclose(results.value[:, 2], 0.3)
