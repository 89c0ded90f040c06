import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import casadi
import numpy as np
import pandas as pd
import polars as pl
import pytest

import opcua_softsensor as ss
from opcua_softsensor.api.sensor import sensor_of
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor, table

START = datetime(2030, 3, 1, tzinfo=UTC)
LEAK, LIMITS, SHARE = np.float64(0.1), {"minimum": -np.inf}, 0.5


def leaking(model: ss.Model):
    """Saving it must find the names in its signature and in its comprehension, and spell NumPy's numbers."""
    level = model.state("level", "m", initial=1.0, **LIMITS)
    model.rate(level, -model.parameter("leak", "1/h", LEAK) * sum(SHARE * casadi.fabs(level) for _ in range(2)))
    model.measurement("level", "m", level, variance=1e-4)


def test_replay_a_loop_of_steps_and_the_command_give_the_same_numbers(sensor, capsys):
    """With a late result, and with a gap in the log."""
    log = ss.read_log("log.csv").filter(~pl.col("time").is_between(timedelta(hours=9), timedelta(hours=10)))
    log.with_columns(pl.col("time").dt.total_seconds()).rename({"time": "time [s]"}).write_csv("gap.csv")
    softsensor("replay", "plant.toml", "gap.csv", "--samples", "lab.csv", "--out", "out.csv")
    run = sensor.replay(log, samples="lab.csv")
    assert run.estimates.equals(table("out.csv"))

    ((taken, received, result),) = pl.read_csv("lab.csv").rows()
    state, rows = sensor.start(), []
    for time, do, light in log.select("time", "do [mg/L]", "irradiance [umol/m2/s]").rows():
        late = (
            {"results": {"biomass": result}, "taken": timedelta(hours=taken)}
            if time == timedelta(hours=received)
            else {}
        )
        state = sensor.step(state, time, {"do": do, "irradiance": light}, **late)
        rows.append((state["biomass"].value, state["biomass"].lower, state["do"].sd, state.health))
    expected = run.estimates.select("biomass", "biomass_lower", "do_sd", "health")[log["time"].dt.total_minutes()]
    np.testing.assert_allclose(rows, expected.to_numpy(), rtol=1e-9)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("zone", [None, "Europe/Madrid"])
def test_a_pandas_frame_with_an_index_of_dates_and_other_units(sensor, zone):
    log, expected = ss.read_log("log.csv").head(200), sensor.replay("log.csv").estimates.head(200)
    times = pd.date_range("2030-03-31 01:00", periods=200, freq="min", tz=zone)  # across the change to summer time
    frame = pd.DataFrame({"do [ug/L]": 1000 * log["do [mg/L]"].to_numpy(), "irradiance": log[:, 1].to_numpy()}, times)
    run = sensor.replay(frame.assign(remark="fine"))
    np.testing.assert_allclose(run.estimates["biomass"], expected["biomass"], rtol=1e-9)
    assert run.estimates["time"][0] == (times[0] if zone else times[0].tz_localize("UTC"))


def test_the_units_of_a_log_survive_a_filter(sensor):
    Path("percent.csv").write_text("time [min],do [%],irradiance\n0,120,200\n1,120.5,200\n2,120,200\n")
    log = ss.read_log("percent.csv")
    assert log.units == {"do": "%"}
    assert sensor.replay(log.filter(log["do"] > 0)).estimates.equals(sensor.replay("percent.csv").estimates)


def test_a_state_and_a_sensor_never_change(sensor):
    state = sensor.step(sensor.start(), START, {"do": 6.1, "irradiance": 200})
    before, later = state["do"], START + timedelta(minutes=1)
    one, _, again = (sensor.step(state, later, {"do": do, "irradiance": 200}) for do in (6.2, 6.5, 6.2))
    assert (state["do"], one["do"], one.time) == (before, again["do"], later)
    for owner in (sensor, state):
        with pytest.raises(AttributeError):
            owner.name = "other"


def test_a_function_is_a_model_that_can_be_fitted_and_saved(sensor):
    own = ss.SoftSensor(leaking, signals={"level": {}}, simulation={"parameters": {"leak": 0.2}})
    fit = own.calibrate(own.simulate(6), fit="leak", generations=0)
    assert fit.values["parameters.leak"] == pytest.approx(0.2, rel=0.02)
    fit.sensor.save("own.toml")
    log = own.simulate(1)
    assert ss.load("own.toml").replay(log).estimates.equals(fit.sensor.replay(log).estimates)


