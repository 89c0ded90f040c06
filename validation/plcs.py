"""Pulses, gaps and a PLC's habits, on simulated plants: `python -m validation.plcs [asyncua|node]`.

The plant on node-opcua needs `npm install --no-package-lock` in tests/node.
"""

import asyncio
import json
import logging
import os
import shutil
import sys
import time
from contextlib import asynccontextmanager
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from opcua_softsensor import times
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.survey import browse_tags
from opcua_softsensor.security.trust import TrustList
from opcua_softsensor.service.checking import check_signals
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.pulling import pull
from opcua_softsensor.service.service import serving
from opcua_softsensor.times import DAY, HOUR
from validation.rigs.outages import TANK, through_outage
from validation.rigs.plants import Cable, Plant, tank_on
from validation.rigs.processes import free_port, until
from validation.rigs.reactors import column, design_of, merged, replay, simulate
from validation.rigs.services import write_configuration

NODE = Path(__file__).parents[1] / "tests" / "node" / "plc.js"


async def counted_pulses(folder, table, plants, show):
    """The seconds of full light that the model got from ten pulses of 0.25 s, and those that were made."""
    path, _ = write_configuration(folder, table, plants=plants)
    async with serving(Configuration(path)) as service:
        reactor, made = service.reactors["R"], 0
        await until(lambda: not reactor.status.health)
        start = reactor.snapshot.time
        for _ in range(10):
            for value, seconds, sign in ((100.0, 0.25, -1), (0.0, 0.18, 1)):
                made += sign * (now := times.now())
                await show(value, now - 3 * HOUR)  # the plant's clock is wrong
                await asyncio.sleep(seconds)
        await until(lambda: reactor.snapshot.time > max(now + 2500, reactor.reading("irradiance").time))
        history = await reactor.store.history(start + 1, 2**60, 1000)
        return history.signals[:, 0].sum() / 100 * reactor.design.cycle / 1000, made / 1000


def band_without_history():
    """Gaps of 6 h that start at five times of day."""
    signals = {"model": "stirred-tank", "signals": {"do": {}, "irradiance": {}}, "stale_after": "3 min"}
    design = design_of(merged(signals, TANK))
    columns, truth = simulate(design, 56)
    for hour in (21, 24, 28, 32, 36):
        start, end = 60 * hour, 60 * (hour + 6)
        outcomes = replay(design, {name: np.delete(values, np.s_[start:end]) for name, values in columns.items()})
        after = np.s_[end + 1 : end + 721]
        true, value, sd = (
            truth["biomass"][after],
            *(column(design, outcomes, "biomass", p)[after] for p in ("value", "sd")),
        )
        print(
            f"no history, from {(hour + 8) % 24:02}:00: biomass {value[0] / true[0] - 1:+.0%} off, with a"
            f" standard deviation of {sd[0] / true[0]:.0%};"
            f" the 90 % band holds {(abs(value - true) < 1.645 * sd).mean():.0%} of 12 h"
        )


async def on_asyncua(folder):
    plant = Plant(Light=0.0)
    plant.interval = 1000
    async with plant.running():
        pulses = await counted_pulses(
            folder(), tank_on(plant, "500 ms"), plant.table(), lambda value, at: plant.show("Light", value, stamp=at)
        )
    print("pulses: {:.3f} s counted of {:.3f} s".format(*pulses))
    for gap, restart in ((6 * HOUR, False), (6 * HOUR, True), (7 * DAY, False), (7 * DAY, True)):
        outcome = await through_outage(folder(), gap, restart)
        print(
            f"{'restart' if restart else 'lost link'} of {times.spell_duration(gap)}:"
            f" filled in {outcome.seconds:.1f} s,"
            f" at most {outcome.distance:.1g} standard deviations from an unbroken run"
        )
    band_without_history()


class NodePlant:
    tag = staticmethod(Plant.tag)

    def __init__(self):
        self.port, self.written = free_port(), {}
        self.cable = Cable(f"opc.tcp://127.0.0.1:{self.port}")

    def table(self, **keys):
        return {"plc": {"endpoint": self.cable.endpoint, "security": "none", **keys}}

    async def show(self, *line):
        self._process.stdin.write(f"{json.dumps(line)}\n".encode())

    @asynccontextmanager
    async def running(self, folder):
        home = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "APPDATA"), str(folder))
        pipes = dict.fromkeys(("stdin", "stdout"), asyncio.subprocess.PIPE)
        self._process = await asyncio.create_subprocess_exec(
            "node", NODE, str(self.port), folder, env=os.environ | home, **pipes
        )
        try:
            while (line := await self._process.stdout.readline()).strip() != b"ready":
                assert line, "node has ended"
            async with self.cable.plugged(), background(self._listen()):
                yield self
        finally:
            if self._process.returncode is None:
                self._process.kill()
            await self._process.wait()

    async def _listen(self):
        async for line in self._process.stdout:
            if line.startswith(b"wrote "):
                _, name, value = line.decode().split()
                self.written[name] = value


