import pytest

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.times import HOUR
from tests.support.log_files import at, points, read


def column(folder, *cells, delimiter="\t", header="a", **settings):
    text = f"time [h]{delimiter}{header}\n" + "".join(f"{row}{delimiter}{cell}\n" for row, cell in enumerate(cells))
    return read(folder, text, **settings)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "5"], [1.234, 5]),
        (["1,234.5", "1,234", "7.5"], [1234.5, 1234, 7.5]),
        (["1.234,5", "1.234", "7,5"], [1234.5, 1234, 7.5]),
        (["1 234,5", "\u22122,5E-1"], [1234.5, -0.25]),
        (["0.5", "0,75"], [0.5, 0.75]),
        (["TRUE", "off"], [1, 0]),
        (["1.5 mg/L", "off", "2 mg/L"], [1.5, 2]),
        (["1.5", "off", "inf", "2"], [1.5, 2]),
    ],
)
def test_numbers(tmp_path, cells, expected):
    assert column(tmp_path, *cells).find("a").values.tolist() == expected


def test_a_mark_that_may_group_thousands_needs_the_setting(tmp_path):
    with pytest.raises(InputError, match=r"line 3.*1,234.*logs\.decimal"):
        column(tmp_path, "999", "1,234")
    assert column(tmp_path, "999", "1,234", decimal=".").find("a").values[1] == 1234
    assert column(tmp_path, "999", "1,234", decimal=",").find("a").values[1] == 1.234


def test_units_beside_numbers_are_converted(tmp_path):
    assert column(tmp_path, "1.5 g/L", "500 mg/l", "2 m", header="a [g/L]").find("a").values.tolist() == [1.5, 0.5]


def test_unreadable_cells_are_counted_with_their_lines(tmp_path):
    log = read(
        tmp_path, 'Run 4\n\ntime [h],a,remark\n0,1,"two\nlines, quoted"\n\n1,Bad,5" pipe\n2,NA\n3,#DIV/0!\nx,7\n4,2\n'
    )
    assert points(log, "a") == [(0, 1), (4 * HOUR, 2)]
    assert any("'a' has 2 unreadable cells, such as 'Bad': lines 7, 9" in note for note in log.notes)
    assert any("without a readable time" in note and "line 10" in note for note in log.notes)


