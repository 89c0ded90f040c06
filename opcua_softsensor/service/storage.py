"""The reactors on their journal, and the journal's upkeep."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.journal.agreement import edited_at
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.retention import remove_expired
from opcua_softsensor.journal.store import JournalStore
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import MINUTE

_log = logging.getLogger(__name__)

_MEGABYTE = 10**6
_BETWEEN_REMOVALS = 10 * MINUTE  # on the reactor's clock, which in a playback runs through months in that time
_SECONDS_BETWEEN_LOOKS = 5


class Reactors(dict[str, Reactor]):
    """Those that are open, by name."""

    def __init__(self, journal: Journal) -> None:
        super().__init__()
        self._journal = journal

    async def open(self, designs: Sequence[Design], edited: int) -> None:
        """`edited` is when the configuration file was last changed."""
        await self._journal.flush_if_possible()  # what the same reactor wrote before a reload
        places = enumerate(designs, len(self))
        reactors = [Reactor(design, JournalStore(self._journal, design, edited), place) for place, design in places]
        for reactor in reactors:
            await reactor.restore()
            self[reactor.name] = reactor
        for reactor in reactors:
            if (now := reactor.now()) is not None:
                await reactor.start(now)

    async def close(self, name: str) -> None:
        await self.pop(name).close()

    async def close_all(self) -> None:
        for reactor in self.values():
            await reactor.close()


@asynccontextmanager
async def opened(configuration: Configuration) -> AsyncIterator[Reactors]:
    designs, settings = configuration.designs(), configuration.settings.journal
    async with AsyncExitStack() as stack:
        journal = stack.enter_context(Journal(configuration.data_dir))
        reactors = Reactors(journal)
        stack.push_async_callback(reactors.close_all)
        await reactors.open(designs, edited_at(configuration.path))
        upkeep = (
            _watch(journal, reactors.values(), settings.low_disk_mb),
            _remove_expired(journal, reactors.values(), settings.retention),
        )
        await stack.enter_async_context(background(*upkeep))
        yield reactors


async def _watch(journal: Journal, reactors: Collection[Reactor], low_disk_mb: int) -> None:
    """The estimates are as good as ever without a disk, so these troubles only ask for maintenance."""
    while True:
        trouble = journal.damage
        if journal.writer.trouble:
            fate = "are being lost" if journal.writer.overflowing else "wait in memory"
            trouble = f"{journal.writer.trouble}. Until then, writes are refused and results {fate}"
        elif not trouble:
            with suppress(OSError):
                if await asyncio.to_thread(journal.free_bytes) < low_disk_mb * _MEGABYTE:
                    trouble = f"the disk of {journal.path.parent} is running out: less than {low_disk_mb} MB is free"
        for reactor in reactors:
            if trouble:
                reactor.concerns["journal"] = Status(Health.MAINTENANCE_REQUIRED, trouble)
            else:
                reactor.concerns.pop("journal", None)
        await asyncio.sleep(1)


async def _remove_expired(journal: Journal, reactors: Collection[Reactor], retention: int) -> None:
    removed_at: dict[str, int] = {}
    while True:
        for reactor in list(reactors):
            now, last = reactor.now() or 0, removed_at.get(reactor.name)
            if last is not None and abs(now - last) < _BETWEEN_REMOVALS:
                continue
            removed_at[reactor.name] = now
            try:
                await remove_expired(journal, reactor.design, retention)
            except ServiceError as error:
                _log.warning("%s: old history could not be removed: %s", reactor.name, error)
        await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
