"""A replay and the demo, with nothing but what users install."""

import asyncio
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

from asyncua import Client

COMMAND = [sys.executable, "-I", "-m", "opcua_softsensor"]
LINES = (
    "init stirred-tank",
    "simulate stirred-tank.toml --hours 30 --out log.csv --samples-out lab.csv",
    "replay stirred-tank.toml log.csv --samples lab.csv --out estimates.csv --report report.html",
    "replay stirred-tank.toml log.csv --out ukf.csv --set reactors.PBR1.estimator='ukf'",
)


def replay(folder: Path) -> None:
    for line in LINES:
        subprocess.run([*COMMAND, *line.split()], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    assert len((folder / "estimates.csv").read_bytes().splitlines()) > 1000


def free_ports() -> int:
    """The first of three, below those that the system gives to outgoing connections and above the tests' own."""
    for first in range(32_100, 32_700, 3):
        with socket.socket() as one, socket.socket() as two, socket.socket() as three:
            try:
                for offset, each in enumerate((one, two, three)):
                    each.bind(("127.0.0.1", first + offset))
            except OSError:
                continue
            return first
    raise OSError("no free ports")


async def wait_for_a_good_estimate(port: int) -> None:
    async with asyncio.timeout(180), Client(f"opc.tcp://127.0.0.1:{port}", 60, watchdog_intervall=60) as client:
        biomass = client.get_node("ns=2;s=Raceway.Estimates.biomass.Value")
        while not (await biomass.read_data_value(raise_on_bad_status=False)).StatusCode.is_good():
            await asyncio.sleep(0.2)


def demo() -> None:
    port = free_ports()
    arguments = ["demo", "--port", str(port), "--web-port", str(port + 2)]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline(), "the demo did not start"
            asyncio.run(wait_for_a_good_estimate(port))
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for path in ("", "static/plotly.min.js", "metrics"):
                with direct.open(f"http://127.0.0.1:{port + 2}/{path}", timeout=60) as answer:
                    assert answer.read()
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


with tempfile.TemporaryDirectory() as name:
    replay(Path(name))
demo()
