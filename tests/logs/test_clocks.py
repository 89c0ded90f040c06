"""Durations, and clocks that start again."""

import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.times import SECOND
from tests.support.log_files import at, points, read


@pytest.mark.parametrize(
    ("header", "cells", "seconds"),
    [
        ("Elapsed [mm:ss]", ["00:30", "01:00.5", "75:00"], [30, 60.5, 4500]),
        ("Time (min:sec)", ["00:30", "01:00"], [30, 60]),
        ("Elapsed [hh:mm]", ["00:30", "01:00"], [1800, 3600]),
        ("Elapsed", ["23:00:00", "1.01:00:00"], [82800, 90000]),
        ("time", ["0 days 23:00:00", "1 days 01:00:00.250000"], [82800, 90000.25]),
        ("Elapsed [d:hh:mm:ss]", ["0:23:00:00", "1:01:00:00"], [82800, 90000]),
        ("Elapsed [hh:mm:ss:ff]", ["0:23:00:00", "1:01:00:50"], [1380, 3660.5]),
        ("Elapsed", ["0:23:00:00", "1:45:00:50"], [1380, 6300.5]),
    ],
)
def test_durations(tmp_path, header, cells, seconds):
    log = read(tmp_path, f"{header},a\n" + "".join(f"{cell},1\n" for cell in cells))
    assert (log.find("a").times / SECOND).tolist() == seconds


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Elapsed,a\n0:23:00:00,1\n1:01:00:00,2\n", r"ambiguous.*\[d:hh:mm:ss\]"),
        ("Date,Time,a\n2024-06-13,22:00,1\n,23:00,2\n,00:00,3\n", "line 4: '00:00' follows '23:00' and has no date"),
        ("time,a\n2024-06-13 22:00 BST,1\n2024-06-13 23:00 BST,2\n", "cannot be read, such as '2024-06-13 22:00 BST'"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,AM/PM,a\n2024-06-13,09:00,AM,1\n,03:00,PM,2\n",
        "Time,,a\n2024-06-13 09:00,AM,1\n2024-06-13 03:00,PM,2\n",
    ],
)
def test_am_and_pm_may_have_a_column_of_their_own(tmp_path, text):
    assert points(read(tmp_path, text), "a") == [(at("2024-06-13 09:00"), 1), (at("2024-06-13 15:00"), 2)]


@pytest.mark.parametrize(("times", "noted"), [((0, 10, 20, 1, 11), True), ((20, 10, 0), False), ((0, 10, 20), False)])
def test_a_clock_that_starts_again_is_noted(tmp_path, times, noted):
    log = read(tmp_path, "time [s],a\n" + "".join(f"{time},1\n" for time in times))
    assert any("out of order on line 5" in note for note in log.notes) == noted == bool(log.notes)


@pytest.mark.parametrize(
    ("cells", "clocks"),
    [
        (["9.05", "16.40", "8.00"], ["09:05", "16:40", "08:00"]),
        (["9.3", "16.45", "8"], ["09:30", "16:45", "08:00"]),
        (["9.5", "16.75", "8"], ["09:30", "16:45", "08:00"]),
        (["905", "1640", "0800"], ["09:05", "16:40", "08:00"]),
        (["9h05", "16 h 40", "8h"], ["09:05", "16:40", "08:00"]),
        (["9:05 Uhr", "4.40pm", "12am"], ["09:05", "16:40", "00:00"]),
    ],
)
def test_typed_clock_times(tmp_path, cells, clocks):
    log = read(tmp_path, "a;Zeit;Datum\n" + "".join(f"1;{cell};1{day}.05.2025\n" for day, cell in enumerate(cells, 3)))
    assert log.find("a").times.tolist() == [at(f"2025-05-1{day} {clock}") for day, clock in enumerate(clocks, 3)]


def test_typed_times_after_their_dates(tmp_path):
    cells = ["13.05.2025 9:05", "14.05.2025 9.05", "15.05.2025 0905", "16.05.2025 9pm", "17.05.2025"]
    log = read(tmp_path, "time,a\n" + "".join(f"{cell},1\n" for cell in cells))
    clocks = ["09:05"] * 3 + ["21:00", "00:00"]
    assert log.find("a").times.tolist() == [at(f"2025-05-1{day} {clock}") for day, clock in enumerate(clocks, 3)]
    assert any("line 6" in note and "midnight" in note for note in log.notes)


@pytest.mark.parametrize(
    ("header", "cells", "start"),
    [
        ("Culture age (h)", [2, 27.5, 49], 7200 * SECOND),
        ("Time since start [min]", [0, 1500, 3000], 0),
        ("Days", [0, 1, 2], at("2025-05-13")),
        ("Retention time [min]", [3.5, 3.6, 3.5], at("2025-05-13")),
        ("Time [h]", [9.5, 14.25, 10], at("2025-05-13 09:30")),
    ],
)
def test_an_age_outranks_a_bare_date_if_it_says_more(tmp_path, header, cells, start):
    rows = "".join(f"2025-05-1{day},1,{cell}\n" for day, cell in enumerate(cells, 3))
    assert read(tmp_path, f"Date,a,{header}\n{rows}").start == start


@pytest.mark.parametrize(
    ("strays", "kept"),
    [
        (["1970-01-01 00:00"], 4),
        (["2165-06-25 10:00"], 4),
        ([f"2000-01-01 0{hour}:00" for hour in range(9)], 4),
        ([f"2023-06-01 0{hour}:00" for hour in range(5)], 9),
    ],
    ids=["1970", "future", "most rows", "an earlier campaign"],
)
def test_rows_from_an_unset_clock_are_skipped(tmp_path, strays, kept):
    times = ["2025-05-13 10:00", *strays, *(f"2025-05-13 1{hour}:00" for hour in (1, 2, 3))]
    log = read(tmp_path, "time,a\n" + "".join(f"{time},1\n" for time in times))
    assert len(log.find("a").times) == kept
    assert any("years" in note and ("line 3" in note or "lines 3" in note) for note in log.notes) == (kept == 4)
