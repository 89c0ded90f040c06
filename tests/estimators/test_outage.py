from dataclasses import replace

import numpy as np
import pytest

from opcua_softsensor.estimators.interface import Sample
from tests.support.kalman import frames_of
from validation.rigs.reactors import column, design_of, replay, simulate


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


def test_the_smoother_carries_no_certainty_across_an_outage():
    """An exact result at the end leaves the time before the outage as it was, and without an outage it does not."""
    design = design_of(tuning={"x0": {"biomass": 1}, "P0": {"biomass": 1e-6}, "Q": {"biomass": 0}})
    tuning, entries = design.tuning.changed({"lab_R.biomass": 1e-12}), {1499: [Sample({"biomass": 1.1})]}
    whole = frames_of([0, 0], np.full((1500, 1), np.nan))
    broken = replace(whole, least_inputs=whole.least_inputs.copy())
    broken.least_inputs[10:1450, 0] = -np.inf
    start = design.estimator.start(tuning)
    across, plain = (design.estimator.smooth(start, frames, entries, tuning).value[:, 0] for frames in (broken, whole))
    assert across[[0, 1448, 1450]] == pytest.approx([1, 1, 1.1], abs=1e-4)
    assert plain[0] == pytest.approx(1.1, abs=1e-4)


def test_a_frozen_parameter_stays_known_to_the_smoother_after_an_outage():
    design = design_of(adapt=["mu_max"], tuning={"gain": {"mu_max": 0}})
    frames = frames_of([0, 0], np.full((100, 1), np.nan))
    frames = replace(frames, least_inputs=frames.least_inputs.copy())
    frames.least_inputs[10:90, 0] = -np.inf
    results = design.estimator.smooth(design.estimator.start(design.tuning), frames, {}, design.tuning)
    assert not results.sd[:, design.estimator.state_names.index("mu_max")].any()


def test_a_gap_in_a_log_leaves_no_narrow_band_around_a_wrong_biomass():
    design = design_of(simulation={"inputs": {"irradiance": {"daylight": 600}}, "start_hour": 8})
    columns, truth = simulate(design, 30)
    kept = np.r_[:240, 1080 : len(columns["time"])]  # the log stops at noon, so its light seems to last all night
    outcomes = replay(design, {name: values[kept] for name, values in columns.items()})
    errors = np.abs(column(design, outcomes, "biomass") - truth["biomass"])[1080:]
    assert (errors < 3 * column(design, outcomes, "biomass", "sd")[1080:]).all()
    assert errors.max() > 0.02


def test_blocks_change_nothing():
    np.testing.assert_array_equal(run(25, 1), run(25, 10_000))
    np.testing.assert_array_equal(run(25, 7), run(25, 10_000))
