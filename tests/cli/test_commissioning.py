import pytest
from typer.testing import CliRunner

from opcua_softsensor.cli import application
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import EXAMPLES

TANK = EXAMPLES / "stirred-tank.toml"


def run(*arguments):
    result = CliRunner().invoke(application(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"
    truth = "reactors.PBR1.simulation.parameters={do_sat=6, mu_max=0.119, ro_max=324.2}"
    run("simulate", TANK, "--hours", 6, "--out", path, "--set", truth)
    return path


def test_calibrate_scores_another_run_and_writes_its_result(log, tmp_path):
    runs = "--run", f"{log},x0.biomass=0.12", "--validate", f"{log},x0.biomass=0.12"
    printed = run("calibrate", TANK, *runs, "--fit", "do_sat=4:8", "--workers", 1, "--out", tmp_path / "new.toml")
    assert "held out" in printed
    assert Configuration(tmp_path / "new.toml").design().tuning["parameters.do_sat"] == pytest.approx(6, rel=0.03)


def test_tune_corrects_a_wrong_noise(log, tmp_path):
    wrong = "--set", "reactors.PBR1.tuning.R.do=6", "--set", "reactors.PBR1.parameters.do_sat=6", "--workers", 1
    assert "wider than they need be" in run("tune", TANK, log, "--check", *wrong)
    assert "The bands are honest" in run("tune", TANK, log, *wrong, "--out", tmp_path / "new.toml")
    assert Configuration(tmp_path / "new.toml").design().tuning["R.do"] == pytest.approx(0.06, rel=0.3)


def test_sensitivity_writes_its_findings_once(log, tmp_path):
    out = tmp_path / "new.toml"
    for config in (TANK, out):
        run("sensitivity", config, log, "--workers", 1, "--out", out)
    assert out.read_text().count("#| To calibrate: --fit ") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fit", "klaa"], "Did you mean 'kla'"),
        (["--fit", "Q.do"], "Give a --horizon"),
        (["--fit", "kla=9:2"], "LOW must be less"),
        (["--fit", "kla=-1:2"], "out of range"),
        (["--horizon", "90 s"], "whole number of cycles"),
        (["--hold-out", "nan"], "from 0 to 0.9"),
        (["--weight", "do=0"], "0 readings"),
        (["--coarse", "cells=10"], "unknown setting"),
    ],
)
def test_a_wrong_option_is_explained(log, options, message):
    with pytest.raises(InputError, match=message):
        run("calibrate", TANK, log, "--workers", 1, *options)
