from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.writing import TableWriter
from opcua_softsensor.times import HOUR
from opcua_softsensor.whole_files import refuse_overwriting
from tests.support.log_files import at


def test_blocks_zones_and_kinds_of_column(tmp_path):
    with TableWriter(tmp_path / "out.csv", False, ZoneInfo("Europe/Madrid")) as writer:
        for hour, value, text in ((0, 0.1, "=1+2"), (1, np.nan, 'a,"b"')):
            columns = {"x [g/L]": np.array([value]), "health": np.array([hour]), "@note": [text]}
            writer.write(np.array([at("2024-10-27 00:30") + hour * HOUR]), columns)
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "time,x [g/L],health,'@note",
        "2024-10-27T02:30:00+02:00,0.1,0,'=1+2",
        '2024-10-27T02:30:00+01:00,,1,"a,""b"""',
    ]


@pytest.mark.parametrize(("elapsed", "start"), [(True, 0), (False, at("2024-06-03 10:00"))])
def test_results_read_back_exactly(tmp_path, elapsed, start):
    random = np.random.default_rng(1)
    times = start + np.cumsum(random.integers(1, 10**6, 200))
    units = {"do_sd": "%", "growth_rate": "1/h", "quota": "1", "température": "degC", "light": "umol/m2/s", "ph": "pH"}
    values = {name: random.normal(size=200) * 10.0 ** random.integers(-9, 9) for name in units}
    with TableWriter(tmp_path / "out.csv", elapsed) as writer:
        writer.write(times, {f"{name} [{unit}]": values[name] for name, unit in units.items()})
    log = read_logs([tmp_path / "out.csv"], LogSettings())
    assert {series.name: series.unit for series in log.series} == units
    for series in log.series:
        assert np.array_equal(series.times, times)
        assert np.array_equal(series.values, values[series.name])


def test_a_failure_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(ZeroDivisionError), TableWriter(tmp_path / "out.csv", True) as writer:  # noqa: PT012
        writer.write(np.array([0]), {"x": np.array([1.0])})
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_locked_meanwhile_loses_no_results(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match=r"Excel.*results are in"), TableWriter(tmp_path / "out.csv", True) as writer:
        writer.write(np.array([0]), {"x": np.array([1.0])})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["time [h],x\n0.0,1.0\n"]


def test_a_missing_folder(tmp_path):
    with pytest.raises(InputError, match="no folder"), TableWriter(tmp_path / "none/out.csv", True):
        pass


def test_an_input_is_not_overwritten(tmp_path):
    (tmp_path / "log.csv").touch()
    refuse_overwriting(tmp_path / "out.csv", [tmp_path / "log.csv", None])
    with pytest.raises(InputError, match="input files"):
        refuse_overwriting(tmp_path / ".." / tmp_path.name / "log.csv", [tmp_path / "log.csv"])


def test_a_name_that_promises_a_workbook_gets_a_warning(tmp_path, caplog):
    with TableWriter(tmp_path / "out.xlsx", True):
        assert "is written as CSV" in caplog.text
