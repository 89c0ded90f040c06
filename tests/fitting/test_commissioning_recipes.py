"""The quick part of rerunning an example's header; `python -m validation.real_plants` does the whole."""

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from validation import real_plants
from validation.recipes import commands_of, without_run


def test_a_run_that_is_left_out_reaches_no_command():
    commands = commands_of("yeast")
    assert [command[0] for command in commands] == ["calibrate", "tune"]
    for command in commands:
        rest = without_run(command, "F5")
        assert "F5" not in " ".join(rest)
        assert [rest[place + 1][:2] for place, word in enumerate(rest) if word == "--run"] == ["F4", "F7"]


def test_nothing_fitted_to_all_runs_is_a_start_for_the_others():
    commands, path = commands_of("yeast"), EXAMPLES / "yeast.toml"
    for command in commands:
        starts = [command[place + 1] for place, word in enumerate(command) if word == "--set"]
        for name in command[command.index("--fit") + 1].split(","):
            assert any(f"{name.removeprefix('Q.')}=" in start for start in starts), name
        assert dict(Configuration(path, starts).design().tuning) != dict(Configuration(path).design().tuning)


def test_without_the_data_the_table_does_not_pass(monkeypatch):
    monkeypatch.delenv("SOFTSENSOR_DATA", raising=False)
    assert real_plants.main() == 2
