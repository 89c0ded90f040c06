import pytest

import opcua_softsensor as ss
from tests.support.commands import softsensor

PLANT = """# Our tank.
[reactors.PBR1]
model = "stirred-tank"
signals = { do = {}, irradiance = {} }
simulation.inputs.dilution_rate = 0
"""


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    (folder / "plant.toml").write_text(PLANT)
    files = ("--out", folder / "log.csv", "--samples-out", folder / "lab.csv")
    softsensor("simulate", folder / "plant.toml", "--hours", 30, *files)
    return folder


@pytest.fixture
def sensor(simulated, tmp_path, monkeypatch):
    """In a folder with plant.toml, log.csv and lab.csv."""
    for path in simulated.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    monkeypatch.chdir(tmp_path)
    return ss.load("plant.toml")
