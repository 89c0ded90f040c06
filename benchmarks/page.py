"""What a month of one reactor costs the live page, beside an hour: `python -m benchmarks.page`."""

import asyncio
import math
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.store import JournalStore
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.runtime.intake import Reading
from opcua_softsensor.runtime.reactor import Reactor
from opcua_softsensor.times import DAY, HOUR, MINUTE
from opcua_softsensor.web.figures import Window, figures
from opcua_softsensor.web.subject import Subject

START = 1_800_000_000_000
CARDS = [*(f"estimate.{index}" for index in range(7)), "signal.0", "signal.2", "innovation.0"]


async def fill(reactor):
    await reactor.start(START)
    for moment in range(START + MINUTE, START + 30 * DAY + 1, MINUTE):
        reactor.intake.add("irradiance", Reading(moment, 0.0))
        reactor.intake.add("do", Reading(moment, 5 + 0.2 * math.sin(moment)))
        reactor.plant_time = moment
        if moment % (2 * HOUR) == 0:
            await reactor.advance()


async def timed(work):
    wall, processor = time.perf_counter(), time.process_time()
    text = await work()
    return time.process_time() - processor, time.perf_counter() - wall, len(text)


async def main():
    design = Configuration(EXAMPLES / "stirred-tank.toml", ["reactors.PBR1.clock=plant"]).design()
    with TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        reactor = Reactor(design, JournalStore(journal, design))
        await reactor.restore()
        await fill(reactor)
        await journal.flush_if_possible()
        for name, last in (("hour", HOUR), ("month", 30 * DAY)):
            work = partial(figures, Subject(reactor, {}), Window(last), CARDS)
            processor, wall, size = sorted([await timed(work) for _ in range(5)])[2]
            print(f"{name}: {len(CARDS)} plots, {processor:.3f} s of CPU, {wall:.3f} s in all, {size / 1000:.0f} kB")
        await reactor.close()


if __name__ == "__main__":
    asyncio.run(main())
