"""A log that marks a signal as Bad gives what the live service gives: it is lost until its next Good value."""

import numpy as np
import pytest

import opcua_softsensor as ss
from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.recording import record
from opcua_softsensor.engine.window import Window
from opcua_softsensor.fitting.commissioning.journal import _series
from opcua_softsensor.live.intake import Intake
from opcua_softsensor.logs.inspection import inspect_file
from opcua_softsensor.logs.log import Log
from opcua_softsensor.times import HOUR

CONFIGURATION = '[reactors.R]\nmodel = "stirred-tank"\ncycle = "30 min"\nsignals = { irradiance = {}, do = {} }\n'
LIGHT = {0: 100, 2: None, 3: None, 6: 150}  # logged when it changes, and Bad from 2 h to 6 h
LOST = [hour / 2 for hour in range(4, 12)]


def wide(header, good, bad, none):
    cells = {hour: bad if value is None else good.format(value) for hour, value in LIGHT.items()}
    return f"time [h],do,{header}\n" + "".join(f"{h},{7 + h / 10},{cells.get(h, none)}\n" for h in range(9))


def long(good, bad):
    rows = [f"{h},irradiance,{bad if value is None else f'{value},{good}'}\n" for h, value in LIGHT.items()]
    return "time [h],tag,value,quality\n" + "".join(rows + [f"{h},do,{7 + h / 10},{good}\n" for h in range(9)])


LOGS = {
    "own column": wide("irradiance,irradiance quality", "{},Good", "0,Bad", ","),
    "no value beside it": wide("irradiance,irradiance quality", "{},Good", ",Bad", ","),
    "uncertain": wide("irradiance,irradiance quality", "{},Good", "90,Uncertain", ","),
    "a word": wide("irradiance", "{}", "Bad", "NaN"),
    "a historian's state": wide("irradiance", "{}", "I/O Timeout", ""),
    "long, classic": long(192, "100,24"),
    "long, ua": long(0, ",0x80000000"),
}


def recorded(folder, *logs, window=Window()):  # noqa: B008
    (folder / "plant.toml").write_text(CONFIGURATION)
    given = [folder / f"{number}.csv" if isinstance(log, str) else log for number, log in enumerate(logs)]
    for path, log in zip(given, logs, strict=True):
        if isinstance(log, str):
            path.write_text(log)
    return load_case(Configuration(folder / "plant.toml"), given, window=window).recording


def lost_hours(recording, name="irradiance"):
    cycles, names = recording.cycles(), [signal.name for signal in recording.design.signals]
    return (cycles.times[cycles.quality[:, names.index(name)] == Quality.LOST] / HOUR).tolist()


@pytest.mark.parametrize("form", LOGS)
def test_an_input_is_lost_as_it_is_live(tmp_path, form):
    recording = recorded(tmp_path, LOGS[form])
    assert lost_hours(recording) == LOST
    intake = Intake(Configuration(tmp_path / "plant.toml", ['reactors.R.stale_after="1 d"']).design())
    for hour, value in LIGHT.items():
        intake.add("irradiance", Reading(hour * HOUR, value or 0, Quality.GOOD if value else Quality.LOST))
    cycles = recording.cycles()
    live = intake.close(cycles.times)
    for field in ("inputs", "least_inputs", "greatest_inputs", "final_inputs"):
        np.testing.assert_array_equal(getattr(cycles, field), getattr(live, field))


def test_a_row_s_quality_speaks_for_its_values_or_else_for_all(tmp_path):
    log = "time [h],irradiance,do,Quality\n0,100,7,Good\n1,,0,Bad\n1.5,,7,Good\n2,,,Bad\n6,150,7,Good\n"
    recording = recorded(tmp_path, log)
    assert lost_hours(recording) == LOST
    assert lost_hours(recording, "do") == [1, *LOST]


def test_a_loss_goes_on_into_the_next_file_and_wins_over_an_earlier_row_of_its_time(tmp_path):
    head = "time [h],irradiance,do\n"
    assert lost_hours(recorded(tmp_path, head + "0,100,7\n", head + "2,Bad,7\n", head + "6,150,7\n")) == LOST
    assert lost_hours(recorded(tmp_path, head + "0,100,7\n1,Bad,7\n1,90,7\n2,90,7\n2,Bad,7\n6,150,7\n")) == LOST


@pytest.mark.parametrize(("since", "until"), [(1, 4), (2, 8), (4, 8), (7, 8)])
def test_a_stretch_of_the_log_keeps_its_part_of_the_loss(tmp_path, since, until):
    recording = recorded(tmp_path, LOGS["a word"], window=Window(f"{since} h", f"{until} h"))
    assert lost_hours(recording) == [hour for hour in LOST if since <= hour <= until]


def test_a_loss_outlasts_a_data_frame_a_tidied_file_and_the_journal(tmp_path):
    recording = recorded(tmp_path, LOGS["long, classic"])
    frame = ss.read_log(tmp_path / "0.csv")
    inspect_file(tmp_path / "0.csv", LogSettings()).write(tmp_path / "tidy.csv")
    assert lost_hours(recorded(tmp_path, frame)) == lost_hours(recorded(tmp_path, tmp_path / "tidy.csv")) == LOST
    again = record(recording.design, Log(tuple(_series(recording.design, recording.cycles())), True))
    assert lost_hours(again) == LOST
