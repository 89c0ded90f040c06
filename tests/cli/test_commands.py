import shutil
import sys
from importlib.metadata import version

import numpy as np
import polars as pl
import pytest

from opcua_softsensor.cli import main
from opcua_softsensor.resources import EXAMPLES
from tests.support import commands
from validation.rigs.processes import free_endpoint


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    commands.softsensor("init", "stirred-tank", folder)
    outs = "--out", folder / "log.csv", "--samples-out", folder / "lab.csv"
    commands.softsensor("simulate", folder / "stirred-tank.toml", "--hours", 30, *outs)
    return folder


@pytest.fixture
def softsensor(files, tmp_path, monkeypatch, capsys):
    """Runs the command in the test's folder, and gives its exit status and all that it printed."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path, dirs_exist_ok=True))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["softsensor", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, "".join(capsys.readouterr())

    return run


def test_init_brings_a_model_file_along_and_overwrites_nothing(softsensor, tmp_path):
    assert softsensor("init", "yeast", "new/folder")[0] == 0
    assert softsensor("check", "new/folder/yeast.toml", "--offline")[0] == 0
    (tmp_path / "stirred-tank.toml").write_text("mine")
    assert softsensor("init", "stirred-tank")[0] == 2
    assert (tmp_path / "stirred-tank.toml").read_text() == "mine"


def test_models_shows_units_defaults_and_what_is_assumed(softsensor):
    status, text = softsensor("models", "raceway")
    assert status == 0
    assert ["alkalinity", "mol/m3", "8"] in [line.split()[:3] for line in text.splitlines()]
    assert "held constant (assumed)" in text


def test_a_seed_repeats_a_simulation(softsensor, tmp_path):
    for seed in (0, 1):
        softsensor("simulate", "stirred-tank.toml", "--hours", 30, "--seed", seed, "--out", f"{seed}.csv")
    assert (tmp_path / "log.csv").read_text() == (tmp_path / "0.csv").read_text() != (tmp_path / "1.csv").read_text()


def test_replay_writes_a_row_for_each_cycle_and_joins_files(softsensor, tmp_path):
    log = pl.read_csv("log.csv")
    log[:700].write_csv("a.csv")
    log[700:].write_csv("b.csv")
    assert softsensor("replay", "stirred-tank.toml", "log.csv", "--out", "whole.csv")[0] == 0
    assert softsensor("replay", "stirred-tank.toml", "b.csv", "a.csv", "--out", "parts.csv")[0] == 0
    whole = pl.read_csv("whole.csv")
    assert whole.equals(pl.read_csv("parts.csv"))
    assert whole.columns[:5] == ["time [h]", *(f"biomass{end} [g/L]" for end in ("", "_sd", "_lower", "_upper"))]
    assert (whole.columns[-1], len(whole)) == ("health", 1801)
    assert whole["biomass [g/L]"][-1] == pytest.approx(log["true_biomass [g/L]"][-1], rel=0.1)


def test_a_result_shows_from_the_row_at_which_it_is_received(softsensor, tmp_path):
    (tmp_path / "lab.csv").write_text("time [h],biomass [mg/L],note\n0,100,\n5,300,\n6,-4,\n99,1,\n")
    softsensor("replay", "stirred-tank.toml", "log.csv", "--out", "without.csv")
    _, text = softsensor(
        "replay", "stirred-tank.toml", "log.csv", "--samples", "lab.csv", "--lab-delay", "2 h", "--out", "with.csv"
    )
    differs = pl.read_csv("with.csv")["biomass [g/L]"] != pl.read_csv("without.csv")["biomass [g/L]"]
    assert differs.arg_max() == 7 * 60
    for remark in ("line 2: skipped", "line 4: refused", "after the end of the log", "not used: note"):
        assert remark in text


def test_the_smoother_beats_the_filter_and_the_forecast_beats_no_change(softsensor):
    exact = "--set", 'reactors.PBR1.uncertainty="declared"'  # the stand-in plant's probe has no error of gain
    replay = "replay", "stirred-tank.toml", "log.csv", *exact
    softsensor(*replay, "--samples", "lab.csv", "--smooth", "--out", "smooth.csv")
    softsensor(*replay, "--forecast", "30 min", "--out", "filter.csv")
    log, smooth, filtered = (pl.read_csv(f"{name}.csv") for name in ("log", "smooth", "filter"))
    errors = [(table["biomass [g/L]"] - log["true_biomass [g/L]"]).abs().mean() for table in (smooth, filtered)]
    assert errors[0] < errors[1]
    oxygen, forecast = log["true_do [mg/L]"].to_numpy(), filtered["do_forecast [mg/L]"].to_numpy()
    assert np.isnan(forecast[-30:]).all()
    assert np.std(forecast[:-30] - oxygen[30:]) < 0.3 * np.std(oxygen[:-30] - oxygen[30:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["demo", "racway"], "Did you mean 'raceway'"),
        (["demo", "--speed", "nan"], "greater than 0"),
        (["run", "missing.toml"], "missing.toml"),
        (["browse", "localhost"], "opc.tcp://"),
        (["models", "tank"], "unknown model"),
        (["models", "yeast"], "is an example, not a model"),
        (["replay", "stirred-tank.toml", "lab.csv"], "no column 'irradiance'"),
        (["replay", "stirred-tank.toml", "log.csv", "--out", "log.csv"], "would be overwritten"),
        (["replay", "stirred-tank.toml", "log.csv", "--forecast", "90 s"], "whole number of cycles"),
        (["replay", "stirred-tank.toml", "log.csv", "--lab-delay", "2 kg"], "--lab-delay"),
        (["replay", "stirred-tank.toml", "log.csv", "--reactor", "PBR2"], "Did you mean 'PBR1'"),
        (["replay", "stirred-tank.toml", "log.csv", "--set", 'reactors.PBR1.signals.do.unit="%"'], "but unit says"),
        (
            [
                "replay",
                EXAMPLES / "stirred-tank.toml",
                "log.csv",
                "--samples",
                "log.csv",
                "--smooth",
                "--forecast",
                "1 h",
            ],
            "cannot go",
        ),
    ],
)
def test_bad_input_exits_with_2_and_one_message(softsensor, arguments, message):
    status, text = softsensor(*arguments)
    assert (status, message in text) == (2, True), text


def test_a_plant_that_does_not_answer_exits_with_1(softsensor):
    status, text = softsensor("check", "stirred-tank.toml", "--set", f'plants.scada.endpoint="{free_endpoint()}"')
    assert (status, "nothing listens there" in text) == (1, True), text


def test_help_cuts_no_command_short_and_the_release_is_named(softsensor):
    status, text = softsensor("-h")
    assert (status, "..." in text.partition("Commands:")[2]) == (0, False)
    assert softsensor("--version") == (0, f"opcua-softsensor {version('opcua-softsensor')}\n")


@pytest.mark.parametrize(("delay", "is_noted"), [("4", True), ("4 s", False), ("0", False)])
def test_a_duration_without_a_unit_is_pointed_out(softsensor, delay, is_noted):
    status, text = softsensor("replay", "stirred-tank.toml", "log.csv", "--lab-delay", delay)
    assert (status, "seconds. For another unit" in text) == (0, is_noted)


def test_ctrl_c_exits_with_1(softsensor, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("opcua_softsensor.cli.models.print_table", interrupt)
    assert softsensor("models") == (1, "Error: stopped before the work was done.\n")
