"""Tables with a row for each vessel, well or series, and tables that only look like them."""

import numpy as np
import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.labels import own_log
from opcua_softsensor.times import HOUR
from tests.support.log_files import points, read


def table(folder, header, rows, **settings):
    return read(folder, "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n", **settings)


def values(log):
    return {series.name: series.values.tolist() for series in log.series}


def noise(size, seed=0):
    return np.random.default_rng(seed).random(size).round(3).tolist()


def odd_times(size, seed):
    return np.cumsum(np.random.default_rng(seed).exponential(600, size)).round(1).tolist()


@pytest.mark.parametrize("lag", [0, 0.2, 20], ids=["at once", "in rounds", "evenly"])
@pytest.mark.parametrize("by_vessel", [False, True])
def test_vessels_are_found_whatever_their_column_is_called(tmp_path, lag, by_vessel):
    labels, numbers = ["oak", "ash", "elm"], noise(60)
    rows = [(labels[row % 3], row // 3 * 60 + row % 3 * lag, "May", numbers[row]) for row in range(60)]
    log = table(tmp_path, "which,time [s],campaign,od", sorted(rows) if by_vessel else rows)
    assert values(log) == {f"{label}/od": numbers[index::3] for index, label in enumerate(labels)}
    assert any("'which'" in note and "logs.split_by" in note for note in log.notes)


def test_vessels_on_clocks_of_their_own(tmp_path):
    rows = sorted((time, name, level) for level, name in enumerate(["left", "right"]) for time in odd_times(25, level))
    assert values(table(tmp_path, "time [s],side,od", rows)) == {"left/od": [0] * 25, "right/od": [1] * 25}


def test_a_label_may_be_typed_in_several_ways(tmp_path):
    labels = ["Pond 1", "Pond 2", "pond1", "Pond 2", "Pond 1", "POND 2."]
    log = table(tmp_path, "time [h],where,od", [(row // 2, label, row) for row, label in enumerate(labels)])
    assert values(log) == {"Pond 1/od": [0, 2, 4], "Pond 2/od": [1, 3, 5]}


def test_a_probe_that_is_mostly_missing_is_no_label(tmp_path):
    rows = [(row % 4, 7.5 if row % 4 == 1 else "#VALUE!", row % 4) for row in range(8)]
    assert [*values(table(tmp_path, "time [h],do,a", rows))] == ["do", "a"]


def test_a_plate_is_split_by_well_and_then_by_filter(tmp_path):
    wells = ["A01", "A02", "B01", "B02", "C01"]
    turns = [(cycle, lamp, well) for cycle in range(6) for lamp in (1, 2, 3) for well in wells]
    rows = [
        (f"C{cycle}", well, f"X{wells.index(well) // 2}", lamp, 100 * cycle + 2 * row, 50 * lamp + cycle)
        for row, (cycle, lamp, well) in enumerate(turns)
    ]
    log = table(tmp_path, "reading,spot,medium,lamp,time [s],amplitude", rows)
    assert values(log) == {
        f"{well}/lamp {lamp}/amplitude": [50 * lamp + cycle for cycle in range(6)] for _, lamp, well in turns
    }


def test_numbered_keys_can_be_picked(tmp_path):
    rows = [(hour, nm, cell, hour + nm + cell / 10) for hour in range(3) for nm in (680, 720) for cell in (4, 5, 6)]
    header = "time [h],nm,cell,od"
    assert len(table(tmp_path, header, rows).series) == 6
    assert values(table(tmp_path, header, rows, select=["nm 720", "cell 5"])) == {"od": [720.5, 721.5, 722.5]}
    assert [*values(table(tmp_path, header, rows, select=["nm 720", "cell 4", "cell 6"]))] == ["cell 4/od", "cell 6/od"]
    merged = table(tmp_path, header, rows, split_by=[])
    assert any("several vessels" in note and "logs.split_by" in note for note in merged.notes)


def test_series_keep_their_own_units_and_words(tmp_path):
    cells = {"tank/heat": ["21.5 °C", "22 °C", "23 °C"], "tank/do": ["7 mg/L"] * 3, "pump": ["on", "off", "on"]}
    rows = [(name, cell, hour + len(name) / 100) for name, own in cells.items() for hour, cell in enumerate(own)]
    log = table(tmp_path, "entity,state,time [h]", rows)
    assert values(log) == {"tank/heat": [21.5, 22, 23], "tank/do": [7, 7, 7], "pump": [1, 0, 1]}
    assert [series.unit for series in log.series] == ["degC", "mg/L", None]


def test_a_historian_s_tags_are_split_by_what_else_varies(tmp_path):
    rows = [(site, hour, tag, len(site + tag)) for tag in ("do", "temp") for site in ("up", "low") for hour in (0, 1)]
    log = table(tmp_path, "site,time [h],tag,value", rows)
    assert values(log) == {"up/do": [4, 4], "low/do": [5, 5], "up/temp": [6, 6], "low/temp": [7, 7]}


def test_an_analyser_s_tests_take_the_unit_beside_them(tmp_path):
    tests = [("LAC", "mg/L"), ("GLN", "mmol/L"), ("GLC", "g/L")]
    lines = [
        f"2025-05-1{day} 08:0{index}:00;{test};{day}.{index + 1};{unit}\n"
        for day in range(3)
        for index, (test, unit) in enumerate(tests)
    ]
    log = read(tmp_path, "".join(lines))
    assert [(own.name, own.unit) for own in log.series] == tests
    assert log.find("GLN").values.tolist() == [0.2, 1.2, 2.2]


def wind():
    degrees = np.cumsum(np.random.default_rng(1).normal(0, 40, 200)) % 360
    return [(600 * row, ["NE", "SE", "SW", "NW"][int(own // 90)], int(own)) for row, own in enumerate(degrees)]


@pytest.mark.parametrize(
    "rows",
    [
        wind(),
        [(3600 * row, "lit" if row % 24 < 12 else "unlit", 200 * (row % 24 < 12)) for row in range(100)],
        [(time, ["filling", "resting"][row % 2], row % 2 * 5) for row, time in enumerate(odd_times(60, 2))],
        [(86400 * row + time, "AB" if time % 2 < 1 else "CD", row) for row, time in enumerate(odd_times(12, 3))],
        [(60 * row, row % 2, 5 * (row % 2)) for row in range(100)],
        [(60 * (row // 3), 80 + int(4 * own), row) for row, own in enumerate(noise(150))],
        [(60 * (row // 2), "warm" if own < 0.3 else "cold", row) for row, own in enumerate(noise(150))],
    ],
    ids=["wind", "day and night", "on change", "operator", "switch", "whole readings", "lost seconds"],
)
def test_a_state_leaves_the_table_whole(tmp_path, rows):
    assert "a" in values(table(tmp_path, "time [s],label,a", rows))


def test_long_turns_are_noted_and_the_setting_splits_them(tmp_path):
    rows = [(60 * row, ["oak", "ash"][row // 10 % 2], row // 10 % 2) for row in range(80)]
    assert any("jump where 'line' changes" in note for note in table(tmp_path, "time [s],line,co2", rows).notes)
    assert values(table(tmp_path, "time [s],line,co2", rows, split_by=["Line"]))["ash/co2"] == [1] * 40


def test_a_reactor_never_gets_another_s_signal(tmp_path):
    rows = [(hour, name, hour + len(name), "" if name == "R1" else 7) for hour in (0, 1) for name in ("R1", "R22")]
    log = table(tmp_path, "time [h],vessel,do,ph", rows)
    own = own_log(log, "r 1")
    assert points(own, "do") == [(0, 2), (HOUR, 3)]
    assert own.has("R22/ph")
    assert not own.has("ph")
    with pytest.raises(InputError, match="'R1/do' or 'R22/do'"):
        own_log(log, "R3").find("do")


def test_each_vessel_has_its_own_pass_through_the_repeated_hour(tmp_path):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [(f"2024-10-27 {clock}", name, row + len(name)) for name in ("x", "yy") for row, clock in enumerate(clocks)]
    log = table(tmp_path, "time,which,a", rows, zone="Europe/Madrid")
    assert values(log) == {"x/a": [1, 2, 3, 4, 5, 6], "yy/a": [2, 3, 4, 5, 6, 7]}


def test_the_opc_quality_outranks_a_historian_s_own(tmp_path):
    header, rows = "time [h],tag,value,quality", [(0, "do", 1, 133, 192), (1, "do", 2, 0, 192), (2, "do", 3, 1, 24)]
    assert values(table(tmp_path, f"{header},OPC quality", rows)) == {"do": [1, 2]}
    assert values(table(tmp_path, f"{header},OPC quality", rows, good_quality=[0])) == {"do": [2]}
    with pytest.raises(InputError, match="good_quality"):
        table(tmp_path, header, [row[:4] for row in rows])
