"""The quick form of validation/probe_drift.py."""

import numpy as np
import pytest

from validation.probe_drift import PH_DRIFT, drifting_do, drifting_ph


def test_a_drifting_ph_probe_is_tracked_for_200_hours():
    scores = drifting_ph("ekf", seed=0)
    assert scores["failed frames"] == 0
    assert scores["raw RMS"] > 1.5
    assert scores["pH RMS, 2nd half"] < 0.05
    assert scores["final drift"] == pytest.approx(PH_DRIFT, rel=0.1)


def test_both_sensors_beat_either_alone_when_the_do_probe_drifts():
    runs = [drifting_do(seed) for seed in range(4)]
    oxygen, light, both = (np.mean([run[name] for run in runs]) for name in ("DO", "light", "both"))
    assert both < min(oxygen, light)
