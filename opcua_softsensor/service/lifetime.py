"""Running until told to stop, on any operating system."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import AsyncIterator, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

from opcua_softsensor.numerics.machine.promotion import keep_interpreting
from opcua_softsensor.service.log import logging_to

_SWITCH_INTERVAL = 0.001  # seconds for which a computing thread may keep the event loop waiting
_NEW_OBJECTS_PER_COLLECTION = 20_000  # at the default of 700, a cycle's own objects pass for old ones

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


def run_until_stopped(running: AbstractAsyncContextManager[Any]) -> None:
    """Ctrl+C, or a service manager's request, leaves the context in order."""
    keep_interpreting()  # compiling would hold up cycles for seconds, and a service has time to spare
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)
    with logging_to(sys.stderr):
        asyncio.run(_until_signalled(running))


async def _until_signalled(running: AbstractAsyncContextManager[Any]) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # the last is Windows' own
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: loop.call_soon_threadsafe(stop.set))
    async with running:
        gc.freeze()  # what is built by now stays, and a full collection that walked through it would delay the loops
        await stop.wait()
        _log.info("stopping, as asked")
