"""Small made-up files in the manner of instruments and historians, each beside what it should come out as."""

from pathlib import Path

import pytest

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.inspection import inspect_file

EXPORTS = sorted(path for path in (Path(__file__).parent / "exports").iterdir() if ".expected" not in path.name)


@pytest.mark.parametrize("path", EXPORTS, ids=lambda path: path.name)
def test_it_is_written_clean(tmp_path, path):
    inspect_file(path, LogSettings()).write(tmp_path / "clean.csv")
    assert (tmp_path / "clean.csv").read_text() == path.with_suffix(".expected.csv").read_text()
