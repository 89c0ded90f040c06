"""node-opcua, which shares no code with asyncua, as the plant and as an encrypted client."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.security.trust import TrustList, read_certificate
from opcua_softsensor.service.service import serving
from validation.rigs.processes import connected, free_port, until
from validation.rigs.security import PASSWORD, add_accounts
from validation.rigs.services import write_configuration

SCRIPTS = Path(__file__).parents[1] / "node"

pytestmark = [
    pytest.mark.skipif(not shutil.which("node"), reason="Node is not installed"),
    pytest.mark.skipif(
        not (SCRIPTS / "node_modules" / "node-opcua").is_dir(),
        reason="node-opcua is not installed: run `npm install --no-package-lock` in tests/node",
    ),
]

REACTOR = {
    "model": "stirred-tank",
    "cycle": "200 ms",
    "signals": {"do": {"tag": "nsu=urn:plant;s=DO"}, "irradiance": {"tag": "nsu=urn:plant;s=Light"}},
    "tuning": {"x0": {"biomass": 0.1}, "P0": {"biomass": 0.01}, "lab_R": {"biomass": 1e-4}},
    "estimates": {"biomass": {"high_alarm": 0.5}},
}


@contextmanager
def node(script, home, *arguments):
    """Whatever it keeps in a user's folders lands in the test's own."""
    folders = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "APPDATA"), str(home))
    line, environment = (
        ["node", SCRIPTS / script, *map(str, arguments)],
        {**os.environ, **folders, "PASSWORD": PASSWORD},
    )
    with subprocess.Popen(line, stdin=subprocess.PIPE, env=environment, text=True, bufsize=1) as process:
        try:
            yield process
        finally:
            process.kill()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("plant")
    with node("plant.js", folder, port, folder) as process:
        process.port, process.tables = port, {"scada": {"endpoint": f"opc.tcp://127.0.0.1:{port}", "security": "none"}}
        yield process


async def test_as_the_plant(plant, tmp_path):
    path, endpoint = write_configuration(tmp_path, REACTOR, plants=plant.tables)
    await until(lambda: is_listening(plant.port))
    async with serving(Configuration(path)), connected(endpoint) as tags:
        await tags.wait("Status.Health", lambda health: health == 0)
        assert [await tags.read(f"Signals.{name}.Value") for name in ("do", "irradiance")] == [5.5, 200]
        print("DO bad", file=plant.stdin)
        await tags.wait("Signals.do.Quality", lambda quality: quality == 2)
        assert await tags.status("Estimates.biomass.Value") == "Uncertain"
        print("DO 5.75", file=plant.stdin)
        await tags.wait("Signals.do.Value", lambda value: value == 5.75)
        await tags.wait("Status.Health", lambda health: health == 0)


async def test_as_an_encrypted_client(plant, tmp_path):
    path, endpoint = write_configuration(tmp_path, REACTOR, plants=plant.tables, server={"security": "encrypted"})
    data_dir = tmp_path / "softsensor-data"
    add_accounts(data_dir)
    await until(lambda: is_listening(plant.port))
    async with serving(Configuration(path)):
        with node("client.js", tmp_path, endpoint, tmp_path, data_dir / "certificates/own/server.der") as client:
            await until(lambda: (tmp_path / "client.der").exists() or client.poll())
            TrustList(data_dir).accept(read_certificate(tmp_path / "client.der"))
            print("trusted", file=client.stdin)
            await until(lambda: client.poll() is not None)
            assert client.returncode == 0
    report = json.loads((tmp_path / "report.json").read_text())

    assert {"Estimates", "State", "Signals", "Tuning", "Lab", "Status", "Alarms"} <= set(report["browsed"]["branches"])
    assert report["browsed"]["unit"] == "g/L"
    pages = report["history"]
    assert {len(page) for page in pages[:-1]} == {3}
    assert set(map(tuple, report["told"])) <= {tuple(pair) for page in pages for pair in page}
    tuned = report["tuned"]
    assert (tuned["answers"], tuned["variance"]) == (["Good", "BadOutOfRange", "Good"], 0.1)
    assert (tuned["matrix"]["shape"], tuned["matrix"]["all"][:2]) == ([2, 2], [0.25, 0])
    assert tuned["corner"] == {"shape": [1, 1], "all": [0.25]}
    assert report["entered"][:2] == ["Good", 1]
    assert report["alarm"] == {
        "answers": ["Good", "Good"],
        "name": "biomass_high",
        "comment": "harvest today",
        "user": "engineer",
        "message": "biomass is above its limit of 0.5 g/L",
    }
