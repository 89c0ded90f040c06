"""Real processes on loopback: the service killed at random moments, a plant that restarts, and one that freezes.

python -m validation.faults [KILLS]
"""

import asyncio
import csv
import logging
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.journal import database, queries
from opcua_softsensor.journal.layout import Layout
from opcua_softsensor.times import MINUTE, from_datetime
from validation.rigs.processes import Tags, command_line, connected, free_endpoint, until

CONFIGURATION = """
[server]
endpoint = "{ours}"
security = "none"

[plants.scada]
endpoint = "{plant}"
security = "none"

[reactors.R]
model = "stirred-tank"
clock = "{clock}"
cycle = "{cycle}"
horizon = "300 d"
adapt = ["mu_max"]
signals.do.tag = "nsu=urn:plant;s=DO"
signals.irradiance.tag = "nsu=urn:plant;s=Light"
signals.dilution_rate.value = 0.015
loops.air = {{ controller = "pid", process_value = "do", modulator = "none" }}
"""
# The tags that are written, with their keys in the audit trail and the range of their values.
WRITTEN = {
    "Tuning.R.do": ("R.do", 0.03, 0.1),
    "Parameters.mu_max": ("parameters.mu_max", 0.1, 0.13),
    "Loops.air.Setpoint": ("loops.air.setpoint", 6, 9),
}
_ESTIMATE = "Estimates.biomass.Value"


class Site:
    def __init__(self, folder: Path, clock: str, cycle: str) -> None:
        self.folder, self.path, self.endpoint = folder, folder / "site.toml", free_endpoint()
        self.path.write_text(CONFIGURATION.format(ours=self.endpoint, plant=free_endpoint(), clock=clock, cycle=cycle))
        self.configuration = Configuration(self.path)
        self.journal = self.configuration.data_dir / database.FILE_NAME

    @contextmanager
    def running(self, command: str, *options: object) -> Iterator[psutil.Popen]:
        """It is killed at the end, with no chance to tidy up."""
        with (self.folder / f"{command}.log").open("a") as log:
            process = psutil.Popen(command_line(command, self.path, *options), stdout=log, stderr=log)
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()
            process.__exit__(None, None, None)

    def exported(self, option: str) -> list[dict[str, str]]:
        out = self.folder / "exported.csv"
        subprocess.run(command_line("export", self.path, option, out), check=True, capture_output=True)
        with out.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def ask(self, query: str) -> int | None:
        with closing(database.open_for_reading(self.journal)) as connection:
            return connection.execute(query).fetchone()[0]


class Clients:
    """Write without pause, and remember what was acknowledged."""

    def __init__(self, chance: random.Random) -> None:
        self.chance = chance
        self.changes: list[tuple[str, float]] = []
        self.samples: list[tuple[int, float]] = []
        self.withdrawn: list[int] = []
        self.allowed: dict[str, list[float]] = {}  # the last value acknowledged, and any that was on its way
        self.seen: list[tuple[float, int]] = []  # when each cycle's end was read

    async def work(self, tags: Tags) -> None:
        with suppress(ConnectionError, ua.UaError):
            await asyncio.gather(*(self._tune(tags, path) for path in WRITTEN), self._sample(tags), self._watch(tags))

    async def wrong_tags(self, tags: Tags) -> int:
        return sum([await tags.read(path) not in values for path, values in self.allowed.items()])

    async def _tune(self, tags: Tags, path: str) -> None:
        key, low, high = WRITTEN[path]
        while True:
            value = self.chance.uniform(low, high)
            self.allowed.get(path, []).append(value)
            assert await tags.write(path, value) == "Good"
            self.allowed[path] = [value]
            self.changes.append((key, value))
            await asyncio.sleep(self.chance.uniform(0, 0.1))

    async def _sample(self, tags: Tags) -> None:
        start, laboratory = await tags.read("Status.BatchStart"), tags.node("Lab")
        while True:
            value, end = self.chance.uniform(0.1, 0.4), await tags.read("Status.CycleEnd")
            taken = start + (end - start) * self.chance.random()
            code, text, number = await laboratory.call_method(
                tags.node("Lab.SubmitSample"), ["biomass"], [value], 0.0, taken
            )
            assert code == 1, text
            self.samples.append((number, value))
            if self.chance.random() < 0.3:
                code, text, _ = await laboratory.call_method(tags.node("Lab.WithdrawSample"), number)
                assert code == 1, text
                self.withdrawn.append(number)
            await asyncio.sleep(self.chance.uniform(0, 0.6))

    async def _watch(self, tags: Tags) -> None:
        while True:
            end = from_datetime(await tags.read("Status.CycleEnd"))
            self.seen.append((time.monotonic(), end))
            await asyncio.sleep(0.02)


