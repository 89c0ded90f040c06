"""Every value of every real export, against a reading of the raw text that shares no code with the product's."""

import csv
from datetime import datetime

import numpy as np
import pytest
from nptdms import TdmsFile

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.inspection import inspect_file
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.samples import read_samples
from opcua_softsensor.times import from_datetime
from tests.support.log_files import at, points


def raw(path, delimiter):
    return list(csv.reader(path.read_text("cp1252").splitlines(), delimiter=delimiter))


def expected(rows, field, form, time_field=0):
    return [
        (from_datetime(datetime.strptime(row[time_field] + "Z", f"{form}%z")), float(row[field].replace(",", ".")))
        for row in rows
        if row[field] not in ("", "NA")
    ]


@pytest.mark.parametrize("run", ["F4", "F5", "F7"])
def test_yeast(real_data, run):
    folder = real_data / "yeast" / run
    log = read_logs([folder / "online.CSV", folder / "CO2.dat"], LogSettings())
    names, _, _, *rows = raw(folder / "online.CSV", ";")
    for field, name in enumerate(names[1:], 1):
        assert points(log, name) == expected(rows, field, "%d.%m.%Y %H:%M:%S")
    for name, field in {"Time": 1, "Concentration": 2, "Pressure": 4}.items():
        assert points(log, name) == expected(raw(folder / "CO2.dat", ";")[2:], field, "%d.%m.%Y %H:%M:%S")
    assert [log.find(name).unit for name in ("TEMP", "pO2", "AIRSP", "Concentration")] == ["degC", "%", "L/min", "%"]

    samples = read_samples(folder / "offline.csv", LogSettings(), log)
    names, *rows = raw(folder / "offline.csv", ";")
    for field, name in enumerate(names[1:], 1):
        found = [(row.taken, row.values[name]) for row in samples.rows if name in row.values]
        assert found == expected(rows, field, "%d.%m.%Y %H:%M")


def test_campbell(real_data):
    path = real_data / "formats/campbell-toa5.dat"
    log, (_, names, _, _, *rows) = read_logs([path], LogSettings()), raw(path, ",")
    for field, name in enumerate(names[1:], 1):
        assert points(log, name) == expected(rows, field, "%Y-%m-%d %H:%M:%S")
    assert log.find("AirTC_Avg").unit == "degC"


def test_wincc(real_data):
    path = real_data / "formats/wincc-archive.csv"
    log, valid = read_logs([path], LogSettings()), [row for row in raw(path, ";") if row[3] == "1"]
    assert {series.name for series in log.series} == {row[0] for row in valid}
    for name in {row[0] for row in valid}:
        assert points(log, name) == expected([row for row in valid if row[0] == name], 2, "%d/%m/%Y %H:%M:%S", 1)


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("short", "2013-02-19 09:51:40.727", 0.0390625),
        ("multi_time_column", "2016-08-23 10:45:47.035", 0.01953125),
        ("with_empty_fields", "2016-08-11 15:37:48.375", 1),
        ("long_single_header_multi_ch", "2013-08-30 09:18:17.725", 0.977),
    ],
)
def test_lvm(real_data, name, start, step):
    path = real_data / f"formats/{name}.lvm"
    inspection, rows = inspect_file(path, LogSettings()), [row for row in raw(path, "\t") if row]
    names, *rows = rows[[row[0] for row in rows].index("X_Value") :]
    assert {series.name: series.values.tolist() for series in inspection.series} == {
        name: [float(row[field].replace(",", ".")) for row in rows if row[field]]
        for field, name in enumerate(names)
        if name not in ("X_Value", "Comment")
    }
    assert inspection.log.start == at(start)
    assert inspection.step == pytest.approx(step, abs=0.001)


@pytest.mark.parametrize("name", ["raw1", "raw_timestamps"])
def test_tdms(real_data, name):
    path = real_data / f"formats/{name}.tdms"
    inspection = inspect_file(path, LogSettings())
    for series, channel in zip(inspection.series, TdmsFile.read(path).groups()[0].channels(), strict=True):
        times = channel.time_track(absolute_time=True, accuracy="us").astype(np.int64) / 1000
        assert (series.name, series.values.tolist()) == (channel.name, channel[:].tolist())
        assert np.abs(series.times / inspection.ticks_per_millisecond - times).max() < 0.5
