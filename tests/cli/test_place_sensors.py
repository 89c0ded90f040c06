import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from opcua_softsensor.cli import application
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.models.catalog import load_process
from validation.rigs import tube
from validation.rigs.tuning import tuning_of


def place(*arguments):
    return CliRunner().invoke(application(), ["place-sensors", *map(str, arguments)], catch_exceptions=False).stdout


def test_a_files_result_configures_an_observer(tmp_path):
    training = tube.run_tube(((0, 10), (50, 30), (100, 5), (150, 20)), 200, every=2)
    header = ",".join(["time [h]", *(f"{position:.4f} m [mg/L]" for position in np.linspace(0, 1, 61))])
    table = np.column_stack([training.hours, training.fields[:, 3]])
    np.savetxt(tmp_path / "profiles.csv", table, "%.7f", ",", header=header, comments="")
    shown = place("--snapshots", tmp_path / "profiles.csv", "--saturation", 8.4, "--out", tmp_path / "out.toml")
    assert "Gain over 'even, end to end'" in shown

    reactor = tomllib.loads((tmp_path / "out.toml").read_text())["reactors"]["Tube"]
    process = load_process("gluconic-tube", reactor["parameters"])
    observer = build_estimator("invariant", process, reactor["estimator_options"])
    run, tuning = tube.run_tube(tube.UNSEEN_INLET, 300), tuning_of(observer)
    frames = tube.frames_of(run, run.readings(reactor["parameters"]["sensor_positions"]))
    assert tube.profile_errors(observer, tube.observe(observer, frames, tuning)[0], tuning, run.fields[-1]).max() < 0.5


def test_it_never_overwrites_its_input(tmp_path):
    (tmp_path / "a.csv").touch()
    with pytest.raises(InputError, match="would be overwritten"):
        place("--snapshots", tmp_path / "a.csv", "--out", tmp_path / "a.csv")


def test_a_refusal_names_the_flag(tmp_path):
    (tmp_path / "a.csv").write_text("time [h],0 m,1 m\n0,8,7\n1,8.1,7.2\n")
    with pytest.raises(InputError, match="--sensors: must be from 1 to 2"):
        place("--snapshots", tmp_path / "a.csv", "--sensors", 3)
