"""Units and labels in a header, and headers of several rows."""

import pytest

from opcua_softsensor.errors import InputError
from tests.support.log_files import at, points, read


def headings(folder, header, **settings):
    cells = ";1.5" * (header.count(";") + 1)
    log = read(folder, f"time [h];{header}\n0{cells}\n", **settings)
    assert all(log.has(cell) for cell in header.split(";"))
    return [(series.name, series.unit) for series in log.series]


@pytest.mark.parametrize(
    ("cell", "name", "unit"),
    [
        ("ODO % local", "ODO", "%"),
        ("Water temp, °F (probe 7, top)", "Water temp", "degF"),
        ("Light, lum/ft² (S/N: 4)", "Light", "lum/ft²"),
        ("T/°C", "T", "degC"),
        ("pO2%", "pO2", "%"),
        ("stirrer rpm", "stirrer", "rpm"),
        ("pond_temp_f", "pond_temp_f", "degF"),
        ("TempC", "TempC", "degC"),
        ("do_mg_l", "do_mg_l", "mg/L"),
        ("Oxygen (%a.s.) [port 3]", "Oxygen", "%"),
        ("volume (m3)", "volume", "m3"),
        ("biomass [OD750]", "biomass", "OD750"),
        ("OD [C4]", "OD", None),
        *((name, name, None) for name in ("PUMP_C", "TC", "Tank L", "In/Out", "OD (H12)", "pH (L2)", "DO (S1)")),
    ],
)
def test_units_in_names(tmp_path, cell, name, unit):
    assert headings(tmp_path, cell) == [(name, unit)]


def test_the_other_names_help(tmp_path):
    assert headings(tmp_path, "OD (A);OD (B);OD (C)") == [("OD (A)", None), ("OD (B)", None), ("OD (C)", None)]
    assert headings(tmp_path, "DO;DO % sat") == [("DO", None), ("DO % sat", "%")]
    assert headings(tmp_path, "Temp °C;DO mg/L;Cond µS/cm;Depth m")[-1] == ("Depth m", "m")


def test_a_configured_unit_replaces_the_file_s(tmp_path):
    assert headings(tmp_path, "a [g/L];b;c [V]", units={"A": "mg/l", "b": "°F", "c": ""}) == [
        ("a", "mg/L"), ("b", "degF"), ("c", None)
    ]  # fmt: skip


def test_columns_of_units(tmp_path):
    log = read(
        tmp_path, "Unit,time [h],P,P unit,X,units,T unit,T\nR1,0,990,hPa,1.5,g/l,°F,70\nR1,1,991,hPa,500,mg/l,°F,71\n"
    )
    assert {own.name: (own.unit, own.values.tolist()) for own in log.series} == {
        "P": ("hPa", [990, 991]), "X": ("g/L", [1.5, 0.5]), "T": ("degF", [70, 71])
    }  # fmt: skip


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_a_loop_s_columns_are_named_by_their_role(tmp_path, order):
    roles, units, cells = (
        ";".join(row[index] for index in order)
        for row in (("Value", "Setpoint", "Output"), ("(rpm)", "(rpm)", "(%)"), ("398", "400", "26"))
    )
    log = read(tmp_path, f"PDatTime;STIRR;STIRR;STIRR;pH\n;{roles};Value\n;{units};\n13.05.2025 09:00;{cells};7\n")
    assert log.find("STIRR") is log.find("STIRR/Value") is log.find(f"STIRR #{order.index(0) + 1}")
    assert [log.find(name).values[0] for name in ("STIRR", "STIRR/Setpoint", "STIRR/Output", "pH")] == [398, 400, 26, 7]


def test_a_setpoint_never_stands_in_for_an_empty_value(tmp_path):
    log = read(tmp_path, "time [h],pH,pH\n,Setpoint,Value\n0,7,\n")
    assert (points(log, "pH"), points(log, "pH/Setpoint")) == ([], [(0, 7)])


def test_each_channel_has_its_own_times(tmp_path):
    header = ",".join(f"{name} [port {port}]" for port in "xy" for name in ("Date", "Time", "O2 (hPa)", "Flag"))
    log = read(tmp_path, f"{header}\n,,,,2025-05-13,10:00,1,0\n2025-05-13,10:05,2,0,2025-05-13,10:06,3,0\n")
    assert points(log, "port x/O2") == [(at("2025-05-13 10:05"), 2)]
    assert points(log, "O2 (hPa) [port y]") == [(at("2025-05-13 10:00"), 1), (at("2025-05-13 10:06"), 3)]
    assert log.find("port y/O2").unit == "hPa"


@pytest.mark.parametrize(
    ("header", "zone", "expected"),
    [
        ("Date-Time (EDT)", None, "13:00"),
        ("Timestamp AEST", None, "23:00"),
        ("Time [Asia/Kolkata]", None, "03:30"),
        ("DATE/TIME", None, "09:00"),
        ("Time (CET)", "Europe/Paris", "07:00"),
        ("Time (PDT)", "Europe/Paris", "16:00"),
        ("Time (CST)", "Asia/Shanghai", "01:00"),
    ],
)
def test_a_zone_in_the_header(tmp_path, header, zone, expected):
    start = read(tmp_path, f"{header},a\n2025-07-14 09:00,1\n", zone=zone).start
    assert start == at(f"2025-07-{13 if expected == '23:00' else 14} {expected}")


@pytest.mark.parametrize("name", ["CST", "IST", "PST/PDT"])
def test_a_zone_with_several_meanings_needs_the_setting(tmp_path, name):
    with pytest.raises(InputError, match=rf"{name}.*logs\.zone"):
        read(tmp_path, f"Time ({name}),a\n2025-07-14 09:00,1\n")
