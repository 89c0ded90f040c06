import os
from pathlib import Path

import pytest

from opcua_softsensor.security.files import write_file


def test_a_file_that_a_reader_has_open_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def as_on_windows(draft, path):
        if refusals:
            raise refusals.pop()
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    write_file(tmp_path / "accounts.json", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can give a file away")
def test_what_root_makes_in_the_data_folder_belongs_to_the_service(tmp_path):
    os.chown(tmp_path, 1234, 1234)
    write_file(tmp_path / "certificates" / "own" / "server.key.pem", b"key", private=True)
    assert [path.stat().st_uid for path in tmp_path.rglob("*")] == [1234] * 3
