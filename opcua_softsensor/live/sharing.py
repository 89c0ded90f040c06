"""Reactors that are alike share their calls into the engine.

A cycle of a small model is mostly NumPy's overhead on arrays of one row, and fifty rows cost little more than one. Each
reactor still runs its own cycle. It asks here, and all who ask in one turn of the event loop are served together.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable, Sequence
from concurrent.futures import Executor
from typing import Generic, TypeVar

import numpy as np

from opcua_softsensor.engine.cycles import Checkpoint, Cycles, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.framing import one_cycle_each
from opcua_softsensor.engine.schedule import Schedule
from opcua_softsensor.live.intake import Intake
from opcua_softsensor.numerics.machine.promotion import compiling_aside

_MANY = 20  # reactors in one call

_Request = TypeVar("_Request")
_Answer = TypeVar("_Answer")
_Run = tuple[Engine, Checkpoint, Cycles, Schedule]

_log = logging.getLogger(__name__)


class _Gathering(Generic[_Request, _Answer]):
    """`serve` gets the requests that share a key. It answers None to one that is to be served alone."""

    def __init__(self, serve: Callable[[list[_Request]], Awaitable[Sequence[_Answer | None]]]) -> None:
        self._serve = serve
        self._groups: dict[Hashable, list[tuple[_Request, asyncio.Future[_Answer | None]]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # the event loop does not keep them alive

    def ask(self, key: Hashable, request: _Request) -> asyncio.Future[_Answer | None]:
        loop = asyncio.get_running_loop()
        if (key := (loop, key)) not in self._groups:
            self._groups[key] = []
            self._tasks.add(task := loop.create_task(self._answer(key)))
            task.add_done_callback(self._tasks.discard)
        self._groups[key].append((request, future := loop.create_future()))
        return future

    async def _answer(self, key: Hashable) -> None:
        group = self._groups.pop(key)
        answers: Sequence[_Answer | None] = [None] * len(group)
        try:
            if len(group) > 1:
                answers = await self._serve([request for request, _ in group])
        except Exception:  # alone, only the reactor at fault will fail
            _log.debug("a shared call failed", exc_info=True)
        for (_, future), answer in zip(group, answers, strict=True):
            if not future.cancelled():
                future.set_result(answer)


class Sharing:
    """Whatever is out of the ordinary is done alone, in a thread of `pool`."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool
        self._closing = _Gathering(_close_each)
        self._running = _Gathering(self._run_each)

    async def close(self, engine: Engine, intake: Intake, time: int) -> Cycles:
        """As `intake.close`, for one cycle."""
        cycles = await self._closing.ask((engine.kind, time), (intake, time))
        return intake.close(np.array([time])) if cycles is None else cycles

    async def run(self, engine: Engine, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule) -> Segment:
        """As `engine.run`. Only the call of a large group runs on the event loop."""
        work = checkpoint, cycles, schedule
        shared = await self._running.ask(engine.kind, (engine, *work)) if engine.can_share(*work) else None
        return shared or await asyncio.get_running_loop().run_in_executor(self._pool, engine.run, *work)

    async def _run_each(self, runs: list[_Run]) -> list[Segment | None]:
        engines, checkpoints, cycles, schedules = zip(*runs, strict=True)
        engine: Engine = engines[0]
        if len(runs) < _MANY:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._pool, engine.run_each, checkpoints, cycles, schedules)
        # As machine code this takes a few milliseconds, and a thread would add waits for Python's lock.
        with compiling_aside():
            return engine.run_each(checkpoints, cycles, schedules)


async def _close_each(requests: list[tuple[Intake, int]]) -> list[Cycles | None]:
    first, time = requests[0]
    usable = [intake for intake, _ in requests if intake.has_usable_readings(time - first.cycle)]
    shared = {}
    if usable:
        cycles = one_cycle_each(first.channels.values(), [one.open_readings for one in usable], time, first.cycle)
        shared = {intake: cycles[row : row + 1] for row, intake in enumerate(usable)}
    for intake in usable:
        intake.let_go(time)
    return [shared.get(intake) for intake, _ in requests]
