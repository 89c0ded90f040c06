"""Running until told to stop, on any operating system."""

import asyncio
import gc
import logging
import signal
import sys
import threading
from collections.abc import AsyncIterator, Coroutine, Iterable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager, contextmanager, suppress
from typing import Any, TypeVar

from opcua_softsensor.service.log import logging_to

LONGEST_STOP = 30  # seconds for which we ask the system to wait

_SWITCH_INTERVAL = 0.001  # seconds for which a computing thread may keep the event loop waiting
_NEW_OBJECTS_PER_COLLECTION, _NEW_OBJECTS_PER_REACTOR = 20_000, 100

_Item = TypeVar("_Item")

_log = logging.getLogger(__name__)


@asynccontextmanager
async def background(*work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """The work runs while the block does. If any of it fails, so does the block: half a service must not go on."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(coroutine) for coroutine in work]
            yield
            for task in tasks:
                task.cancel()
    except BaseExceptionGroup as errors:
        raise errors.exceptions[0] from None


async def in_groups(items: Iterable[_Item], size: int = 20) -> AsyncIterator[_Item]:
    """For light work on each of many items: clients and loops get a turn between two groups."""
    for index, item in enumerate(items):
        if index and not index % size:
            await asyncio.sleep(0)
        yield item


class Stop:
    """The request to stop, which any thread may make at any time."""

    def __init__(self) -> None:
        self.asked = Future[None]()
        self.finished = threading.Event()

    def ask(self) -> None:
        with suppress(InvalidStateError):  # asked before
            self.asked.set_result(None)

    def ask_and_wait(self) -> None:
        """For a caller whose return ends the process."""
        self.ask()
        self.finished.wait(LONGEST_STOP)


def run_until_stopped(running: AbstractAsyncContextManager[Any]) -> None:
    """Ctrl+C, a closed terminal or a service manager's request leaves the context in order."""
    with stop_requests() as stop, logging_to(sys.stderr):
        run_until(stop, running)


def collect_less_often(reactors: int) -> None:
    """The objects of one round of cycles must come and go between two collections, or they pass for old ones."""
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION + _NEW_OBJECTS_PER_REACTOR * reactors)


def run_until(stop: Stop, running: AbstractAsyncContextManager[Any]) -> None:
    from opcua_softsensor.numerics.machine.promotion import keep_interpreting  # a service answers Windows first

    keep_interpreting()  # compiling would hold up cycles for seconds, and a few reactors have time to spare
    sys.setswitchinterval(_SWITCH_INTERVAL)
    asyncio.run(_until(stop, running))


@contextmanager
def stop_requests() -> Iterator[Stop]:
    """All the ways in which the system asks a program to end. Signals reach the main thread alone."""
    stop = Stop()
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            _catch_signals(stop)
            if sys.platform == "win32":
                from opcua_softsensor.service.windows_session import before_session_ends

                stack.enter_context(before_session_ends(stop.ask_and_wait))
        stack.callback(stop.finished.set)
        yield stop


def _catch_signals(stop: Stop) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):  # SIGBREAK is Windows' own, and SIGHUP a closed terminal
        number = getattr(signal, name, None)
        is_under_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
        if number and not is_under_nohup:
            signal.signal(number, lambda *_: stop.ask())


async def _until(stop: Stop, running: AbstractAsyncContextManager[Any]) -> None:
    async with running:
        gc.freeze()  # what is built by now stays, and a full collection that walked through it would delay the loops
        await asyncio.wrap_future(stop.asked)
        _log.info("stopping, as asked")
