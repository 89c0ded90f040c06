"""What `replay` says besides its table, and the tube's example from end to end."""

import pytest

from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor, table

TANK, TUBE = EXAMPLES / "stirred-tank.toml", EXAMPLES / "gluconic-tube.toml"


def simulated(folder, example, hours, *options):
    log, samples = folder / "log.csv", folder / "samples.csv"
    softsensor("simulate", example, "--hours", hours, "--out", log, "--samples-out", samples, *options)
    return log, samples


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    sampling = "--set", "reactors.PBR1.simulation.lab.biomass={every=2, delay=1, noise=0.015}"
    return simulated(tmp_path_factory.mktemp("tank"), TANK, 4, *sampling)


def test_samples_that_are_given_as_a_log_are_pointed_out(tank):
    assert "after --samples" in softsensor("replay", TANK, *tank)
    assert "after --samples" not in softsensor("replay", TANK, tank[0])


def test_a_probe_column_in_other_letters_is_not_taken_for_samples(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time [h],irradiance,dilution_rate,Biomass\n0,100,0,6\n0.02,100,0,6\n")
    assert "after --samples" not in softsensor("replay", TANK, log, "--set", "reactors.PBR1.signals.do.column=Biomass")


def test_forecasts_are_scored_without_a_file_to_write(tank):
    assert "No change" in softsensor("replay", TANK, tank[0], "--forecast", "1 h")


def test_the_tubes_example_is_near_the_truth_or_says_that_it_may_not_be(tmp_path):
    (log, samples), out = simulated(tmp_path, TUBE, 40), tmp_path / "out.csv"
    softsensor("replay", TUBE, log, "--samples", samples, "--out", out)
    truth, results = table(log), table(out)
    for name in ("biomass", "glucose", "gluconic_acid"):
        assert truth[f"true_{name}"].is_between(results[f"{name}_lower"], results[f"{name}_upper"]).all()
    assert (results["biomass"] - truth["true_biomass"]).abs().max() < 0.06
    assert results["health"].max() == 0

    vague = [f"--set=reactors.Tube.tuning.{key}" for key in ("x0.biomass=0", "x0_bound.biomass=0.5")]
    assert "Uncertain" in softsensor("replay", TUBE, log, *vague)
    softsensor("replay", TUBE, log, "--samples", samples, "--out", out, *vague)
    assert table(out)["health"].to_list() == [3 * (hours < 28) for hours in results["time"]]


def test_a_steady_probe_that_steps_once_is_rejected_briefly_and_never_frozen(tmp_path):
    log, config, out = (tmp_path / name for name in ("log.csv", "tank.toml", "out.csv"))
    log.write_text("\n".join(["time [min],do", *(f"{minute},{8 if minute < 30 else 7}" for minute in range(200))]))
    config.write_text('[reactors.Tank]\nmodel = "aerobic-tank"\nparameters.kla = 10\nsignals.do = {}')
    softsensor("replay", config, log, "--out", out)
    assert table(out)["health"].to_list() == [4 * (30 <= minute < 33) for minute in range(200)]
