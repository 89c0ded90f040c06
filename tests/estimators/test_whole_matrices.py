"""A mid-sized model's filter works on whole matrices, and must give what the small ones' scalars do."""

import numpy as np
import pytest

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.kalman import dense as compiled
from opcua_softsensor.modelling.adapt import adapt
from tests.support.kalman import frames_of, pendulum, process_of, run
from validation.rigs.tuning import tuning_of


@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_whole_matrices_give_what_scalars_do(name, monkeypatch):
    process = adapt(process_of(pendulum), ["friction"])
    readings = np.sin(0.8 * np.cos(np.arange(80) / 3))[:, None] + np.random.default_rng(0).normal(0, 0.1, (80, 1))
    frames, found = frames_of([0.2], readings, cycle=600_000), []
    for most in (12, 0):
        monkeypatch.setattr(compiled, "_MOST_SCALAR_STATES", most)
        estimator = build_estimator(name, process, {})
        tuning = tuning_of(estimator)
        belief, filtered = run(estimator, frames)
        smoothed = estimator.smooth(estimator.start(tuning), frames, {}, tuning)
        assert belief.memory["substeps"][0] > 1
        found.append([filtered.value, filtered.sd, smoothed.value, smoothed.sd])
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-11)
