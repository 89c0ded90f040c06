import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def prompt(tmp_path):
    """Runs a line in a Command Prompt that has the unzipped folder on its PATH. Gives its status and its output."""
    if sys.platform != "win32" or "SOFTSENSOR_BUNDLE" not in os.environ:
        pytest.skip("needs the zip for Windows, and installs a service: run .ci/windows")
    environment = os.environ | {"PATH": f"{os.environ['SOFTSENSOR_BUNDLE']};{os.environ['PATH']}"}
    environment.pop("SOFTSENSOR_MACHINE_CODE", None)
    folder = tmp_path / "Becken Süd"
    folder.mkdir()

    def run(line):
        with (tmp_path / "output").open("w") as output:  # not a pipe, which Wine's helpers would keep open
            status = subprocess.call(
                f"cmd /c {line}", cwd=folder, env=environment, stdout=output, stderr=output, timeout=400
            )
        return status, Path(output.name).read_text("utf-8", "replace")

    def expect(line, text="", status=0):
        found, output = run(line)
        assert (found, text in output) == (status, True), output
        return output

    expect.folder = folder
    return expect
