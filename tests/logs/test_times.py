from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.times import HOUR, MINUTE, from_datetime
from tests.support.log_files import at, points, read


def times_of(folder, *cells, header="time", **settings):
    text = f"{header};a\n" + "".join(f"{cell};{row}\n" for row, cell in enumerate(cells))
    return [time for time, _ in sorted(points(read(folder, text, **settings), "a"), key=lambda point: point[1])]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024/6/3 7:05", "2024-06-03 07:05"),
        ("2024-06-03", "2024-06-03 00:00"),
        ("2024-06-03 24:00:00", "2024-06-04 00:00"),
        ("2024-06-03T07:05:01,2504+0530", "2024-06-03 01:35:01.250"),
        ("2024-06-03 07:05:00 -03", "2024-06-03 10:05"),
        ("2024-06-03 07:05:00 CEST", "2024-06-03 05:05"),
        ("6/23/2024 12:05:00 AM", "2024-06-23 00:05"),
        ("6/23/24 12:05 p. m.", "2024-06-23 12:05"),
        ("Mon, Jun 3rd, 2024 7:05pm", "2024-06-03 19:05"),
        ("03-Okt-24 07:05:00", "2024-10-03 07:05"),
        ("Mon Jun 3 07:05:00 2024", "2024-06-03 07:05"),
        ("Mon Jun 03 2024 07:05:00 GMT-0400 (hora de verano oriental)", "2024-06-03 11:05"),
        ("3.6.2024 7.05.00", "2024-06-03 07:05"),
        ("03.06.24 07:05", "2024-06-03 07:05"),
        ("2024年6月3日 下午7:05", "2024-06-03 19:05"),
        ("20240603070500", "2024-06-03 07:05"),
        ("45446,29514", "2024-06-03 07:05"),
        ("3800243100,25", "2024-06-03 07:05:00.250"),
    ],
)
def test_forms_of_a_date(tmp_path, cell, expected):
    assert times_of(tmp_path, cell) == [at(expected)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Time", "03.06.2024;7:05 AM"),
        ("Time;Date", "07:05;2024-06-03"),
        ("Date;Time", "45446;0,295138889"),
        ("Year;Month;Day;Hour;Minute", "2024;6;3;7;5"),
        ("Date Time, GMT+02:00", "2024-06-03 09:05"),
        ("time [s]", "1717398300"),
        ("n;Time [min];Date", "1;0;2024-06-03 07:05"),
    ],
)
def test_forms_of_time_columns(tmp_path, header, cells):
    assert times_of(tmp_path, cells, header=header) == [at("2024-06-03 07:05")]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time [h]", ["0", "0.016667", "25"]),
        ("t (min)", ["0", "1", "1500"]),
        ("time_s", ["0", "60", "90000"]),
        ("Hours", ["0", "0,0166666667", "25"]),
        ("Elapsed", ["0:00:00", "0:01:00", "25:00:00"]),
    ],
)
def test_elapsed_time(tmp_path, header, cells):
    assert times_of(tmp_path, *cells, header=header) == [0, MINUTE, 25 * HOUR]


def test_times_of_day_run_on_past_midnight(tmp_path):
    assert times_of(tmp_path, "23:00", "00:00", "01:00") == [23 * HOUR, 24 * HOUR, 25 * HOUR]


def test_a_12_hour_clock_without_am_and_pm_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 4.*without AM and PM"):
        times_of(tmp_path, *(f"06/13/2024 {hour}:00" for hour in (11, 12, 1, 2)))


def test_a_number_without_a_unit_needs_the_setting(tmp_path):
    with pytest.raises(InputError, match=r"logs\.time_unit"):
        times_of(tmp_path, 0, 2)
    assert times_of(tmp_path, 0, 2, time_unit="h") == [0, 2 * HOUR]


def test_the_last_row_can_settle_day_against_month(tmp_path):
    assert times_of(tmp_path, *["01/02/2024 10:00"] * 500, "01/13/2024 10:00")[0] == at("2024-01-02 10:00")


def test_rows_that_run_through_midnight_settle_day_against_month(tmp_path):
    assert times_of(tmp_path, "01/02/2024 23:59", "02/02/2024 00:00")[0] == at("2024-02-01 23:59")
    assert times_of(tmp_path, "01/02/2024 23:59", "01/03/2024 00:00")[0] == at("2024-01-02 23:59")