async def checked(folder, table, plants):
    configuration = Configuration(write_configuration(folder, table, plants=plants)[0])
    return await check_signals(configuration, configuration.designs(), connect=True)


async def on_node(folder):
    tag, home = Plant.tag, folder()
    async with NodePlant().running(home) as plant:
        found = await browse_tags(PlantSettings(**plant.table()["plc"]), home, 1000)
        (opaque,) = (entry.tag for entry in found if entry.path == "Opaque")
        odd = [{"tag": tag("Row"), "element": 2}, {"tag": tag("Probe"), "field": "Value"}, {"tag": tag("Text")}]
        for signal, mode in zip([*odd, {"tag": opaque}] * 2, ["subscribe"] * 4 + ["poll"] * 4, strict=True):
            row = (
                await checked(folder(), merged(tank_on(plant), {"signals": {"do": signal}}), plant.table(mode=mode))
            ).rows
            print(f"{mode} {signal}: {row[-1].value} {row[-1].verdict}")
        rows = (await checked(folder(), tank_on(plant, write_back={"health": tag("Scan")}), plant.table())).rows
        print(f"a read-only target: {rows[-1].verdict}")
        await _signed(plant, folder(), home)
        pulses = await counted_pulses(
            folder(), tank_on(plant, "500 ms"), plant.table(), lambda value, at: plant.show("Light", value, at)
        )
        print("pulses: {:.3f} s counted of {:.3f} s".format(*pulses))
    async with NodePlant().running(folder()) as plant:
        await _service_on(plant, folder())


async def _signed(plant, folder, home):
    for security, remedy in (("encrypted", None), ("signed", "ours"), ("signed", "theirs"), ("signed", None)):
        try:
            rows = (await checked(folder, tank_on(plant), plant.table(security=security))).rows
            print(f"{security}: {rows[-1].verdict}")
        except ServiceError as error:
            print(f"{security}: {str(error).partition(': ')[2][:100]}")
        trust = TrustList(folder / "softsensor-data")
        for certificate in trust.rejected().values() if remedy == "ours" else ():
            trust.accept(certificate)
        for refused in (home / "server" / "rejected").glob("*") if remedy == "theirs" else ():
            shutil.move(refused, home / "server" / "trusted" / "certs")


async def _service_on(plant, folder):
    tag = Plant.tag
    back = {"heartbeat": tag("Beat"), "health": tag("Health"), "estimates": {"biomass": {"value": tag("X")}}}
    plants = plant.table(alive_tag=tag("Scan"), alive_within="3 s")
    configuration = Configuration(write_configuration(folder, tank_on(plant, write_back=back), plants=plants)[0])

    async def measure():
        while True:
            await plant.show("DO", 5.4 + times.now() % 7 / 100)
            await asyncio.sleep(0.02)

    async def trouble(what, begin, end, word):
        started = time.monotonic()
        await begin
        await until(lambda: word in reactor.status.message and plant.written["Health"] == "3")
        print(f"{what}, after {time.monotonic() - started:.1f} s: {reactor.status.message[:100]}")
        await end
        await until(lambda: plant.written["Health"] == "0")

    async with serving(configuration) as service:
        reactor, since = service.reactors["R"], times.now()
        await until(lambda: plant.written.get("Health") == "0" and "Beat" in plant.written)
        print(f"written back: {plant.written}")
        await trouble("STOP", plant.show("running", False), plant.show("running", True), "has stopped")
        await trouble("ServerState", plant.show("state", 3), plant.show("state", 0), "Suspended")
        await trouble("forced", plant.show("DO", 5.0, None, "GoodLocalOverride"), plant.show("DO", 5.4), "Override")
        async with background(measure()):
            await asyncio.sleep(2)
            plant.cable.pull()
            await until(lambda: reactor.reading("do").quality)
            lost = times.now()
            await asyncio.sleep(15)
            plant.cable.is_pulled = False
            await until(lambda: not reactor.status.health)
            await asyncio.sleep(3)
        gap = await reactor.store.history(lost, lost + 15_000, 1000)
        print(f"a lost link of 15 s: {(gap.signal_quality == 0).all(axis=1).sum()} of {len(gap)} cycles filled")
    pulled = await pull(configuration, configuration.design(), (since, None), folder / "log.csv", UTC, float)
    print(f"pulled: {pulled}")


def main():
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as top:
        folders = (Path(top) / str(number) for number in range(1000))

        def folder():
            (made := next(folders)).mkdir()
            return made

        for name, run in (("asyncua", on_asyncua), ("node", on_node)):
            if name in sys.argv[1:] or not sys.argv[1:]:
                print(f"\nThe plant on {name}")
                asyncio.run(run(folder))


if __name__ == "__main__":
    main()
