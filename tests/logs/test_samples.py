import pytest

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.samples import SampleRow, read_samples
from opcua_softsensor.times import HOUR
from tests.support.log_files import at, read

DATED = "time,do\n2024-06-03T10:00+02:00,7\n2024-06-04T10:00+02:00,8\n"
ELAPSED = "time [h],do\n0,7\n24,8\n"
START = at("2024-06-03 08:00")


def samples(folder, log, text):
    (folder / "samples.csv").write_text(text)
    return read_samples(folder / "samples.csv", LogSettings(), read(folder, log))


def test_rows_units_and_texts(tmp_path):
    found = samples(
        tmp_path, ELAPSED, "Received [min],Time,Dry Weight [g/l],event\n180,2,0.5,\n,2,0.6,\n,3,,\n,1,,harvest\n"
    )
    assert found.rows == (
        SampleRow(HOUR, None, {}, {"event": "harvest"}, 5),
        SampleRow(2 * HOUR, 3 * HOUR, {"Dry Weight": 0.5}, {}, 2),
        SampleRow(2 * HOUR, None, {"Dry Weight": 0.6}, {}, 3),
    )
    assert found.units == {"Dry Weight": "g/L", "event": None}
    assert (found.column("dry weight"), found.column("lipid")) == ("Dry Weight", None)
    assert any("1 empty row skipped: line 4" in note for note in found.notes)
    assert any("taken to be in h" in note for note in found.notes)


@pytest.mark.parametrize(
    "text",
    [
        "taken,received,X\n2024-06-03 12:00,2024-06-03 15:00,1\n",
        "received,taken,X\n03/06/2024 15:00,03/06/2024 12:00,1\n",
        "time,received,X\n06/03/2024 12:00,06/03/2024 15:00,1\n",
        "Date,Time,Received date,Received time,X\n2024-06-03,12:00,2024-06-03,15:00,1\n",
        "time [h],received,X\n2,5,1\n",
        "time,received,analyte,result\n2024-06-03 12:00,2024-06-03 15:00,X,1\n",
    ],
)
def test_the_log_settles_zone_order_and_origin(tmp_path, text):
    found = samples(tmp_path, DATED, text)
    assert found.rows == (SampleRow(START + 2 * HOUR, START + 5 * HOUR, {"X": 1}, {}, 2),)
    assert found.notes


def test_a_result_below_the_limit_is_not_a_number(tmp_path):
    found = samples(tmp_path, ELAPSED, "time [h],X\n1,<0.1\n2,0.4\n")
    assert [row.values for row in found.rows] == [{}, {"X": 0.4}]
    assert "'<0.1': line 2" in found.notes[0]


@pytest.mark.parametrize(
    ("log", "text", "cause"),
    [
        (ELAPSED, "time,X\n2024-06-03 12:00,1\n", "has dates, but the log has elapsed time"),
        (ELAPSED, "time [h],received [h]\n1,2\n", "only times"),
        (DATED, "time,X\n12:00,1\n", "without dates"),
        (ELAPSED, "time [h],received [h],X\n5,2,1\n", "line 2.*received.*before"),
        (DATED, "time,received,X\n2024-06-03 12:00,2024-06-03 13:00,1\n2024-06-03 14:00,2024-06-33,1\n", "line 3"),
    ],
)
def test_refusals(tmp_path, log, text, cause):
    with pytest.raises(InputError, match=cause):
        samples(tmp_path, log, text)