@pytest.mark.parametrize("second", ["01/02/2024 11:00", "01/03/2024 10:00"])
def test_truly_ambiguous_dates_name_the_setting(tmp_path, second):
    with pytest.raises(InputError, match=r"line 2.*01/02/2024.*logs\.date_order"):
        times_of(tmp_path, "01/02/2024 10:00", second)
    assert times_of(tmp_path, "01/02/2024 10:00", second, date_order="day-first")[0] == at("2024-02-01 10:00")
    assert times_of(tmp_path, "01/02/2024 10:00", second, date_order="month-first")[0] == at("2024-01-02 10:00")


def test_mixed_orders_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"mixed.*line 2.*line 3"):
        times_of(tmp_path, "13/02/2024 10:00", "02/14/2024 10:00")


def test_another_file_settles_the_order(tmp_path):
    (tmp_path / "a.csv").write_text("time,a\n01/02/2024 10:00,1\n")
    (tmp_path / "b.csv").write_text("time,a\n01/13/2024 10:00,2\n")
    assert read_logs(sorted(tmp_path.iterdir()), LogSettings()).start == at("2024-01-02 10:00")


def across(start, zone, step=20):
    moments = [datetime.fromisoformat(start).replace(tzinfo=UTC) + timedelta(minutes=step * n) for n in range(18)]
    return [f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for moment in moments], [*map(from_datetime, moments)]


@pytest.mark.parametrize("step", [20, 60])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2024-03-30 22:00", "Europe/Madrid"),
        ("2024-10-26 22:00", "Europe/Madrid"),
        ("2024-11-03 03:00", "America/New_York"),
        ("2024-04-06 13:00", "Australia/Sydney"),
    ],
)
def test_both_changes_of_the_clock(tmp_path, start, zone, direction, step):
    cells, expected = across(start, zone, step)
    assert times_of(tmp_path, *cells[::direction], zone=zone) == expected[::direction]


@pytest.mark.parametrize("part", [slice(None, 8), slice(10, None)])
def test_a_log_that_ends_or_starts_in_the_repeated_hour(tmp_path, part):
    cells, expected = across("2024-10-26 22:00", "Europe/Madrid")
    assert times_of(tmp_path, *cells[part], zone="Europe/Madrid") == expected[part]


@pytest.mark.parametrize("by_tag", [True, False])
def test_the_repeated_hour_with_one_row_per_tag(tmp_path, by_tag):
    cells, expected = across("2024-10-26 22:00", "Europe/Madrid")
    rows = sorted([(tag, cell) for cell in cells for tag in "ab"], key=lambda row: row[0] * by_tag)
    log = read(tmp_path, "tag,time,value\n" + "".join(f"{tag},{cell},1\n" for tag, cell in rows), zone="Europe/Madrid")
    assert [series.times.tolist() for series in log.series] == [expected] * 2


def test_a_repeated_hour_without_a_zone_asks_for_one(tmp_path):
    with pytest.raises(InputError, match=r"line 11.*daylight saving.*logs\.zone"):
        times_of(tmp_path, *across("2024-10-26 22:00", "Europe/Madrid")[0])


def test_a_lone_time_in_the_repeated_hour_needs_the_setting(tmp_path):
    cells = ["2024-10-26 12:00", "2024-10-27 02:30", "2024-10-27 12:00"]
    with pytest.raises(InputError, match=r"line 3.*logs\.repeated_hour"):
        times_of(tmp_path, *cells, zone="Europe/Madrid")
    assert times_of(tmp_path, *cells, zone="Europe/Madrid", repeated_hour="second")[1] == at("2024-10-27 01:30")
    assert len(times_of(tmp_path, *cells, zone="Europe/Madrid", repeated_hour="skip")) == 2


def test_a_time_that_spring_skips_suggests_a_fixed_clock(tmp_path):
    with pytest.raises(InputError, match=r'does not exist.*logs\.zone to "\+01:00"'):
        times_of(tmp_path, "2024-03-31 02:30", zone="Europe/Madrid")
    assert times_of(tmp_path, "2024-03-31 02:30", zone="+01:00") == [at("2024-03-31 01:30")]


def test_the_zone_of_a_log_follows_its_offsets(tmp_path):
    log = read(tmp_path, "time,a\n2024-10-27T02:30+02:00,1\n2024-10-27T02:30+01:00,2\n")
    assert [log.spell(log.start), log.spell(log.end)] == ["2024-10-27 02:30:00+02:00", "2024-10-27 02:30:00+01:00"]
