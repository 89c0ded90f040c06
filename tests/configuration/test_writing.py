import shutil
from pathlib import Path

import pytest

from opcua_softsensor.advice.target import targets_in_force
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.tuning import NO_TARGET
from opcua_softsensor.configuration.writing import write_configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import EXAMPLES

SIGNALS = '[reactors.A]\nmodel = "stirred-tank"\nadapt = ["mu_max"]\nsignals = { do = {}, irradiance = {} }\n'
ENTRIES = {"parameters.kla": 7.25, "parameters.mu_max": 0.11, "Q.biomass": 3e-7, "Q.do": 0.5, "R.do": 0.25}
LAYOUTS = {
    "bare": "",
    "inline": 'parameters = { kla = "6 1/h" }  # kept\ntuning = { Q = { do = 1 }, x0 = { mu_max = 0.2 } }\n',
    "dotted": "parameters.kla = 6  # kept\ntuning.Q.do = 1\ntuning.x0.do = 3\n",
    "headers": "# kept\n[reactors.A.tuning.Q]\ndo = 1\n\n[server]\n\n[reactors.A.tuning.R]\n[reactors.A.parameters]\n",
    "half dotted": "[reactors.A.tuning]\nQ.do = 1 # kept\n\n[web]\n[reactors.A.simulation]",
}


def written(tmp_path, text, entries, overrides=()):
    (tmp_path / "in.toml").write_bytes(text.encode())
    write_configuration(Configuration(tmp_path / "in.toml", overrides), "A", entries, tmp_path / "out.toml")
    return Configuration(tmp_path / "out.toml"), (tmp_path / "out.toml").read_bytes().decode()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gets_the_entries_and_nothing_else(tmp_path, layout):
    configuration, text = written(tmp_path, SIGNALS + LAYOUTS[layout], ENTRIES | {"commands.hold": 1, "enabled.do": 0})
    # Under full uncertainty, an adapted parameter's default Q follows its value.
    before = Configuration(tmp_path / "in.toml", ["reactors.A.parameters.mu_max=0.11"]).design().tuning
    assert dict(configuration.design().tuning) == {**before, **ENTRIES, "x0.mu_max": 0.11}
    assert text.count("# kept") == LAYOUTS[layout].count("# kept")


def test_only_the_changed_lines_differ(tmp_path):
    lines = [
        *SIGNALS.splitlines(), "", "[reactors.A.tuning]", "Q = { biomass = 1e-7, do = 1 }   # per hour", "",
        "# About the next table.", "[reactors.A.parameters]", 'kla = "6 1/h"', "",
    ]  # fmt: skip
    _, text = written(tmp_path, "\r\n".join(lines), {"Q.do": 0.5, "R.do": 0.25, "parameters.kla": 6})
    lines[6:7] = ["Q = { biomass = 1e-7, do = 0.5 }   # per hour", "R = { do = 0.25 }"]
    assert text.split("\r\n") == lines


@pytest.mark.parametrize("table", ["", "[reactors.A.tuning.P0]\ndo = 2\n", "[reactors.A.tuning]\nP0 = { do = 2 }\n"])
def test_correlations_become_a_matrix_that_later_edits_keep(tmp_path, table):
    _, text = written(tmp_path, SIGNALS + table, {"correlation.biomass.do": -0.5, "P0.do": 4})
    tuning = written(tmp_path, text, {"P0.biomass": 9})[0].design().tuning
    assert [tuning[key] for key in ("P0.biomass", "P0.do", "correlation.biomass.do")] == pytest.approx([9, 4, -0.5])


def test_an_adapted_parameter_may_differ_from_its_start(tmp_path):
    configuration, _ = written(tmp_path, SIGNALS, {"parameters.mu_max": 0.11, "x0.mu_max": 0.119})
    assert [configuration.design().tuning[key] for key in ("parameters.mu_max", "x0.mu_max")] == [0.11, 0.119]


@pytest.mark.parametrize(
    "table", ["", "estimates.biomass = { target = 2 }\n", "[reactors.A.estimates.biomass]\ntarget = 2\n"]
)
def test_a_target_that_was_written_or_cleared_goes_to_its_estimate(tmp_path, table):
    for level, expected in ((1.5, {0: 1.5}), (NO_TARGET, {})):
        design = written(tmp_path, SIGNALS + table, {"target.biomass": level})[0].design()
        assert targets_in_force(design, design.tuning) == expected


def test_overrides_and_loops_are_written(tmp_path):
    loop = '[reactors.A.loops.air]\ncontroller = "pid"\nprocess_value = "do"\nmodulator = "none"\n'
    overrides = ["reactors.A.cycle=30 s", "reactors.A.signals.do.column=DO", "logs.zone=Europe/Madrid"]
    configuration, _ = written(tmp_path, SIGNALS + loop, {"loops.air.setpoint": 7, "loops.air.mode": 2}, overrides)
    settings = configuration.design().settings
    assert (settings.cycle, settings.signals["do"].column, settings.loops["air"].setpoint) == (30_000, "DO", 7)


def test_paths_still_lead_to_the_same_files_from_another_folder(tmp_path):
    for name in ("yeast.toml", "yeast.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    (tmp_path / "other").mkdir()
    out = tmp_path / "other" / "new.toml"
    write_configuration(Configuration(tmp_path / "yeast.toml", ["server.data_dir=store"]), "Fermenter", {}, out)
    assert Configuration(out).design().settings.model == "../yeast.py:build"
    assert Configuration(out).data_dir.resolve() == (tmp_path / "store").resolve()


def test_the_samples_the_page_s_certificate_and_a_plant_s_password_are_found_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = '[plants.p]\nendpoint = "opc.tcp://127.0.0.1:1"\nuser = "u"\npassword_file = "secret"\n'
    for name in ("one", "other"):
        Path(name).mkdir()
    web = '[web]\ncertificate = "a.pem"\nprivate_key = "a.key"\n'
    Path("one/in.toml").write_text(f'{SIGNALS}samples = "lab.csv"\n{plant}{web}')
    write_configuration(Configuration(Path("one/in.toml")), "A", {}, Path("other/out.toml"))
    settings = Configuration(Path("other/out.toml")).settings
    assert settings.reactors["A"].samples == "../one/lab.csv"
    assert (settings.web.certificate, settings.web.private_key) == ("../one/a.pem", "../one/a.key")
    assert Path(settings.plants["p"].password_file).resolve() == Path("one/secret").resolve()


def test_a_file_that_would_not_load_replaces_nothing(tmp_path):
    (tmp_path / "out.toml").write_text("old")
    with pytest.raises(InputError, match=r"would not load.*Q\.do"):
        written(tmp_path, SIGNALS, {"Q.do": -1})
    assert (tmp_path / "out.toml").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.toml", "out.toml"]