async def kills(folder: Path, count: int, seed: int = 0) -> dict[str, float]:
    """Of five kills, one comes while the service starts and four amid writes, one of which waits for a rewind."""
    site, chance, tally = Site(folder, "plant", "60 s"), random.Random(seed), Counter[str]()
    clients, start_up, unsaved_for = Clients(chance), 0.0, 0.0
    with site.running("plant", "--speed", 900):
        for kill in range(count + 1):
            with site.running("run") as service:
                launched = time.monotonic()
                if kill % 5 == 4 and kill < count:
                    await asyncio.sleep(chance.uniform(0.4, 1) * start_up)
                    continue
                async with connected(site.endpoint) as tags:
                    start_up = time.monotonic() - launched
                    tally["wrong tags after a restart"] += await clients.wrong_tags(tags)
                    await tags.cycles(3)
                    await tags.wait("Status.Rewinding", lambda rewinding: not rewinding)
                    await until(lambda: site.ask("SELECT count(*) > count(redo_from) FROM batches"))
                    await until(lambda: site.ask("SELECT max(time) FROM cycles"))
                    tally |= Counter(_recomputed(site))  # now, as a later rewind would mend what this start left
                    if kill == count:
                        break
                    working = asyncio.create_task(clients.work(tags))
                    await asyncio.sleep(chance.uniform(0.3, 2.5))
                    if kill % 5 == 0:
                        await tags.wait("Status.Rewinding", bool)
                    service.kill()
                    killed = time.monotonic()
                    await working
            newest = site.ask("SELECT max(time) FROM cycles") or 0
            unsaved_for = max([unsaved_for, *(killed - when for when, end in clients.seen if end > newest)])
            clients.seen.clear()
            tally["kills during a rewind"] += site.ask("SELECT redo_from FROM batches") is not None
    worst = {name: tally[name] for name in (*_recomputed(site), "wrong tags after a restart", "kills during a rewind")}
    return {**worst, **_losses(site, clients), "oldest result not on disk, s": unsaved_for}


def _losses(site: Site, clients: Clients) -> dict[str, float]:
    audit, entries = site.exported("--audit"), site.exported("--lab")
    changes = {(row["subject"], float(row["new"])) for row in audit if row["action"] == "change"}
    samples = {(int(row["number"]), float(row["value"])) for row in entries}
    withdrawn = {int(row["number"]) for row in entries if row["withdrawn"] == "1"}
    pairs = ((clients.changes, changes), (clients.samples, samples), (clients.withdrawn, withdrawn))
    return {
        "writes acknowledged": len(clients.changes),
        "results acknowledged": len(clients.samples),
        "withdrawals acknowledged": len(clients.withdrawn),
        "acknowledged but lost": sum(len(set(acknowledged) - stored) for acknowledged, stored in pairs),
    }


def _recomputed(site: Site) -> dict[str, int]:
    """The stored history beside one unbroken run that knows every entry beforehand."""
    design = site.configuration.design()
    layout, whole = Layout(design), queries.Span(1, 0, FOREVER)
    with closing(database.open_for_reading(site.journal)) as connection:
        connection.execute("BEGIN")
        batches = len(queries.batches_of(connection, design.name))
        schedule = queries.saved_batch(connection, whole.batch, design, layout).schedule
        first, cycles = (
            queries.checkpoint_before(connection, whole.batch, 0),
            queries.cycles(connection, layout, whole, None),
        )
        stored = layout.history(
            cycles.times, next(queries.tables(connection, queries.rows_of(connection, whole, None)))[0]
        )
    expected = Engine(design).run(first, cycles, schedule).outcomes.results
    agree = np.isclose([stored.value, stored.sd], [expected.value, expected.sd], rtol=1e-9, atol=1e-12, equal_nan=True)
    return {
        "batches": batches,
        "cycles": len(cycles),
        "holes in the history": int((np.diff(cycles.times) != MINUTE).sum()),
        "cycles unlike an unbroken run": int((~agree.all(axis=(0, 2))).sum()),
    }


async def plant_faults(folder: Path, restarts: int, freezes: int) -> dict[str, float]:
    """The longest times, in seconds, until the estimate is no longer Good, and until it is Good again."""
    site, longest = Site(folder, "wall", "1 s"), dict[str, float]()

    async def timed(name: str, good: bool) -> None:
        async def reached() -> bool:
            return (await tags.status(_ESTIMATE) == "Good") == good

        began = time.monotonic()
        await until(reached)
        longest[name] = max(longest.get(name, 0), time.monotonic() - began)

    with site.running("run"):
        async with connected(site.endpoint) as tags:
            batch = await tags.read("Status.BatchStart")
            for round_ in range(restarts + 1):
                with site.running("plant") as plant:
                    await timed("Good after the plant's launch", True)
                    for _ in range(freezes if round_ == restarts else 0):
                        plant.suspend()
                        await timed("frozen plant shown", False)
                        await tags.cycles(2)
                        plant.resume()
                        await timed("Good after the thaw", True)
                await timed("killed plant shown", False)
            assert await tags.read("Status.BatchStart") == batch
    return longest


def main() -> None:
    logging.getLogger("asyncua").setLevel(logging.ERROR)  # its client complains of every kill
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    with TemporaryDirectory() as one, TemporaryDirectory() as other:
        figures = {
            "kills": count,
            **asyncio.run(kills(Path(one), count)),
            **asyncio.run(plant_faults(Path(other), 5, 3)),
        }
    for name, figure in figures.items():
        print(f"{name:35} {figure:.6g}")
    faults = (
        "wrong tags after a restart",
        "acknowledged but lost",
        "holes in the history",
        "cycles unlike an unbroken run",
    )
    sys.exit(any(figures[name] for name in faults))


if __name__ == "__main__":
    main()
