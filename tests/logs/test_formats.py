from datetime import date, time, timedelta

import numpy as np
import pytest
import xlsxwriter
from nptdms import ChannelObject, TdmsWriter

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.times import HOUR
from tests.support.log_files import at, points, read

START = at("2024-06-03 10:00")


def lvm(*segments):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2024/06/01\nTime\t08:00:00\n***End_of_Header***\n"
    for stamp, x0, rows in segments:
        day, clock = stamp.split()
        text += f"\nChannels\t1\t\nDate\t{day}\t\nTime\t{clock}\t\nY_Unit_Label\tmg/l\t\nX0\t{x0}\t\nDelta_X\t2\t\n"
        text += f"***End_of_Header***\nX_Value\tDO\tComment\n{rows}"
    return text


@pytest.mark.parametrize(
    "second",
    [
        ("2024/06/03 10:01:00", 0, "\t3\n"),
        ("2024/06/03 10:01:00", 60, "60\t3\n"),
        ("2024/06/03 10:00:00", 60, "60\t3\tprobe cleaned\n"),
    ],
)
def test_lvm_segments(tmp_path, second):
    first = "\t1\n\t2\n" if second[2][0] == "\t" else "0\t1\n2\t2\n"
    log = read(tmp_path, lvm(("2024/06/03 10:00:00", 0, first), second))
    assert points(log, "DO") == [(START, 1), (START + 2000, 2), (START + 60_000, 3)]


@pytest.mark.parametrize(("samples", "second"), [(1, 5000), (2, 500)])
def test_only_an_lvm_waveform_has_a_step_of_its_own(tmp_path, samples, second):
    header = f"LabVIEW Measurement,\nSeparator,Comma\nSamples,{samples},{samples}\nDelta_X,5,0.5\n"
    log = read(tmp_path, header + "X_Value,a,Heat (°C),Comment\n0,1,2,started\n5,3,4\n")
    assert (points(log, "a"), points(log, "heat")) == ([(0, 1), (5000, 3)], [(0, 2), (second, 4)])
    assert log.find("Heat (°C)").unit == "degC"


def test_lvm_without_a_time_stamp_is_elapsed(tmp_path):
    log = read(tmp_path, lvm(("1904/01/01 01:00:00", 0, "\t1\n\t2\n")))
    assert log.elapsed
    assert points(log, "DO") == [(0, 1), (2000, 2)]


def test_readings_within_a_millisecond_are_averaged(tmp_path):
    log = read(tmp_path, lvm(("2024/06/03 10:00:00", 0, "0\t1\n0.0002\t2\n0.001\t5\n")))
    assert points(log, "DO") == [(START, 1.5), (START + 1, 5)]
    assert "averaged" in log.notes[0]


def waveforms(path, *starts):
    with TdmsWriter(path) as writer:
        for group, start in enumerate(starts):
            facts = {"wf_start_time": np.datetime64(start, "us"), "wf_increment": 2.0}
            writer.write_segment([ChannelObject(f"R{group}", "DO", np.array([1.0, 2.0]) + group, facts)])
    return read_logs([path], LogSettings(zone="Europe/Madrid"))


def test_tdms_groups_that_follow_each_other_are_one_signal(tmp_path):
    log = waveforms(tmp_path / "a.tdms", "2024-06-03T10:00", "2024-06-03T11:00")
    assert points(log, "DO") == [(START, 1), (START + 2000, 2), (START + HOUR, 2), (START + HOUR + 2000, 3)]


def test_tdms_groups_side_by_side_stay_apart(tmp_path):
    log = waveforms(tmp_path / "a.tdms", "2024-06-03T10:00", "2024-06-03T10:00")
    assert log.find("R1/DO").values.tolist() == [2, 3]
    with pytest.raises(InputError, match="'R0/DO' or 'R1/DO'"):
        log.find("DO")


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return [path]


def test_a_workbook_s_dates_clocks_and_durations(tmp_path):
    paths = workbook(
        tmp_path / "a.xlsx",
        dated=[["Date", "Time", "a"], [date(2024, 6, 3), time(10), 1.234], [None, time(11), "1,5"]],
        elapsed=[["Elapsed", "a"], [timedelta(hours=1), 1], [timedelta(hours=30), 2]],
    )
    with pytest.raises(InputError, match=r'logs\.sheet to "dated" or "elapsed"'):
        read_logs(paths, LogSettings())
    assert points(read_logs(paths, LogSettings(sheet="Dated")), "a") == [(START, 1.234), (START + HOUR, 1.5)]
    assert points(read_logs(paths, LogSettings(sheet="elapsed")), "a") == [(HOUR, 1), (30 * HOUR, 2)]


def test_a_sheet_of_events_is_no_rival(tmp_path):
    paths = workbook(
        tmp_path / "a.xlsx",
        alarms=[["No.", "Time", "Text"], [1, "2024-06-03 09:00", "on"], [2, "2024-06-03 09:30", "off"]],
        readings=[["No.", "Time", "a"], [1, "2024-06-03 10:00", 1.5]],
    )
    assert points(read_logs(paths, LogSettings()), "a") == [(START, 1.5)]


def test_a_workbook_with_a_cell_in_its_far_corner_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "time")
        sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(InputError, match="too large"):
        read_logs([tmp_path / "a.xlsx"], LogSettings())


def test_mfcs(tmp_path):
    text = "PDatTime;Age;TEMP;pO2\n;;Value;Value\n;(h);(°C);(%sat)\n03.06.2024 10:00:00;0;31,995;8,5E+01\n"
    log = read(tmp_path, (text + "03.06.2024 10:05:00;8,33E-02;;\n").encode("cp1252"))
    assert (points(log, "TEMP"), log.find("TEMP").unit) == ([(START, 31.995)], "degC")
    assert points(log, "pO2") == [(START, 85)]


def test_bluesens(tmp_path):
    log = read(
        tmp_path,
        "Task\nDate;Time [min];Concentration [Vol.%];Pressure [Bar]\n03.06.2024 10:00:00;  0.00;  0.5;;1.011\n",
    )
    assert (points(log, "Concentration"), points(log, "Pressure")) == ([(START, 0.5)], [(START, 1.011)])


def test_wincc_s_serial_settles_the_date(tmp_path):
    log = read(
        tmp_path, 'VarName;TimeString;VarValue;Validity;Time_ms\n"DO";"06/03/2024 10:00:00";7,5;1;45446416666,6667\n'
    )
    assert points(log, "DO") == [(START, 7.5)]
