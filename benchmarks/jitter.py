"""How late a pulse's edges reach a PLC while the full raceway rewinds without a pause, or makes forecasts.

    python -m benchmarks.jitter [SECONDS] [rewinds | forecasts]

The service and the stand-in raceway are processes of their own. This one is the PLC and the laboratory.
"""

import asyncio
import logging
import sys
import time
from contextlib import asynccontextmanager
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
REST = 20  # seconds between two forecasts, in which the service saves up for the next


def configure(folder, plc, endpoint, keys):
    settings = tomlkit.parse((EXAMPLES / "raceway.toml").read_text(encoding="utf-8")).unwrap()
    settings["server"]["endpoint"], settings["plants"]["scada"]["endpoint"] = endpoint, free_endpoint()
    raceway = settings["reactors"]["Raceway"]
    raceway |= keys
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


@asynccontextmanager
async def raceway_with_loop(keys, speed):
    """Its tags, and the PLC that its loop drives."""
    endpoint = free_endpoint()
    async with Plc({"Valve": ua.Variant(False), "Watchdog": ua.Variant(False)}).running() as plc:
        with TemporaryDirectory() as name:
            configure(folder := Path(name), plc, endpoint, keys)
            plant, service = ("plant", folder / "plant.toml", "--speed", speed), ("run", folder / "service.toml")
            with started(*plant), started(*service) as run:
                async with connected(endpoint, "Raceway") as tags:
                    yield tags, plc
                run.terminate()
                await until(lambda: run.poll() is not None)


async def during_rewinds(seconds):
    async with raceway_with_loop({"clock": "plant"}, SPEED) as (tags, plc):
        await tags.cycles(REWIND + 10)
        peer = asyncio.create_task(time_bare_timer(timer := []))
        start, first = time.perf_counter(), await tags.read("Status.Cycles")
        rewinds, busy = await rewind_for(tags, seconds)
        edges, elapsed = plc.edges("Valve", start), time.perf_counter() - start
        cycles = await tags.read("Status.Cycles") - first
        peer.cancel()
    print(f"{len(edges)} edges of {elapsed / (PERIOD / 2):.0f} due, beside {cycles} cycles and {rewinds} rewinds")
    print(f"a rewind was running {busy:.0%} of the time")
    show("edges at the PLC", lateness_of(edges))
    show("a bare timer", timer)


async def forecast_once(tags, number):
    """A new target asks for a forecast. This one is passed already, so the forecast goes no further than it must."""
    start = time.perf_counter()
    await tags.write("Estimates.biomass.Target", 0.01 + number * 1e-4)
    await until(lambda: _has_answer(tags), patience=600)
    return start, time.perf_counter()


async def _has_answer(tags):
    return await tags.read("Estimates.biomass.TargetState") > 0


async def during_forecasts(seconds):
    """In real time, so that the only forecasts are those that are asked for. The peer is the time between them."""
    keys = {"cycle": "5 s", "sample_interval": "1 s", "estimates": {"biomass": {"target_direction": "rising"}}}
    async with raceway_with_loop(keys, 1) as (tags, plc):
        await tags.wait("Estimates.biomass.Value", bool)
        start, spans = time.perf_counter(), []
        while time.perf_counter() < start + seconds:
            spans.append(await forecast_once(tags, len(spans)))
            await asyncio.sleep(REST)
        edges = plc.edges("Valve", start)
    lateness = lateness_of(edges)
    is_beside = np.array([any(begin <= moment <= end for begin, end in spans) for moment, _ in edges])
    print(f"forecasts took {', '.join(f'{end - begin:.1f}' for begin, end in spans)} s, from request to answer")
    show(f"{is_beside.sum()} edges at the PLC during a forecast", lateness[is_beside])
    show(f"{np.sum(~is_beside)} edges between forecasts", lateness[~is_beside])


if __name__ == "__main__":
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    parts = {"rewinds": during_rewinds, "forecasts": during_forecasts}
    for part in sys.argv[2:] or parts:
        asyncio.run(parts[part](float(sys.argv[1]) if len(sys.argv) > 1 else 120))
