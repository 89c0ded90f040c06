"""Reactors that are alike share their calls into the engine.

A cycle of a small model is mostly NumPy's overhead on arrays of one row, and fifty rows cost little more than one. Each
reactor still runs its own cycle. It asks here, and all who ask in one turn of the event loop are served together.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Generic, TypeVar

import numpy as np

from opcua_softsensor.engine.cycles import Checkpoint, Cycles, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.framing import one_cycle_each
from opcua_softsensor.engine.schedule import Schedule
from opcua_softsensor.live.intake import Intake
from opcua_softsensor.numerics.machine.promotion import compiling_aside

_WORTH_COMPILING = 20  # reactors in one call

_Request = TypeVar("_Request")
_Answer = TypeVar("_Answer")
_Run = tuple[Engine, Checkpoint, Cycles, Schedule]

_log = logging.getLogger(__name__)


class _Gathering(Generic[_Request, _Answer]):
    """`serve` gets the requests that share a key. An exception among its answers is raised for that request alone."""

    def __init__(self, serve: Callable[[list[_Request]], Awaitable[Sequence[_Answer | Exception]]]) -> None:
        self._serve = serve
        self._groups: dict[Hashable, list[tuple[_Request, asyncio.Future[_Answer]]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # the event loop does not keep them alive

    def ask(self, key: Hashable, request: _Request) -> asyncio.Future[_Answer]:
        loop = asyncio.get_running_loop()
        if (key := (loop, key)) not in self._groups:
            self._groups[key] = []
            self._tasks.add(task := loop.create_task(self._answer(key)))
            task.add_done_callback(self._tasks.discard)
        self._groups[key].append((request, future := loop.create_future()))
        return future

    async def _answer(self, key: Hashable) -> None:
        group = self._groups.pop(key)
        try:
            answers = await self._serve([request for request, _ in group])
        except Exception as error:
            answers = [error] * len(group)
        for (_, future), answer in zip(group, answers, strict=True):
            if future.cancelled():
                continue
            if isinstance(answer, Exception):
                future.set_exception(answer)
            else:
                future.set_result(answer)


class Sharing:
    """`pool` has the threads in which the engine runs."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool
        self._closing = _Gathering(_close_each)
        self._running = _Gathering(self._run_each)

    def close(self, engine: Engine, intake: Intake, time: int) -> Awaitable[Cycles]:
        """As `intake.close`, for one cycle."""
        return self._closing.ask((engine.kind, time), (intake, time))

    def run(self, engine: Engine, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule) -> Awaitable[Segment]:
        """As `engine.run`, in a thread."""
        if not engine.can_share(checkpoint, cycles, schedule):
            return asyncio.get_running_loop().run_in_executor(self._pool, engine.run, checkpoint, cycles, schedule)
        return self._running.ask(engine.kind, (engine, checkpoint, cycles, schedule))

    async def _run_each(self, runs: list[_Run]) -> Sequence[Segment | Exception]:
        return await asyncio.get_running_loop().run_in_executor(self._pool, _run_each, runs)


async def _close_each(requests: list[tuple[Intake, int]]) -> list[Cycles]:
    first, time = requests[0]
    alike = [intake for intake, _ in requests if len(requests) > 1 and intake.has_usable_readings(time - first.cycle)]
    shared = {}
    if alike:
        cycles = one_cycle_each(first.channels, [intake.take(time) for intake in alike], time, first.cycle)
        shared = {intake: cycles[row : row + 1] for row, intake in enumerate(alike)}
    return [shared[intake] if intake in shared else intake.close(np.array([time])) for intake, _ in requests]


def _run_each(runs: list[_Run]) -> list[Segment | Exception]:
    """A reactor that the shared call leaves out runs by itself, so that its troubles stay its own."""
    shared: Sequence[Segment | None] = [None] * len(runs)
    if len(runs) > 1:
        engines, *arguments = zip(*runs, strict=True)
        with compiling_aside() if len(runs) >= _WORTH_COMPILING else nullcontext():
            shared = _attempt(engines[0].run_each, *arguments)
        if isinstance(shared, Exception):
            _log.debug("a shared call failed", exc_info=shared)
            shared = [None] * len(runs)
    return [segment or _attempt(engine.run, *own) for segment, (engine, *own) in zip(shared, runs, strict=True)]


def _attempt(work: Callable[..., _Answer], *arguments: object) -> _Answer | Exception:
    try:
        return work(*arguments)
    except Exception as error:
        return error
