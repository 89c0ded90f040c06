"""A reactor's own results, and their replicates, however the sheet is laid out."""

import pytest
import xlsxwriter

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.own_samples import own_samples
from opcua_softsensor.logs.samples import read_samples
from opcua_softsensor.times import HOUR
from tests.support.log_files import at, read

ELAPSED = "time [h],do\n0,7\n99,8\n"


def sheet(folder, text, label="F2", column="X", log=ELAPSED, **settings):
    path = folder / "samples"
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return own_samples(read_samples(path, LogSettings(**settings), read(folder, log), label), [column], "R", label)


def results(samples, column="X"):
    column = samples.find(column)
    return [(row.taken / HOUR, row.values[column]) for row in samples.rows if column in row.values]


SEVERAL_REACTORS = {
    "column": "X,line,time [h]\n1,F1,5\n4,F2,5\n2,F1,9\n6,F2,9\n",
    "other times": "time [h],line,X\n4,F1,1\n5,F2,4\n8,F1,2\n9,F2,6\n",
    "merged cells": "line,time [h],X\nF1,5,1\n,9,2\nF2,5,4\n,9,6\n",
    "in the names": "time [h],sample,X\n5,F1-t1,1\n5,F2-t1,4\n9,F1-t2,2\n9,F2-t2,6\n",
    "deviations": "time [h],line,X\n5,F1,1 ± 0.1\n5,F2,4 ± 0.1\n9,F1,2 ± 0.1\n9,F2,6 ± 0.1\n",
    "long": "time [h],line,analyte,result\n5,F1,X,1\n5,F2,X,4\n5,F2,S,9\n9,F1,X,2\n9,F2,X,6\n",
    "stacked": "Run F1\ntime [h],X\n5,1\n9,2\n\nRun F2\ntime [h],X,S\n5,4,1\n9,6,1\n",
    "side by side": "F1,,,F2,\ntime [h],X,,time [h],X\n4,1,,5,4\n8,2,,9,6\n",
    "titles": ",F2,,F1,\ntime [h],X,S,X,S\n5,4,0,1,3\n9,6,0,2,3\n",
    "second row": "time [h],X,\n,F1,F2\n5,1,4\n9,2,6\n",
}


@pytest.mark.parametrize("layout", SEVERAL_REACTORS)
def test_each_reactor_gets_its_own(tmp_path, layout):
    assert results(sheet(tmp_path, SEVERAL_REACTORS[layout])) == [(5, 4), (9, 6)]
    with pytest.raises(InputError, match=r"F[12], (Run )?F[12].*reactors\.R\.label"):
        sheet(tmp_path, SEVERAL_REACTORS[layout], label="other")


def test_other_ways_to_pick(tmp_path):
    text = "time [h],Reactor,X\n5,1,1\n5,2,4\n9,1,2\n9,2,6\n"
    for choice in ({"label": "2"}, {"label": "other", "select": ["Reactor 2"]}):
        assert results(sheet(tmp_path, text, **choice)) == [(5, 4), (9, 6)]
    assert results(sheet(tmp_path, text, "other", "Reactor 2/X"), "Reactor 2/X") == [(5, 4), (9, 6)]


def test_a_quantity_that_only_another_reactor_has_is_not_borrowed(tmp_path):
    assert sheet(tmp_path, SEVERAL_REACTORS["stacked"], label="F1", column="S").column("S") is None


def test_a_workbook_with_a_sheet_for_each_reactor(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "samples") as book:
        for number in (1, 2, 3):
            page = book.add_worksheet(f"F{number}")
            page.write_row(0, 0, ["time [h]", "X"])
            page.write_row(1, 0, [5, number])
    assert results(sheet(tmp_path, None)) == [(5, 2)]


def test_a_workbook_with_only_a_header_has_no_results_yet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "samples") as book:
        book.add_worksheet().write_row(0, 0, ["time [h]", "X"])
    assert sheet(tmp_path, None).rows == ()


def test_a_remark_that_names_the_reactor_splits_nothing(tmp_path):
    text = "time [h],X,remark\n1,1,clear\n2,2,F2 foams\n3,3,clear\n4,4,clear\n"
    assert len(results(sheet(tmp_path, text))) == 4


