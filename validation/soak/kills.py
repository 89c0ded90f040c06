"""The service is killed at random moments while clients write, and after each kill its journal is checked.

python -m validation.soak.kills [--kills 1000] [--lanes 2]

Each site takes 25 kills. Three in four start from a journal that the release e4a2f3e wrote, and the rest from none. A
kill is aimed at a phase, and counted under every phase in which the service then truly was.
"""

import argparse
import asyncio
import logging
import random
import shutil
import sys
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from asyncua import ua

from opcua_softsensor.journal import database
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import MINUTE, from_datetime
from validation.rigs.processes import Tags, connected, until
from validation.rigs.services import write_configuration
from validation.rigs.sites import Site
from validation.soak.clients import WRITTEN, Clients, reactor_on, recomputed, stored, unfilled
from validation.soak.playback import Playback
from validation.soak.victim import PHASES, Victim

RELEASED = Path(__file__).parents[2] / "tests" / "journal" / "version-1" / database.FILE_NAME
FAULTS = (
    "acknowledged but lost",
    "released rows lost",
    "tags with a wrong value",
    "cycles unlike it",
    "holes in the history",
    "cycles never filled",
    "errors in the log",
)

_RELEASED_UNTIL = 1_800_000_720_000
_KILLS_OF_A_SITE = 25
_AIMS = {"start": 4, "back-fill": 5, "reload": 5, "writes": 6}  # with their weights
# Before the last start it is an hour, so that there are cycles to compare even if a client has just reset the batch.
_MINUTES_AWAY = {"back-fill": (30, 120), "nothing": (60, 60)}
_LASTING = ("batch, time FROM cycles", "number, taken, user, entry FROM notes", "* FROM audit", "* FROM changes")


class Trial:
    """One site. `spans` are the seconds into each phase within which a kill comes."""

    def __init__(self, folder: Path, seed: int, spans: dict[str, float]) -> None:
        self.chance, self.spans, self.plant = random.Random(seed), spans, Playback(_RELEASED_UNTIL)
        self.site = Site(*write_configuration(folder, reactor_on(self.plant), plants=self.plant.table()))
        self.design, self.clients = self.site.configuration.design(), Clients(self.chance)
        self.tally, self.is_upgrade = self.clients.tally, seed % 4 != 3
        self._released, self._lost = set[object](), set[object]()
        self._file, self._is_redone = self.site.path.read_text("utf-8"), False

    async def run(self, aims: list[str]) -> Counter[str]:
        async with self.plant.running():
            for aim in aims:
                await self._live(aim)
                self._examine()
            await self._live("nothing")
        self.tally.update(
            {"acknowledged but lost": len(self._lost), "errors in the log": len(self.site.errors_logged())}
        )
        return self.tally

    async def _live(self, aim: str) -> None:
        delay = self.chance.uniform(0, self.spans.get(aim, 0))
        self.site.path.write_text(self._file, "utf-8")  # as it was before any reload
        if aim == "migration":
            self._start_over()
        await self.plant.play(self.chance.randint(*_MINUTES_AWAY.get(aim, (2, 10))))
        victim = Victim(self.site.path, delay if aim == "migration" else None)
        try:
            if aim == "migration":
                await victim.ended()
            elif aim == "start":
                await victim.works_for(delay)
            else:
                await self._serve(victim, aim, delay)
        finally:
            victim.process.kill()
            await victim.ended()
        if aim != "nothing":
            self.tally.update(["kills", *(f"kills during a {phase}" for phase in PHASES if victim.is_in(phase))])
        if aim in PHASES:  # so that, whatever the machine, the span settles a little beyond the phase's length
            self.spans[aim] *= 1.04 if victim.is_in(aim) else 0.85

    async def _serve(self, victim: Victim, aim: str, delay: float) -> None:
        if aim == "back-fill" and self._is_redone:
            self.plant.history_answers.clear()  # until the clients are at work
        await victim.until("start", False)
        with suppress(ConnectionError, ua.UaError):
            async with connected(self.site.endpoint) as tags, background(self.plant.go_on()):
                for path in WRITTEN:
                    await self.clients.check_tag(tags, path)
                await self._catch_up(tags)
                if aim == "nothing" or (aim == "writes" and self.chance.random() < 0.3):
                    await self._compare(is_last=aim == "nothing")
                if aim != "nothing":
                    await self._strike(victim, tags, aim, delay)
        assert aim == "nothing" or not victim.process.is_alive(), "a client failed before the kill"

    async def _catch_up(self, tags: Tags) -> None:
        now = self.plant.now
        await tags.wait("Status.CycleEnd", lambda end: from_datetime(end) >= now, 300)
        if not self._is_redone:  # the release's cycles, which knew no doubts, can be compared once they are run again
            start = from_datetime(await tags.read("Status.BatchStart"))
            assert await self.clients.enter(tags, "Lab", start) == 1
            self._is_redone, self.clients.resets = True, 0.004

    async def _strike(self, victim: Victim, tags: Tags, aim: str, delay: float) -> None:
        enough = len(self.clients.acknowledged) + len(WRITTEN)
        async with background(self.clients.work(tags)):
            await until(lambda: len(self.clients.acknowledged) >= enough)
            self.plant.history_answers.set()
            if aim == "reload":
                self.site.path.write_text(self._file.replace("value = 0.015", "value = 0.016"), "utf-8")
                reloading = asyncio.create_task(self.clients.reload(tags))
                await until(lambda: victim.is_in("reload") or reloading.done())
            await victim.works_for(delay)
            victim.process.kill()
            await victim.ended()  # meanwhile, answers that are on their way arrive
            if aim == "reload":
                await reloading

    async def _compare(self, is_last: bool) -> None:
        def ask(question):
            with closing(database.open_for_reading(self.site.journal)) as connection:
                return question(connection, self.design)

        await until(lambda: self.site.ask("SELECT max(time) FROM cycles") > self.plant.now - 10 * MINUTE)
        if is_last:
            await until(lambda: not self.site.ask("SELECT count(*) FROM gaps"), 300)
            self.tally["cycles never filled"] += ask(unfilled)
        self.tally.update(await until(lambda: ask(recomputed), 300))

    def _start_over(self) -> None:
        shutil.rmtree(self.site.journal.parent, ignore_errors=True)
        if self.is_upgrade:
            self.site.journal.parent.mkdir()
            shutil.copyfile(RELEASED, self.site.journal)
            with closing(database.open_for_reading(self.site.journal)) as connection:
                self._released = _lasting_rows(connection)

    def _examine(self) -> None:
        """On a copy, so that the next start finds the folder as the kill left it."""
        with TemporaryDirectory() as scratch:
            copy = shutil.copytree(self.site.journal.parent, Path(scratch) / "copy")
            with Journal(copy) as journal, closing(database.open_for_reading(journal.path)) as connection:
                self.tally["journals that opened"] += connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
                self._lost |= self.clients.acknowledged - stored(connection)
                self.tally["released rows lost"] += len(self._released - _lasting_rows(connection))
                owed = connection.execute("SELECT count(redo_from) FROM batches WHERE NOT ended").fetchone()[0]
                self.tally["kills during a rewind"] += owed