def test_a_logger_s_number_for_no_value(tmp_path):
    assert column(tmp_path, "1", "-9999", missing=[-9999]).find("a").values.tolist() == [1]


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\ntime [h];a\n0;1,5\n1;2,5\n",
        "time [h]\ta\tb\n0,0\t1,5\n0,2\n0,4\n0,6\n0,8\t\tNA\n0,9\n1,0\t2,5\n",
        "time [h]   a\n0   1.5\n1   2.5\n",
        "# Site: pond\n# Rows,2\n# time [h],a\n0,1.5\n1,2.5\n",
        "Site,Pond\nDate,2024-06-03\nInterval,60\ntime [h],a\n0,1.5\n1,2.5\nTotal,4\n",
        ",Reactor 1,\ntime,a,b\nh,g/L,1\n0,1.5,1\n1,2.5,1\n",
        "a,time [h]\n1.5,0\n2.5,1\n",
        "time [h],a,680\n0,1.5,3\n1,2.5,4\n",
        "time [h],a\n0,1.5\n\ufefftime [h],a\n1,2.5\n",
        "time [h],a\n0,1.5,probe cleaned\n1,2.5\n\0\0\0",
        "time [h],a,b\n0,1.5,1\n1,2.5,1\n2,3.",
        'time [h], "a"\n0, "1.5"\n1, "2.5"\n',
        "time [h],a,b\n0,1.5,80.5\n0.5,1,7,80.5\n1,2.5,81.5\n",
        "time [h],a,a quality\n0,1.5,Good\n0.5,0,Bad\n1,2.5,Good\n",
        "time [h],a,Quality\n0,1.5,192\n0.5,0,24\n1,2.5,192\n",
        "time [h],a,StatusCode\n0,1.5,192\n0.5,0,0\n1,2.5,192\n",
        "time [h],Status,a\n0,Good,1.5\n0.5,Bad,0\n1,Good,2.5\n",
        "time [h],a,b,Valid\n0,1.5,1,1\n0.5,0,0,0\n1,2.5,1,1\n",
        "time [h],b,Quality,a,Quality\n0,1,Bad,1.5,Good\n0.5,1,Good,0,Bad\n1,1,Good,2.5,Good\n",
        "time [h],a,b,Status\n0,1.5,1,OK\n1,2.5,1,Fault\n",
        "time [h],a,Quality\n0,1.5,90\n1,2.5,130\n",
        "time [h],b,time [h],a\n5,1,0,1.5\n6,1,1,2.5\n",
    ],
)
def test_layouts(tmp_path, text):
    assert points(read(tmp_path, text), "a") == [(0, 1.5), (HOUR, 2.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time [h],a\n", "no rows of data"),
        ("time [h],a\n0,NA\n", "no valid numbers"),
        ("x,y\n1,2\n", r"no time column.*x, y.*logs\.time_column"),
        ("time [h],a\n0,1,5\n1,2,5\n", "line 2.*decimal commas"),
        ("time [h],a\n1,0,1.5\n2,1,2.5\n", "line 2.*more fields"),
        ("time,a\n2024-06-03,10:00,1.5\n2024-06-03,11:00,2.5\n", "line 2.*more fields"),
        (bytes(range(256)), "not a text file"),
        (b"\x1f\x8b\x08", "gzip"),
        ("<html><table>", "HTML"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"log\.csv.*{cause}"):
        read(tmp_path, content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_logs([tmp_path / "none.csv"], LogSettings())


def test_finding_columns(tmp_path):
    log = read(tmp_path, "time [h], Dry  Weight (g/l),Pump (A),x[2],pH [-]\n0,1,2,3,7\n")
    assert [(own.name, own.unit) for own in log.series] == [
        ("Dry  Weight", "g/L"), ("Pump (A)", None), ("x[2]", None), ("pH", None)
    ]  # fmt: skip
    assert log.find("dry_weight ") is log.find("Dry Weight (g/l)") is log.series[0]
    assert not log.has("do")
    with pytest.raises(InputError, match=r"no column 'do'.*Dry  Weight, Pump \(A\), x\[2\], pH"):
        log.find("do")


def test_a_repeated_name_picks_neither_column(tmp_path):
    log = read(tmp_path, "time [h],DO [%],DO [mg/L]\n0,90,7\n")
    with pytest.raises(InputError, match="'DO #1' or 'DO #2'"):
        log.find("DO")
    assert log.find("DO #2") is log.find("DO [mg/L]") is log.series[1]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Température", "cp1252"), ("Температура воды в пруду", "cp1251"), ("溶存酸素のセンサー", "cp932")],
)
def test_code_pages(tmp_path, name, encoding):
    content = f"time [h],{name}\n0,1\n".encode(encoding)
    assert read(tmp_path, content, encoding=encoding).has(name)
    guessed = read(tmp_path, content)
    assert guessed.has(name)
    assert "logs.encoding" in guessed.notes[0]


def test_clashing_rows_are_reported(tmp_path):
    log = read(tmp_path, "time [h],a\n0,1\n1,2\n0,3\n1,2\n")
    assert points(log, "a") == [(0, 3), (HOUR, 2)]
    assert "at 1 time" in log.notes[-1]
    assert "line 2" in log.notes[-1]


def merged(folder, *texts):
    for number, text in enumerate(texts):
        (folder / f"{number}.csv").write_text(text)
    return read_logs(sorted(folder.iterdir()), LogSettings())


def test_files_merge_by_time_and_unit(tmp_path):
    log = merged(tmp_path, "time [h],X [g/L]\n2,1\n", "t [min];x [mg/L];b\n0;500;4\n60;;5\n")
    assert points(log, "X") == [(0, 0.5), (2 * HOUR, 1)]
    assert points(log, "b") == [(0, 4), (HOUR, 5)]


@pytest.mark.parametrize(
    ("second", "cause"), [("time [h],X [%]\n0,1\n", "do not convert"), ("time,X\n2024-06-03,1\n", "elapsed time")]
)
def test_files_that_cannot_be_merged(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        merged(tmp_path, "time [h],X [g/L]\n2,1\n", second)


def history(folder, column, good, bad, **settings):
    rows = f"2024-06-03 10:00,DO,7.5,mg/l,{good}\n2024-06-03 10:01,DO,0,mg/l,{bad}\n2024-06-03 10:01,T,25,°C,{good}\n"
    return read(folder, f"Timestamp,TagName,Value,Unit,{column}\n{rows}", **settings)


@pytest.mark.parametrize(
    "codes", [("Quality", "Good", "Bad"), ("Quality", 192, 0), ("StatusCode", 0, "0x80000000"), ("Validity", 1, 0)]
)
def test_a_historian_s_bad_values_are_skipped(tmp_path, codes):
    log = history(tmp_path, *codes)
    assert points(log, "DO") == [(at("2024-06-03 10:00"), 7.5)]
    assert [series.unit for series in log.series] == ["mg/L", "degC"]


def test_unknown_quality_codes_need_the_setting(tmp_path):
    with pytest.raises(InputError, match=r"logs\.good_quality"):
        history(tmp_path, "Quality", 0, 1)
    assert history(tmp_path, "Quality", 0, 1, good_quality=[0]).find("DO").values.tolist() == [7.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time [h],a,b\n0,1,2\ntime [h],b,a\n1,2,3\n", [1, 3]),
        ("time [h],a [g/L]\n0,1\ntime [h],a [mg/L]\n1,2000\n", [1, 2]),
        ("time,a\nh,g/L\n0,1\ntime,a\nh,mg/L\n1,2000\ntime,a\n2,3000\n", [1, 2, 3]),
        ("time [h],a,b\n0,1,2\n1,1,2\ntime [h],c,d\n2,50,60\n", [1, 1]),
        ("time,a,b\n" + "Jun 13 2024 10:00:00,1,2\n" * 2100 + "time,b,a\nJun 14 2024 10:00:00,2,3\n", [1, 3]),
    ],
    ids=["swapped", "other unit", "row of units", "renamed", "far down"],
)
def test_a_later_header_holds_for_the_rows_below_it(tmp_path, text, expected):
    assert read(tmp_path, text).find("a").values.tolist() == expected


def test_a_row_that_a_power_cut_tore_gives_no_number(tmp_path):
    log = read(tmp_path, b"time [h],a,b\n0,7.5,7.1\n1,7.4,7." + bytes(64) + b"2,7.5,7.3\n3,7.5,7.4\n")
    assert points(log, "b") == [(0, 7.1), (3 * HOUR, 7.4)]
    assert "line 3" in log.notes[0]


def test_a_row_s_quality_in_unknown_codes_is_noted_until_the_setting_explains_it(tmp_path):
    text = "time [h],a,Quality\n0,1.5,0\n1,0,1\n"
    assert "logs.good_quality" in read(tmp_path, text).notes[0]
    assert points(read(tmp_path, text, good_quality=[0]), "a") == [(0, 1.5)]


def test_a_probe_that_was_off_throughout_did_not_read_zero(tmp_path):
    log = read(tmp_path, "time [h],do [mg/L],pump\n0,off,off\n")
    assert (log.has("do"), points(log, "pump")) == (False, [(0, 0)])


def test_a_probe_that_was_bad_throughout_is_not_taken_as_good(tmp_path):
    log = read(tmp_path, "time [h],do,do quality,ph,ph quality\n0,0,0,7,192\n1,0,0,7.1,192\n")
    assert (points(log, "do"), points(log, "ph")) == ([], [(0, 7), (HOUR, 7.1)])
    log = read(tmp_path, "time [h],do,do validity,ph,ph validity\n0,0,0,7,1\n")
    assert (points(log, "do"), points(log, "ph")) == ([], [(0, 7)])
    with pytest.raises(InputError, match="good_quality"):
        read(tmp_path, "time [h],tag,value,quality\n0,do,0,24\n1,do,0,24\n")


@pytest.mark.parametrize(("second", "noted"), [("1,35\n3,35\n", True), ("2,20\n4,20\n6,20\n", False)])
def test_two_sensors_of_one_name_are_noted_but_exports_that_overlap_are_not(tmp_path, second, noted):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, rows in zip(paths, ("0,20\n2,20\n4,20\n", second), strict=True):
        path.write_text(f"time [h],temperature\n{rows}")
    assert any("different sensors" in note for note in read_logs(paths, LogSettings()).notes) == noted
