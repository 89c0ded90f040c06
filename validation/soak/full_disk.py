"""The service on a disk that is truly full: a small tmpfs, so this needs Linux and the right to mount.

python -m validation.soak.full_disk [--rounds 3]

Clients write throughout. In each round the disk is filled and freed twice: once under a service that runs on, and
once with a kill and a start in between.
"""

import argparse
import asyncio
import errno
import logging
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from opcua_softsensor.engine.health import Health
from opcua_softsensor.engine.schedule import Answer
from opcua_softsensor.journal import database
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import MINUTE, from_datetime
from validation.rigs.processes import Tags, connected, until
from validation.rigs.services import write_configuration
from validation.rigs.sites import Site
from validation.soak.clients import WRITTEN, Clients, reactor_on, recomputed, stored, unfilled
from validation.soak.playback import Playback

FAULTS = (
    "acknowledged but lost",
    "tags with a wrong value",
    "cycles unlike it",
    "holes in the history",
    "cycles never filled",
)

_MEGABYTES = 24
_PATIENCE = 300  # seconds
_START = 1_800_000_000_000


@contextmanager
def small_disk(folder: Path) -> Iterator[Path]:
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={_MEGABYTES}m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=True)


def fill(disk: Path) -> Path:
    """Returns the file to delete. It never writes more than the small disk holds, whatever is mounted there."""
    with (filler := disk / "filler").open("ab", buffering=0) as file:
        try:
            for _ in range(256 * _MEGABYTES + 1):
                file.write(bytes(4096))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            return filler
    raise AssertionError(f"{disk} is not the small disk")


class Trial:
    def __init__(self, folder: Path, disk: Path) -> None:
        self.disk, self.plant, self.clients = disk, Playback(_START), Clients(random.Random(0))
        tables = {"server": {"data_dir": str(disk / "data")}, "journal": {"low_disk_mb": 1}}
        self.site = Site(*write_configuration(folder, reactor_on(self.plant), plants=self.plant.table(), **tables))
        self.figures: Counter[str] = self.clients.tally

    async def run(self, rounds: int) -> None:
        async with self.plant.running():
            for number in range(rounds + 1):
                await self.plant.play(20)
                with self.site.running("run") as service:
                    session = connected(self.site.endpoint, patience=_PATIENCE)
                    async with session as tags, background(self.plant.go_on(), self.clients.work(tags)):
                        if number:
                            await self._endure(tags)
                            await self._free(tags)
                        if number == rounds:
                            break
                        await self._works(tags)
                        await self._endure(tags)
                        await self._free(tags)
                        await self._endure(tags)
                        service.kill()
                        await until(lambda: service.poll() is not None)
                fill(self.disk)  # whatever the end of the process has freed
        self.figures["acknowledged but lost"] = len(self.clients.acknowledged - self._ask(stored))

    async def _works(self, tags: Tags) -> None:
        await tags.cycles(5)
        enough = len(self.clients.acknowledged) + 3 * len(WRITTEN)
        await until(lambda: len(self.clients.acknowledged) > enough)

    async def _endure(self, tags: Tags) -> None:
        """Health tells, entries are refused, and the estimates go on."""

        async def is_refused() -> bool:
            fill(self.disk)
            return await self.clients.enter(tags, "Lab") == Answer.NOT_STORED

        await until(is_refused, _PATIENCE)  # the journal first uses up the space that its files have
        await tags.wait("Status.Message", lambda message: "writes are refused" in message)
        assert await tags.read("Status.Health") != Health.NORMAL
        now = self.plant.now
        await tags.wait("Status.CycleEnd", lambda end: from_datetime(end) > now + 20 * MINUTE)
        assert await tags.read("Estimates.biomass.Value") > 0
        self.figures["times full"] += 1

    async def _free(self, tags: Tags) -> None:
        """The clients rest meanwhile, as no rewind can keep up with dozens of late entries a second."""
        self.clients.is_resting = True
        (self.disk / "filler").unlink()
        freed, now = time.monotonic(), self.plant.now
        await tags.wait("Status.Message", lambda message: "journal" not in message and "disk" not in message)
        name = "longest recovery, s"
        self.figures[name] = max(self.figures[name], round(time.monotonic() - freed, 1))
        await until(lambda: self.site.ask("SELECT max(time) FROM cycles") > now)
        await until(lambda: not self.site.ask("SELECT count(*) FROM gaps"), _PATIENCE)
        design = self.site.configuration.design()
        self.figures.update(await until(lambda: self._ask(recomputed, design), _PATIENCE))
        self.figures["cycles never filled"] = self._ask(unfilled, design)
        self.clients.is_resting = False
        await self._works(tags)

    def _ask(self, question, *arguments):
        with closing(database.open_for_reading(self.site.journal)) as connection:
            return question(connection, *arguments)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="an empty one, in which the log is kept")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with TemporaryDirectory() as scratch, small_disk(Path(scratch) / "disk") as disk:
        trial = Trial(options.folder or Path(scratch), disk)
        asyncio.run(trial.run(options.rounds))
    for name in (*sorted(trial.figures.keys() - FAULTS), *FAULTS):
        print(f"{name:40} {trial.figures[name]}")
    return int(any(trial.figures[name] for name in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
