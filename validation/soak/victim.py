"""The real service in a forked process. It marks in shared memory what it is doing, which tells where a kill fell."""

import asyncio
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import psutil

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.journal import schema
from opcua_softsensor.journal.writer import Writer
from opcua_softsensor.service.back_fill import BackFill
from opcua_softsensor.service.lifetime import run_until_stopped
from opcua_softsensor.service.reloading import Reloader
from opcua_softsensor.service.service import serving

PHASES = ("start", "migration", "back-fill", "reload", "transaction")
BUILT: list[Design] = []  # by the process that this one is forked from

_CONTEXT = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
_CONTEXT.set_forkserver_preload(["validation.soak.warm"])


class Victim:
    """A migration is too short to aim at from outside, so with a `fuse` it kills itself so many seconds into one."""

    def __init__(self, path: Path, fuse: float | None = None) -> None:
        self._marks = _CONTEXT.RawArray("i", len(PHASES))
        self._marks[PHASES.index("start")] = 1
        self.process = _CONTEXT.Process(target=_serve, args=(path, self._marks, fuse), daemon=True)
        self.process.start()

    def is_in(self, phase: str) -> bool:
        return self._marks[PHASES.index(phase)] > 0

    async def until(self, phase: str, is_in: bool) -> None:
        async with asyncio.timeout(300):
            while self.is_in(phase) != is_in:
                assert self.process.is_alive(), "the service has ended by itself"
                await asyncio.sleep(0.05)

    async def works_for(self, seconds: float) -> None:
        """Of its own processor time, so that it gets as far on a busy machine. An idle one never would."""
        process, give_up = psutil.Process(self.process.pid), time.monotonic() + 20 * seconds
        goal = sum(process.cpu_times()[:2]) + seconds
        while sum(process.cpu_times()[:2]) < goal and time.monotonic() < give_up:
            await asyncio.sleep(0.02)

    async def ended(self) -> None:
        await asyncio.to_thread(self.process.join, 300)
        assert not self.process.is_alive()


def _serve(path: Path, marks, fuse: float | None) -> None:
    os.dup2(os.open(path.with_name("run.log"), os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    sys.stderr = os.fdopen(2, "w", buffering=1)
    migrate, write, fill, reload = schema.migrate, Writer._write, BackFill._fill, Reloader.reload

    @contextmanager
    def marked(phase: str) -> Iterator[None]:
        marks[PHASES.index(phase)] += 1
        try:
            yield
        finally:
            marks[PHASES.index(phase)] -= 1

    def migrating(connection) -> None:
        if schema.version_of(connection) < len(schema.MIGRATIONS):
            with marked("migration"):
                if fuse is not None:
                    threading.Timer(fuse, psutil.Process().kill).start()
                migrate(connection)

    async def filling(*arguments):
        with marked("back-fill"):
            return await fill(*arguments)

    async def reloading(*arguments):
        with marked("reload"):
            return await reload(*arguments)

    @asynccontextmanager
    async def running() -> AsyncIterator[None]:
        configuration = Configuration(path)
        for design in BUILT:
            if design.settings == configuration.settings.reactors[design.name]:
                configuration.keep(design)
        async with serving(configuration):
            marks[PHASES.index("start")] = 0
            yield

    schema.migrate, BackFill._fill, Reloader.reload = migrating, filling, reloading
    Writer._write = marked("transaction")(write)
    run_until_stopped(running())
