"""The examples of the Kalman models, on their stand-in plants and on real runs."""

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor, table
from tests.support.models import rms
from validation import fumaric, yeast

EKF = ["--set", 'reactors.Fermenter.estimator="ekf"']  # several times quicker than the UKF on this model
EXACT_CURVE = ["--set", 'reactors.PBR1.uncertainty="declared"']  # the stand-in plant has the configured probe curve


@pytest.mark.parametrize(
    ("example", "hours", "options", "limits"),
    [
        ("light-probe", 100, EXACT_CURVE, {"biomass": 0.015, "growth_rate": 0.015, "phosphate": 1.5}),
        ("yeast", 24, [], {"biomass": 0.8}),
        ("fumaric-acid", 40, EKF, {"glucose": 0.05, "fumaric_acid": 0.15, "ph": 0.1}),
        ("fumaric-run", 100, EKF, {"glucose": 0.13, "fumaric_acid": 0.36, "ethanol": 0.115}),
    ],
)
def test_an_example_follows_a_plant_that_differs_from_it(tmp_path, example, hours, options, limits):
    config, (log, samples, out) = EXAMPLES / f"{example}.toml", (tmp_path / f"{name}.csv" for name in "abc")
    softsensor("simulate", config, "--hours", hours, "--seed", 1, "--out", log, "--samples-out", samples, *options)
    softsensor("replay", config, log, "--samples", samples, "--out", out, *options)
    truth, estimates = table(log), table(out)
    assert (estimates["health"] == 0).mean() > 0.99
    for name, limit in limits.items():
        assert rms((estimates[name] - truth[f"true_{name}"]).to_numpy()) < limit, name


def test_ph_is_neither_used_nor_shown_without_the_real_base_flow():
    path, ekf = EXAMPLES / "fumaric-run.toml", EKF[1]
    assert "ph" not in [estimate.name for estimate in Configuration(path, [ekf]).design().estimator.estimates]
    with pytest.raises(InputError, match="base_feed"):
        Configuration(path, [ekf, "reactors.Fermenter.signals.ph={}"]).design()


@pytest.mark.parametrize("estimator", ["ekf", "ukf"])
def test_the_real_fumaric_run_meets_its_targets(real_data, estimator):
    rows = fumaric.real_rows(real_data, [estimator])
    assert [row for row in rows if not row.met] == []
    assert [row.baseline for row in rows[:3]] == pytest.approx([0.137, 0.277, 0.144], abs=1e-3)
    assert all(row.figure < row.baseline for row in rows[:3])


def test_the_real_yeast_runs_meet_their_targets(real_data):
    rows = yeast.rows(real_data, remaking=False)
    assert [row.met for row in rows if row.target] == [True] * 3
