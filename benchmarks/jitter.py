"""How late a pulse's edges reach a PLC while the full raceway runs and rewinds without a pause.

    python -m benchmarks.jitter [SECONDS]

The service and the stand-in raceway are processes of their own. This one is the PLC and the laboratory.
"""

import asyncio
import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomlkit
from asyncua import ua

from opcua_softsensor.resources import EXAMPLES
from validation.rigs.plc import Plc
from validation.rigs.processes import connected, free_endpoint, started, until

PERIOD = 0.4  # seconds, at a demand of 50 %
SPEED = 600  # ten cycles a second
REWIND = 120  # cycles, at least


def configure(folder, plc, endpoint):
    settings = tomlkit.parse((EXAMPLES / "raceway.toml").read_text(encoding="utf-8")).unwrap()
    settings["server"]["endpoint"], settings["plants"]["scada"]["endpoint"] = endpoint, free_endpoint()
    raceway = settings["reactors"]["Raceway"]
    raceway["clock"] = "plant"
    (folder / "plant.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")

    settings["plants"]["plc"] = {"endpoint": plc.endpoint, "security": "none"}
    for signal in raceway["signals"].values():
        signal["plant"] = "scada"
    pulse = {"mode": "manual", "manual_output": 50, "modulator": "fixed-period", "period": PERIOD}
    tags = {"plant": "plc", "output_tag": plc.tag("Valve"), "heartbeat_tag": plc.tag("Watchdog")}
    raceway["loops"] = {"air": pulse | tags}
    (folder / "service.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")


async def rewind_for(tags, seconds):
    """Enters the next late result as soon as the last has been worked in. Returns how many, and the busy share."""
    await tags.write_all({"Lab.Values.biomass": 0.4, "Lab.Use.biomass": True, "Lab.AgeMinutes": REWIND})
    end, count, busy = time.perf_counter() + seconds, 0, []
    while time.perf_counter() < end:
        busy.append(await tags.read("Status.Rewinding"))
        if not busy[-1]:
            await tags.write("Lab.Values.biomass", 0.4 + count * 1e-4)
            await tags.pulse("Lab.Submit")
            assert await tags.read("Lab.ResultCode") == 1, await tags.read("Lab.ResultText")
            count += 1
        await asyncio.sleep(0.05)
    return count, np.mean(busy)


async def time_bare_timer(lateness):
    """The peer: what this machine does to a timer that has nothing else to do."""
    while True:
        due = time.perf_counter() + PERIOD / 2
        await asyncio.sleep(PERIOD / 2)
        lateness.append(time.perf_counter() - due)


def lateness_of(edges):
    """Against the ideal grid, placed so that the promptest edge is on time."""
    phases = np.array([moment - (0 if on else PERIOD / 2) for moment, on in edges])
    centre = np.angle(np.exp(2j * np.pi * phases / PERIOD).mean()) * PERIOD / (2 * np.pi)
    offsets = (phases - centre + PERIOD / 8) % PERIOD
    return offsets - offsets.min()


def show(name, lateness):
    median, high, worst = 1000 * np.percentile(lateness, [50, 99, 100])
    within = np.mean(np.array(lateness) <= 0.02)
    print(f"{name}: median {median:.1f} ms, 99 % {high:.1f} ms, worst {worst:.1f} ms; {within:.1%} within 20 ms")


async def measure(folder, seconds):
    endpoint, timer = free_endpoint(), []
    async with Plc({"Valve": ua.Variant(False), "Watchdog": ua.Variant(False)}).running() as plc:
        configure(folder, plc, endpoint)
        with started("plant", folder / "plant.toml", "--speed", SPEED), started("run", folder / "service.toml") as run:
            async with connected(endpoint, "Raceway") as tags:
                await tags.cycles(REWIND + 10)
                peer = asyncio.create_task(time_bare_timer(timer))
                start, first = time.perf_counter(), await tags.read("Status.Cycles")
                rewinds, busy = await rewind_for(tags, seconds)
                edges, elapsed = plc.edges("Valve", start), time.perf_counter() - start
                cycles = await tags.read("Status.Cycles") - first
                peer.cancel()
            run.terminate()
            await until(lambda: run.poll() is not None)
    print(f"{len(edges)} edges of {elapsed / (PERIOD / 2):.0f} due, beside {cycles} cycles and {rewinds} rewinds")
    print(f"a rewind was running {busy:.0%} of the time")
    show("edges at the PLC", lateness_of(edges))
    show("a bare timer", timer)


if __name__ == "__main__":
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with TemporaryDirectory() as name:
        asyncio.run(measure(Path(name), float(sys.argv[1]) if len(sys.argv) > 1 else 120))
