import pytest

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.samples import read_samples
from tests.support.log_files import at


def test_each_file_has_its_own_clock(tmp_path):
    for name in ("probes", "Station-May", "gas", "lab"):
        (tmp_path / f"{name}.csv").write_text(f"time,{name}\n2025-05-13 12:00,1\n")
    files = {
        "station*.CSV": {"zone": "+01:00", "averaged_over": "1 h"},
        "gas.csv": {"clock_offset": "-7 min"},
        "lab.csv": {"zone": "UTC", "clock_offset": "1 h"},
    }
    settings = LogSettings(zone="Europe/Paris", files=files)
    log = read_logs([tmp_path / f"{name}.csv" for name in ("probes", "Station-May", "gas")], settings)
    assert [own.times[0] for own in log.series] == [at(f"2025-05-13 {clock}") for clock in ("10:00", "10:30", "09:53")]
    assert read_samples(tmp_path / "lab.csv", settings, log).rows[0].taken == at("2025-05-13 13:00")


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [("a[1].csv", True), ("run2/*.csv", True), ("run2\\a[1].csv", True), ("run1/*.csv", False), ("1].csv", False)],
)
def test_a_file_is_named_by_the_end_of_its_path(tmp_path, pattern, matches):
    settings = LogSettings(files={pattern: {"decimal": ","}})
    assert (settings.for_file(tmp_path / "run2" / "a[1].csv").decimal == ",") == matches
