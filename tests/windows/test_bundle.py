"""The unzipped folder, as its users meet it."""

import asyncio
import os
import subprocess
import sys
from pathlib import Path

from tests.support.ports import abort_connections, fetch
from validation.rigs.processes import connected, free_port, until

TABLE = """
import casadi
import opcua_softsensor.modelling.model
print(casadi.interpolant("table", "linear", [[0, 1, 2]], [0, 3, 4])(0.5))
from filterpy.kalman import MerweScaledSigmaPoints
import fastexcel, llvmlite.binding, nptdms, scipy.optimize, scipy.signal, scipy.stats
"""


def test_from_an_example_to_a_report(prompt):
    prompt("softsensor init stirred-tank")
    prompt("softsensor simulate stirred-tank.toml --hours 30 --out log.csv --samples-out lab.csv")
    prompt("softsensor replay stirred-tank.toml log.csv --samples lab.csv --out out.csv --report report.html")
    assert len((prompt.folder / "out.csv").read_bytes().splitlines()) > 1000
    assert b"plotly.js" in (prompt.folder / "report.html").read_bytes()


def test_a_german_log_with_windows_name_for_its_zone(prompt):
    (prompt.folder / "de.csv").write_text("Zeit;O₂ [mg/L]\n25.10.2026 01:00;5,1\n25.10.2026 01:20;5,2\n", "utf-8")
    assert "+02:00" in prompt('softsensor inspect de.csv --zone "W. Europe Standard Time"', "O₂")


def test_what_is_loaded_only_on_demand_is_there(prompt):
    """CasADi's plug-ins too, although the folder's path has an umlaut."""
    assert subprocess.run([sys.executable, "-I", "-c", TABLE], capture_output=True, check=True).stdout.strip() == b"1.5"


def test_the_licences_are_there(prompt):
    licences = Path(os.environ["SOFTSENSOR_BUNDLE"]) / "licences"
    for name in ("asyncua", "casadi", "npTDMS"):
        assert any(b"LESSER GENERAL PUBLIC" in path.read_bytes() for path in (licences / name).iterdir())
    assert all((licences / name).exists() for name in ("GPL-3.txt", "python", "ucrt", "vc14_runtime"))


async def test_the_demo_outlasts_aborted_connections(prompt):
    port, page = free_port(), free_port()
    command = [sys.executable, "-I", "-m", "opcua_softsensor", "demo", "--port", str(port), "--web-port", str(page)]
    log = prompt.folder / "demo.log"
    with log.open("w") as output:
        demo = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        await until(lambda: b"Try reading" in log.read_bytes() or demo.poll() is not None, 300)
        for one in (port, port + 1, page):
            abort_connections(one)
        async with connected(f"opc.tcp://127.0.0.1:{port}", "Raceway") as tags:

            async def is_good():
                return await tags.status("Estimates.biomass.Value") == "Good"

            await until(is_good, 180)
        assert b"plotly.js" in await asyncio.to_thread(fetch, page, "static/plotly.min.js")
        assert b"Traceback" not in log.read_bytes()
    finally:
        demo.kill()
        demo.wait()
        print(log.read_text("utf-8"))
