"""Files that hold more than one table, or much else above it."""

import zipfile

import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.times import HOUR, MINUTE
from tests.support.log_files import points, read


def names(log):
    return [series.name for series in log.series]


def test_marked_sections_merge_by_time(tmp_path):
    text = '"[Project]"\n"Name";"Started";"Units"\n"x";2025-05-13 09:00:00;3\n'
    for unit in (3, 1, 2):
        text += f'\n"[Track{unit}]"\n"Timestamp";"Duration";"pH{unit}"\n'
        text += "".join(f"2025-05-13 1{hour}:0{unit}:00;{hour};7.{unit}\n" for hour in range(unit + 1))
    text += '"[Alarms]"\n"Timestamp";"Code";"Level";"Text"\n2025-05-13 10:00:00;17;"Info";"foam"\n"[End]"\n'
    log = read(tmp_path, text)
    assert [log.find(f"pH{unit}").values.tolist() for unit in (1, 2, 3)] == [[7.1] * 2, [7.2] * 3, [7.3] * 4]
    assert log.find("Track2/Duration").times[0] == log.start + MINUTE
    assert not log.has("Code")
    assert any("left out: Project, Alarms" in note for note in log.notes)


@pytest.mark.parametrize("header", ["time [h],X\n", "time [h],Y,X\n", ""], ids=["same", "other", "none"])
def test_tables_over_the_same_times_stay_apart(tmp_path, header):
    extra = "9," * ("Y" in header)
    text = f"Basin 7\ntime [h],X\n0,1\n2,2\n4,3\n\nBasin 9\n{header}1,{extra}5\n3,{extra}6\n"
    log = read(tmp_path, text)
    assert (points(log, "Basin 9/X"), len(log.find("Basin 7/X").values)) == ([(HOUR, 5), (3 * HOUR, 6)], 3)
    assert any("second table, 'Basin 9', starts on line 7" in note for note in log.notes)
    assert read(tmp_path, text, select=["basin 9"]).find("X").values.tolist() == [5, 6]


@pytest.mark.parametrize("later", ["3,4\n4,5\n", "1,2\n2,3\n3,4\n4,5\n"], ids=["restart", "overlapping export"])
def test_tables_that_continue_each_other_are_one(tmp_path, later):
    log = read(tmp_path, f"Week 1\ntime [h],X\n0,1\n1,2\n2,3\nWeek 2\ntime [h],X\n{later}")
    assert log.find("X").values.tolist() == [1, 2, 3, 4, 5]


def test_a_rare_reading_stays_with_its_table(tmp_path):
    log = read(tmp_path, "time [h],X,S\n0,1,5\n1,2,\n2,3,\ntime [h],X,S\n0,4,\n1,5,\n2,6,7\n")
    assert (points(log, "table 1/S"), points(log, "table 2/S")) == ([(0, 5)], [(2 * HOUR, 7)])


def test_tables_side_by_side_take_their_titles(tmp_path):
    log = read(tmp_path, "left,,,right,,\nno,time [h],X,no,time [h],X\n1,0,1.5,1,5,7.5\n2,1,2.5,,,\n")
    assert (points(log, "right/X"), points(log, "X #1")) == ([(5 * HOUR, 7.5)], [(0, 1.5), (HOUR, 2.5)])


@pytest.mark.parametrize("size", [250, 399, 3000])
def test_a_table_far_down(tmp_path, size):
    preamble = "".join(f"[key {row}] {'1;2' if row % 9 == 0 else 'text'}\n" for row in range(size))
    text = preamble + "kind;time [s];a;b\n" + "".join(f"M;{row};1.5;{row}\n" for row in range(30))
    for settings in ({}, {"header_line": size + 1}):
        assert read(tmp_path, text, **settings).find("b").values.tolist() == list(range(30))


def test_rows_that_have_only_times_are_no_preamble(tmp_path):
    log = read(tmp_path, "time [s],a\n" + "".join(f"{row},{'NA' if row < 350 else 1.5}\n" for row in range(600)))
    assert len(log.find("a").values) == 250


def test_names_in_the_preamble(tmp_path):
    columns = ["Name=Time,Unit=min", "Name=pH,Unit=Numeric", "Name=Heat,Unit=C"]
    preamble = "".join(f'Axis{index}="{column}"\n' for index, column in enumerate(columns))
    log = read(tmp_path, f"[Setup]\n{preamble}[Values]\n" + "".join(f"{row}\t7.5\t2{row}\n" for row in range(8)))
    assert (names(log), log.find("Heat").unit, log.end) == (["pH", "Heat"], "degC", 7 * MINUTE)


def test_fields_that_the_header_leaves_out_at_the_end(tmp_path):
    log = read(tmp_path, "time [h];a\n0;1,5;7\n1;2,5;8\n")
    assert (points(log, "a"), log.find("column 3").values.tolist()) == ([(0, 1.5), (HOUR, 2.5)], [7, 8])
    assert "more fields than the header" in log.notes[0]


def ods(path, rows, repeats=1):
    def cell(text):
        if text[0].isupper():
            return f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{text}"/>'

    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    body = "\n".join("\n  ".join([start, *map(cell, row), "</table:table-row>"]) for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="A">{body}</table:table></office:body>')
    return path.read_bytes()


def test_an_instrument_s_untidy_workbook(tmp_path):
    rows = [["OD", "Time [min]"], ["0.25", "0"], ["none", "1"], ["2.5E-1", "2"]]
    assert points(read(tmp_path, ods(tmp_path / "a.ods", rows)), "OD") == [(0, 0.25), (2 * MINUTE, 0.25)]
    with pytest.raises(InputError, match="too large"):
        read(tmp_path, ods(tmp_path / "a.ods", rows, repeats=10**8))
