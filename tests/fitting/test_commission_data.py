"""What is settled before any fit: columns, checks, stretches of logs, and runs that differ."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import signal

import opcua_softsensor as ss
from opcua_softsensor.api.study import Study
from opcua_softsensor.errors import as_flags
from opcua_softsensor.fitting.commissioning import preparation
from opcua_softsensor.fitting.commissioning.draft import Draft
from opcua_softsensor.fitting.runs import laid_over
from opcua_softsensor.models.recipes import recipe_for
from tests.support.commands import softsensor, table

HOURS = np.arange(0, 120, 0.25)
LIGHT = np.maximum(0, 800 * np.sin(2 * np.pi * (HOURS - 6) / 24)) * np.random.default_rng(0).uniform(0.7, 1, len(HOURS))
DO = 7 + signal.lfilter([0, 0.002], [1, -0.85], LIGHT)


def frame(**columns):
    return pl.DataFrame(
        {"time [h]": HOURS, **{name: np.broadcast_to(own, HOURS.shape) for name, own in columns.items()}}
    )


def settled(model, log, samples=None, chosen=None):
    configuration, recipe = ss.SoftSensor(model)._configuration, recipe_for(model)
    draft, runs = Draft(configuration, "Reactor", is_new=True), Study(log, samples).read(configuration, "Reactor")
    return draft, recipe, runs, preparation.settle_columns(draft, recipe, runs, chosen or {})


def findings(log, samples=None):
    draft, recipe, runs, matches = settled("pond", log, samples)
    preparation.settle_cycle(draft, recipe, runs, matches)
    return " ".join(preparation.prepare(draft, recipe, runs).findings)


def test_columns_are_found_by_synonym_word_unit_and_range():
    columns = {
        "Pond1.DissolvedOxygen": 11 * DO,
        "DO SP": 100,
        "QI_204 [W/m2]": LIGHT,
        "Air temp [degC]": 9,
        "WaterTemp": 68,
    }
    found = {match.name: (match.column, match.unit) for match in settled("pond", frame(**columns))[3] if match.column}
    assert found == {
        "do": ("Pond1.DissolvedOxygen", "%"),
        "irradiance": ("QI_204", "W/m2"),
        "temperature": ("WaterTemp", "degF"),
    }


@pytest.mark.parametrize(
    ("columns", "advice", "chosen"),
    [
        ({"DO east": DO, "DO west": DO, "PAR": LIGHT}, '--map "do=DO east"  or  --map "do=DO west"', {"do": "DO west"}),
        ({"do": DO, "AI3": LIGHT}, "--map irradiance=COLUMN", {"irradiance": "AI3"}),
    ],
)
def test_an_unclear_column_gets_the_line_to_add_and_that_line_works(columns, advice, chosen):
    with pytest.raises(ss.InputError) as caught:
        settled("pond", frame(**columns))
    assert advice in as_flags(str(caught.value))
    assert chosen.items() <= {m.name: m.column for m in settled("pond", frame(**columns), chosen=chosen)[3]}.items()


def test_a_reactor_in_service_keeps_the_unit_of_its_tag():
    configuration = ss.SoftSensor("pond", signals={"do": {}, "irradiance": {}})._configuration
    draft, log = Draft(configuration, "Reactor", is_new=False), frame(**{"Oxygen [%]": 11 * DO, "irradiance": LIGHT})
    preparation.settle_columns(draft, recipe_for("pond"), Study(log).read(configuration, "Reactor"), {})
    assert draft.edits == {("signals", "do", "column"): "Oxygen"}


def test_a_pump_that_is_only_on_or_off_is_not_taken_for_a_flow():
    matches = settled("pond", frame(do=DO, light=LIGHT, dilution_on=1.0 * (HOURS % 24 < 1)))[3]
    assert [(match.name, match.column) for match in matches if match.is_concern] == [("dilution_rate", None)]


def test_a_channel_with_nothing_attached_is_no_signal_and_a_likely_column_is_named():
    columns = {"AIRSP [L/min]": 0.5, "SUBST_A [mL]": HOURS, "SUBST_B [mL]": 0, "ECO2 [%]": 0, "Gas 1 [%]": HOURS / 60}
    columns |= {"cer": 0, "O2SPT [L]": 9841}
    matches = {match.name: match for match in settled("fermenter", frame(**columns))[3]}
    assert {match.column for match in matches.values()} == {"AIRSP", "SUBST_A", None}
    assert matches["offgas_co2"].how.startswith("'ECO2' is 0 throughout")
    assert matches["offgas_co2"].how.endswith("(by unit: Gas 1)")


def test_only_facts_that_matter_are_asked_for_and_a_bad_answer_is_asked_again():
    draft, recipe, runs, _ = settled("fermenter", frame(feed=0.01, volume=2))
    answers = iter(["thick", "0.4 kg/L"])
    assert preparation.settle_facts(draft, recipe, runs, lambda question: next(answers)) == []
    assert draft.settings.parameters == {"feed_substrate": "400 g/L"}


@pytest.mark.parametrize(("shift", "text"), [(-1, "late, so their clocks"), (1, "before it changes, so their clocks")])
def test_clocks_an_hour_apart_are_found(shift, text):
    light = frame(irradiance=LIGHT).with_columns(pl.col("time [h]") + shift)
    assert text in findings([frame(do=DO), light])


def test_sound_data_raise_no_finding_and_each_fault_its_own():
    assert findings(frame(do=DO, irradiance=LIGHT)) == ""
    assert "seems to lag" in findings(frame(do=np.roll(DO, 2), irradiance=LIGHT))
    assert "stuck" in findings(frame(do=8, irradiance=LIGHT))
    assert "Check its unit" in findings(frame(**{"do [%]": DO, "irradiance": LIGHT}))
    assert "longest gap lasts" in findings(frame(do=np.where(abs(HOURS - 50) < 9, np.nan, DO), irradiance=LIGHT))
    slipped = pl.DataFrame({"time [h]": [10, 30, 50, 70, 90], "TSS [mg/L]": [300, 320, 3300, 350, 340]})
    assert "3.3 g/L at 50 h" in findings(frame(do=DO, irradiance=LIGHT), slipped)


def test_a_run_may_lack_signals_and_set_parameters():
    sensor = ss.SoftSensor("fermenter", cycle="15 min", signals={"cer": {}, "feed": {}})
    given = [frame(cer=0.01, feed=0.01), {"log": frame(feed=0.01), "feed_substrate": "0.3 kg/L", "x0.biomass": 2}]
    runs = Study(runs=given).read(sensor._configuration, sensor.name)
    second = laid_over(sensor._configuration, sensor._design, runs[1], runs)
    assert second.starts == {"parameters.feed_substrate": 300, "x0.biomass": 2}
    assert "cer counts as lost" in " ".join(second.case.remarks)
    assert sensor.replay(frame(feed=0.01), until="2 h").estimates["biomass"][-1] > 0.5
    with pytest.raises(ss.InputError, match="no column 'cer'"):
        sensor.replay(frame(feed=0.01, cer2=0.01))


def test_inspect_writes_a_stretch(tmp_path):
    frame(do=DO).write_csv(tmp_path / "log.csv")
    softsensor("inspect", tmp_path / "log.csv", "--from", "1 h", "--until", "2 h", "--out", tmp_path / "cut.csv")
    assert table(tmp_path / "cut.csv")["time"].to_list() == [1, 1.25, 1.5, 1.75, 2]


def test_a_stretch_of_a_log_keeps_an_input_that_was_logged_before_it():
    start = datetime(2027, 3, 1, tzinfo=UTC)
    times = [start + timedelta(hours=hour) for hour in range(48)]
    log = pl.DataFrame({"time": times, "do": np.arange(48.0), "pump": [3.0, *[None] * 47]})
    for since in ("2027-03-02", "24 h", timedelta(days=1), start + timedelta(days=1)):
        cut = ss.read_log(log, since=since, until="2027-03-02T03:00+01:00")
        assert (cut["do"].to_list(), cut["pump"][0]) == ([24, 25, 26], 3)
    for since, cause in (("2028-01-01", "nothing lies within"), ("12", "is not a time"), ("March", "is not a time")):
        with pytest.raises(ss.InputError, match=cause):
            ss.read_log(log, since=since)