def test_a_fit_keeps_the_comments_of_its_file_and_equals_the_command(sensor):
    fit = sensor.calibrate("log.csv", "lab.csv", fit=["kla"], generations=0)
    fit.sensor.save("api.toml")
    options = ("--fit", "kla", "--generations", 0, "--workers", 1, "--out", "command.toml")
    softsensor("calibrate", "plant.toml", "log.csv", "--samples", "lab.csv", *options)
    assert Path("api.toml").read_text() == Path("command.toml").read_text()
    assert Path("api.toml").read_text().startswith("# Our tank.")
    assert "<table>" in fit._repr_html_()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: ss.SoftSensor("stirred-tank", cycel="1 min"), "^cycel: unknown key 'cycel'. Did you mean 'cycle'"),
        (lambda s: ss.SoftSensor("stirred-tank", signals={"do": {}}), "^signals.irradiance: the model needs"),
        (lambda s: ss.SoftSensor("stirred-tank", cycle=object()), "^cycle: must be a number"),
        (lambda s: ss.SoftSensor(lambda model: None), "^model: the model has no state"),
        (lambda s: ss.load("plant.toml", reactor="PBR2"), "`reactor`: unknown reactor"),
        (lambda s: ss.load(3), "`path` must be a path"),
        (lambda s: ss.read_log("log.csv", zoen="UTC"), "Did you mean 'zone'"),
        (lambda s: s.replay(3), "`log` must be a path, or a Polars or pandas DataFrame"),
        (lambda s: s.replay(pl.DataFrame({"time [h]": [0, 1], "do": [5, 6]})), "no column 'irradiance' in log"),
        (lambda s: s.replay(pl.DataFrame({"time": [0, 1], "do": [5, 6]})), "time_unit"),
        (lambda s: s.replay("log.csv", lab_delay="2 kg"), "`lab_delay`"),
        (lambda s: s.replay("log.csv", forecast="90 s"), "`forecast` must be a whole number of cycles"),
        (lambda s: s.replay("log.csv", forecast="1 h", smooth=True), "`forecast` cannot go with `smooth`"),
        (lambda s: s.replay("log.csv", progress=True), "`progress` must be a function"),
        (lambda s: s.replay("log.csv").plot("biomas"), "Did you mean 'biomass'"),
        (lambda s: s.calibrate("log.csv", fit="klaa"), "`fit` klaa: unknown name"),
        (lambda s: s.calibrate("log.csv", hold_out=2), "`hold_out` must be a share"),
        (lambda s: s.tune("log.csv", wokers=2), "Did you mean 'workers'"),
        (lambda s: s.simulate(-1), "`hours` must be"),
        (lambda s: s.step(s.start(), 5, {}), "`time` must be a datetime"),
        (lambda s: s.step(s.start(), START, {"oxygen": 1}), "unknown signal 'oxygen'"),
        (lambda s: s.step(s.start(), START, {"do": "six"}), "`readings` must be"),
        (lambda s: s.step(s.start(), START, {}, results={"biomass": -1}), "`results`: biomass"),
        (lambda s: s.step(s.step(s.start(), START, {}), START, {}), "`time` must be later"),
        (lambda s: s.step(s.step(s.start(), START, {}), timedelta(1), {}), "must stay a datetime"),
        (lambda s: s.step(ss.load("plant.toml").start(), START, {}), "`state` must come from"),
        (lambda s: s.start()["biomas"], "Did you mean 'biomass'"),
    ],
)
def test_a_bad_argument_is_named_and_no_flag_is(sensor, call, words):
    with pytest.raises(ss.InputError, match=words) as caught:
        call(sensor)
    assert "--" not in str(caught.value)


def test_it_does_not_need_pandas(sensor):
    script = "import sys; sys.modules['pandas'] = None; import opcua_softsensor as ss; "
    script += "print(len(ss.load('plant.toml').replay(ss.read_log('log.csv')).estimates))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "1801\n"


def test_a_frame_keeps_its_notes_and_is_not_read_with_the_settings_of_the_files_beside_it(tmp_path):
    (tmp_path / "do.csv").write_text("time,do\n2030-03-01 10:00,6.125\n2030-03-01 10:01,oops\n")
    (tmp_path / "light.csv").write_text("time;irradiance\n2030-03-01 11:00;200,5\n")
    logs = {"delimiter": ";", "decimal": ",", "zone": "Europe/Madrid"}
    sensor = ss.SoftSensor("stirred-tank", signals={"do": {}, "irradiance": {}}, logs=logs)
    run = sensor.replay([ss.read_log(tmp_path / "do.csv"), tmp_path / "light.csv"])
    assert run.estimates["do"][0] == pytest.approx(6.125, abs=0.2)
    assert "'oops'" in run.notes[0]
    assert 'zone="Europe/Madrid"' in run.notes[1]


def test_a_frame_of_pairs_is_not_read_with_the_delimiter_of_the_logs():
    biomass = np.linspace(0.1, 1.5, 8)
    readings = 200 * 0.6 * -np.expm1(-5 * biomass**0.8) / biomass**0.8
    pairs = pl.DataFrame({"biomass": biomass, "local_irradiance": readings})
    sensor = sensor_of(Configuration(EXAMPLES / "light-probe.toml", ['logs.delimiter=";"']), None)
    fit = sensor.calibrate(pairs=pairs, inputs={"irradiance": 200})
    assert list(fit.values.values()) == pytest.approx([0.6, 5, 0.8], 1e-3)
