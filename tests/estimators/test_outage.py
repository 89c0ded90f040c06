from dataclasses import replace

import numpy as np
import pytest

from tests.support.kalman import frames_of
from tests.support.reactors import design_of


def run(minutes_lost, size):
    """Biomass and its standard deviation at each minute, with no probe to correct them."""
    design = design_of(tuning={"x0": {"biomass": 1}, "P0": {"biomass": 1e-6}, "Q": {"biomass": 0}})
    frames = frames_of([0, 0], np.full((minutes_lost + 20, 1), np.nan))
    least = frames.least_inputs.copy()
    least[10 : 10 + minutes_lost, 0] = -np.inf
    frames, belief, rows = replace(frames, least_inputs=least), design.estimator.start(design.tuning), []
    for start in range(0, len(frames), size):
        belief, results = design.estimator.run(belief, frames[start : start + size], design.tuning)
        rows.append(results.sd[:, 0])
    return np.concatenate(rows)


@pytest.mark.parametrize(("minutes", "expected"), [(0, 0.001), (5, 0.001), (6, 0.001302), (360, 0.05), (3000, 0.2)])
def test_the_band_widens_with_the_outage_when_the_inputs_return(minutes, expected):
    sd = run(minutes, 10_000)
    assert sd[: 10 + minutes] == pytest.approx(0.001)
    assert sd[10 + minutes :] == pytest.approx(expected, rel=1e-3)


def test_blocks_change_nothing():
    np.testing.assert_array_equal(run(25, 1), run(25, 10_000))
    np.testing.assert_array_equal(run(25, 7), run(25, 10_000))