def _lasting_rows(connection) -> set[object]:
    return {(query, row) for query in _LASTING for row in connection.execute(f"SELECT {query}")}


def first_spans() -> dict[str, float]:
    return {"migration": 0.002, "start": 0.3, "back-fill": 0.3, "reload": 0.5, "writes": 0.4}


async def kills(folder: Path, count: int, lanes: int, seed: int) -> Counter[str]:
    total, spans, sites = Counter[str](), first_spans(), enumerate(range(count, 0, -_KILLS_OF_A_SITE), 1000 * seed)

    async def lane() -> None:
        for number, left in sites:
            drawn = random.Random(number).choices(list(_AIMS), list(_AIMS.values()), k=_KILLS_OF_A_SITE)
            (own := folder / str(number)).mkdir()
            tally = await Trial(own, number, spans).run((["migration"] * 4 + drawn)[: min(left, _KILLS_OF_A_SITE)])
            total.update(tally)
            print(f"{total['kills']} kills; site {number}: {dict(+tally)}", file=sys.stderr, flush=True)

    await asyncio.gather(*(lane() for _ in range(lanes)))
    return total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--lanes", type=int, default=2, help="sites that run at once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="an empty one, in which the logs and the journals are kept")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # its client complains of every kill
    with TemporaryDirectory() as scratch:
        total = asyncio.run(kills(options.folder or Path(scratch), options.kills, options.lanes, options.seed))
    spent = (sum(process.cpu_times()[:4]) for process in (psutil.Process(), *psutil.Process().children()))
    print(f"{'CPU, s':40} {sum(spent):.0f}")
    for name in (*sorted(total.keys() - FAULTS), *FAULTS):
        print(f"{name:40} {total[name]}")
    return int(any(total[name] for name in FAULTS) or total["journals that opened"] != options.kills)


if __name__ == "__main__":
    sys.exit(main())