@pytest.mark.parametrize(
    "text",
    [
        "time [h],X,\n,a,b\n5,1.0,1.1\n9,2.0,2.1\n",
        "time [h],X,,S\n,1,2,\n5,1.0,1.1,7\n9,2.0,2.1,7\n",
        ",X [g/L],\ntime [h],I,II\n5,1.0,1.1\n9,2.0,2.1\n",
        "time [h],X,,S\n5,1.0,1.1,7\n9,2.0,2.1,7\n",
        "time [h],X,X\n5,1.0,1.1\n9,2.0,2.1\n",
        "time [h],X rep1,S,X_rep2,X mean\n5,1.0,7,1.1,1.05\n9,2.0,7,2.1,2.05\n",
        "time [h],X (1),X (2)\n5,1.0,1.1\n9,2.0,2.1\n",
        "time [h],X,remark\n5,1.0,start\n5,1.1,\n9,2.0,\n9,2.1,foam\n",
        "time [h],X\n5,1.0\n,1.1\n9,2.0\n,2.1\n",
        "time [h],note,X\n5,,1.0\n,,1.1\n,mean,1.05\n9,,2.0\n,,2.1\n",
        "time [h],Replicate,X\n5,x,1.0\n5,y,1.1\n9,x,2.0\n9,y,2.1\n",
        "time [h],filter,X\n5,A,1.0\n5,B,1.1\n9,A,2.0\n9,B,2.1\n",
        "time [h],line,X\n5,F2,1.0\n,,1.1\n5,F1,7\n,,7\n9,F2,2.0\n,,2.1\n9,F1,8\n,,8\n",
    ],
)
def test_every_replicate_counts(tmp_path, text):
    assert results(sheet(tmp_path, text)) == [(5, 1), (5, 1.1), (9, 2), (9, 2.1)]


@pytest.mark.parametrize(
    "text",
    [
        "time [h];X [g/L]\n5;1,5±0,1\n9;2500 +/- 40 mg/L\n",
        "time [h],X\n5,1.5 (0.1)\n9,2.5 +- 3 %\n",
        "time [h],X,\n,mean,sd\n5,1.5,0.1\n9,2.5,0.1\n",
        "time [h],X mean,X sd\n5,1.5,0.1\n9,2.5,0.1\n",
        "time [h],X\n5,1.5\n9,2.5\n,2.0\n",
    ],
)
def test_a_mean_counts_once(tmp_path, text):
    assert results(sheet(tmp_path, text)) == [(5, 1.5), (9, 2.5)]


def test_what_differs_too_much_is_not_taken_for_replicates(tmp_path):
    with pytest.raises(InputError, match=r"'X 1', 'X 2' differ too much"):
        sheet(tmp_path, "time [h],X 1,X 2\n5,1,4\n9,2,6\n")
    assert results(sheet(tmp_path, "time [h],X,\n5,1,40\n9,2,60\n")) == [(5, 1), (9, 2)]
    assert any("several reactors" in note for note in sheet(tmp_path, "time [h],X\n5,1\n5,4\n").notes)


@pytest.mark.parametrize(
    ("text", "log_start", "first"),
    [
        ("Analysis date,Sampling date,X\n2025-05-20 08:00,2025-05-13 11:00,1\n", "09:00", "11:00"),
        (
            "Date measured,Time measured,Date collected,Time collected,X\n2025-05-20,8:00,2025-05-13,11:00,1\n",
            "09:00",
            "11:00",
        ),
        ("Date,Age [h],X\n2025-05-13,2,1\n2025-05-14,30,2\n", "09:00", "11:00"),
        # The log began too late for the second age to fall on its date.
        ("Date,Age [h],X\n2025-05-13,2,1\n2025-05-14,30,2\n", "23:00", "20:00"),
    ],
)
def test_when_a_sample_was_taken(tmp_path, text, log_start, first):
    log = f"time,do\n2025-05-13 {log_start},7\n2025-05-21 09:00,7\n"
    assert sheet(tmp_path, text, log=log).rows[0].taken == at(f"2025-05-13 {first}")


def test_the_age_serves_beside_a_log_in_elapsed_time(tmp_path):
    text = "time,EFT [h],X\n2025-05-13 11:00,2,1\n2025-05-14 15:00,30,2\n"
    assert results(sheet(tmp_path, text)) == [(2, 1), (30, 2)]
