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
