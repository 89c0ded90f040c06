"""Reactors on a real journal, driven by hand on a plant's clock."""

import atexit
import math
import shutil
import tempfile
from contextlib import asynccontextmanager, closing
from pathlib import Path

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Reading
from opcua_softsensor.journal.database import FILE_NAME, open_for_reading
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.store import JournalStore
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.times import HOUR, MINUTE

START = 1_800_000_000_000
EVER = (0, 2**60)

TANK = """
[server]
security = "none"

[reactors.R]
model = "stirred-tank"
clock = "plant"
adapt = ["mu_max"]

[reactors.R.signals]
do = { unit = "mg/L" }
irradiance = {}
dilution_rate = { value = 0.015 }

[reactors.R.tuning]
Q = { biomass = 1e-6 }  # per hour
R = { do = 0.06 }
"""


def tank(folder, *overrides):
    path = folder / "tank.toml"
    if not path.exists():
        path.write_text(TANK)
    return Configuration(path, overrides)


@asynccontextmanager
async def reactor_on_journal(design, folder, now=None, edited=0):
    """Restored from whatever the folder holds, and started if the time is given."""
    with Journal(folder) as journal:
        reactor = Reactor(design, JournalStore(journal, design, edited))
        reactor.journal = journal
        try:
            await reactor.restore()
            if now is not None:
                await reactor.start(now)
                reactor.plant_time = now
            yield reactor
        finally:
            await reactor.close()


async def run_tank(reactor, minutes):
    """The readings depend on the time alone, so two runs get the same."""
    for _ in range(minutes):
        time = (reactor.plant_time // MINUTE + 1) * MINUTE
        phase = (time - START) / HOUR
        reactor.intake.add("irradiance", Reading(time - 20_000, 300 + 100 * math.sin(phase)))
        reactor.intake.add("do", Reading(time - 5_000, 7 + 0.3 * math.sin(phase) + 0.1 * math.sin(700 * phase)))
        reactor.plant_time = time
    await reactor.advance()


def temporary_store(design):
    """For a test that does not care where things are kept. It is closed and removed when the tests end."""
    folder = tempfile.mkdtemp(prefix="softsensor-test-")
    atexit.register(shutil.rmtree, folder)
    journal = Journal(Path(folder))
    atexit.register(journal.close)
    return JournalStore(journal, design)


def audit_trail(folder):
    with closing(open_for_reading(folder / FILE_NAME)) as connection:
        return connection.execute("SELECT user, action, subject, old, new FROM audit ORDER BY id").fetchall()


async def fill_disk(reactor, wholly=False):
    """SQLite answers just as it does on a full disk. Returns the way to make room.

    Unless `wholly`, it still takes what fits into the pages that it has.
    """
    journal = reactor.store._journal
    if wholly:
        journal.writer._write = lambda _: "the disk is full"
        return lambda: delattr(journal.writer, "_write")
    await journal.commit([("PRAGMA max_page_count = 1", ())])
    return lambda: journal.writer._connection.execute("PRAGMA max_page_count = 1000000").fetchall()
