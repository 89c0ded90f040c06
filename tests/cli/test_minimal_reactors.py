"""Reactors with only the required keys, on logs that are short, sparse or incomplete."""

from pathlib import Path

import pytest

from opcua_softsensor.errors import InputError
from tests.support.commands import softsensor, table


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def configure(signals, model="stirred-tank"):
    tables = "".join(f"[reactors.R.signals.{name}]\n" for name in signals.split())
    Path("r.toml").write_text(f'[reactors.R]\nmodel = "{model}"\n{tables}')


def replay(header, rows, *options, samples=None):
    Path("log.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    if samples is not None:
        Path("lab.csv").write_text(samples)
        options = (*options, "--samples", "lab.csv")
    text = softsensor("replay", "r.toml", "log.csv", "--out", "out.csv", *options)
    return table("out.csv"), text


@pytest.mark.parametrize(
    ("model", "signals", "names"),
    [
        ("stirred-tank", "irradiance do", "biomass do growth_rate"),
        ("light-probe", "irradiance local_irradiance", "biomass growth_rate do phosphate"),
        ("aerobic-tank", "dilution_rate feed_substrate do", "biomass substrate product"),
    ],
)
def test_the_default_bands_hold_the_default_plant(model, signals, names):
    configure(signals, model)
    softsensor("simulate", "r.toml", "--hours", 20, "--seed", 1, "--out", "log.csv", "--samples-out", "lab.csv")
    softsensor("replay", "r.toml", "log.csv", "--samples", "lab.csv", "--out", "out.csv")  # no sample is due yet
    truth, results = table("log.csv"), table("out.csv")
    assert results["health"].max() == 0
    for name in names.split():
        assert truth[f"true_{name}"].is_between(results[f"{name}_lower"], results[f"{name}_upper"]).mean() > 0.85, name


def test_simulated_samples_are_in_the_configured_unit():
    configure("irradiance do")
    options = ("--set", "reactors.R.lab.biomass.unit=mg/L", "--set", "reactors.R.cycle=1800")
    softsensor("simulate", "r.toml", "--hours", 24, "--out", "log.csv", "--samples-out", "lab.csv", *options)
    assert table("lab.csv")["biomass"][0] == pytest.approx(1000 * table("log.csv")["true_biomass"][-1], abs=60)
    softsensor("replay", "r.toml", "log.csv", "--samples", "lab.csv", *options)


def test_a_name_that_no_file_can_have_is_bad_input():
    with pytest.raises(InputError):
        softsensor("check", "a" * 300)


def test_the_one_gap_of_a_short_log_is_a_loss():
    configure("irradiance do")
    results, _ = replay("time [min],irradiance,do", [(minute, 0, 5.2) for minute in (*range(10), 100, 101)])
    assert results["health"].to_list() == [0] * 13 + [3] * 87 + [0] * 2


def test_a_log_of_inputs_runs_on_from_sample_to_sample_but_not_to_a_mistyped_year():
    configure("irradiance")
    samples = "time [d],biomass\n10,0.1\n20,0.1\n385,0.1\n"
    results, text = replay("time [h],irradiance", [(0, 0)], "--set", "reactors.R.cycle=3600", samples=samples)
    assert (results["time"][-1], results["health"].max()) == (480, 0)
    assert "1 row(s) skipped" in text


def test_a_regular_input_that_stops_before_the_samples_holds_and_is_lost():
    configure("irradiance")
    results, _ = replay("time [min],irradiance", [(m, 200) for m in range(30)], samples="time [h],biomass\n2,0.11\n")
    assert (results["time"][-1], results["health"][-1]) == (2, 3)


def test_what_is_left_out_or_assumed_is_said():
    configure("irradiance do")
    _, text = replay(
        "time [h],irradiance [W/m2],do,dilution_rate",
        [(hour, 100, 6, 0.05) for hour in (0, 1)],
        *("--set", "reactors.R.signals.irradiance.offset=-1", "--set", "reactors.R.lab.biomass.column=weight"),
        samples="time [h],received [h],wieght,harvest\n0.5,3,0.1,10\n",
    )
    for remark in ("'dilution_rate' is not used", "turn that into umol/m2/s", "no column 'weight'", "after the last"):
        assert remark in text


@pytest.mark.parametrize(
    ("model", "setting", "message"),
    [
        ("stirred-tank", 'cycle="2 d"', "at most a day"),
        ("stirred-tank", "horizon=1e308", "longer than any run"),
        ("stirred-tank", f"tuning.R.do={10**400}", "not a finite number"),
        ("stirred-tank", 'lab.biomass.unit="K"', "lab.biomass.unit: 'K' cannot be converted"),
        ("stirred-tank", "simulation.noise.do=-1", "greater than or equal to 0"),
        ("stirred-tank", 'simulation.events=[{at=1,event="harvest",amount=120}]', "from 0 to 100"),
        ("gluconic-tube", "signals.do_5={}", "For more, set parameters.sensor_positions"),
        ("gluconic-tube", "parameters.sensor_positions=[[1]]", "takes numbers"),
    ],
)
def test_a_wrong_setting_is_found_before_anything_runs(model, setting, message):
    configure("irradiance do" if model == "stirred-tank" else "inlet_glucose do_1", model)
    with pytest.raises(InputError, match=message):
        softsensor("check", "r.toml", "--offline", "--set", f"reactors.R.{setting}")


def test_a_range_without_a_unit_keeps_its_upper_end():
    assert "from 0 to 1 " in next(line for line in softsensor("models", "droop-lipid").splitlines() if " eta " in line)
