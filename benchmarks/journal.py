"""What the journal costs: a year of the raceway on disk, reading a month back, and 200 reactors at one cycle a second.

python -m benchmarks.journal
"""

import asyncio
import itertools
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Reading, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.schedule import Schedule
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.retention import remove_expired
from opcua_softsensor.journal.store import JournalStore
from opcua_softsensor.live.batch import CYCLES_PER_CHECKPOINT
from opcua_softsensor.live.intake import Intake
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import DAY, SECOND

REACTORS, SECONDS = 200, 1200


def simulated_leg(design: Design, count: int) -> Segment:
    """It is stored over and over, at later times. Nothing is compressed, so the numbers do not affect the size."""
    intake, engine = Intake(design), Engine(design)
    for instant in itertools.islice(SimulatedPlant(design, 0).run(design.cycle), count):
        for name, value in instant.readings.items():
            intake.add(name, Reading(instant.time, value))
    cycles = intake.close(design.cycle * np.arange(1, count + 1))
    return engine.run(engine.start(0, design.tuning), cycles, Schedule((design.tuning,)))


def later(segment: Segment, by: int) -> Segment:
    times = segment.cycles.times + by
    belief = replace(segment.checkpoint.belief, time=int(times[-1]))
    checkpoint = replace(segment.checkpoint, time=int(times[-1]), belief=belief)
    return Segment(replace(segment.cycles, times=times), replace(segment.outcomes, times=times), checkpoint, {})


async def begun(journal: Journal, design: Design, after: int = 0) -> JournalStore:
    store = JournalStore(journal, design)
    await store.recall()
    await store.begin(after + 1, Engine(design).start(after, design.tuning), design.tuning, None, "")
    return store


async def raceway_year(folder: Path) -> None:
    design = Configuration(EXAMPLES / "raceway.toml").design()
    segment, stride = simulated_leg(design, CYCLES_PER_CHECKPOINT), CYCLES_PER_CHECKPOINT * design.cycle
    with Journal(folder) as journal:
        store = await begun(journal, design)
        for start in range(0, 395 * DAY, stride):
            store.append(later(segment, start), True)
            if (end := start + stride) % DAY == 0:
                store.forget(end - design.settings.horizon - DAY)
                await remove_expired(journal, design, 365 * DAY)
                await journal.flush()
            if end in (365 * DAY, 395 * DAY):
                size = sum(path.stat().st_size for path in folder.iterdir())
                print(f"raceway, day {end // DAY}, a year retained: {size / 1e6:.0f} MB")
        for days in (30, 365):
            began = time.perf_counter()
            history = await store.history(end - days * DAY, end, 2000, thin=True)
            print(f"{days} days thinned to {len(history or ())} rows: {1000 * (time.perf_counter() - began):.0f} ms")


async def many_reactors(folder: Path) -> None:
    design, process = Configuration(EXAMPLES / "stirred-tank.toml").design(), psutil.Process()
    segment = simulated_leg(design, 1)
    with Journal(folder) as journal:
        stores = [await begun(journal, replace(design, name=f"R{number}")) for number in range(REACTORS)]
        began, written = time.process_time(), process.io_counters().write_bytes
        for second in range(1, SECONDS + 1):
            moved = later(segment, second * SECOND)
            for store in stores:
                store.append(moved, second % CYCLES_PER_CHECKPOINT == 0)
            await journal.flush()
            if second in (SECONDS // 4, SECONDS):
                print(f"{REACTORS} reactors, cycle {second}: {process.memory_info().rss / 1e6:.0f} MB of memory")
        spent, written = time.process_time() - began, process.io_counters().write_bytes - written
    print(f"each second: {1000 * spent / SECONDS:.1f} ms of CPU, {written / SECONDS / 1e6:.2f} MB written")
    print(f"each stirred-tank cycle: {journal.path.stat().st_size / REACTORS / SECONDS:.0f} bytes kept")


def main() -> None:
    for measure in (many_reactors, raceway_year):
        with TemporaryDirectory() as folder:
            asyncio.run(measure(Path(folder)))


if __name__ == "__main__":
    main()
