"""Faults of Wine 8, and of asyncio on Windows, that would stop the tests. They do not stop the product."""

import _winapi
import asyncio
import ctypes
import threading

from opcua_softsensor.listening import _Connection


def work_around_its_faults():
    asyncio.IocpProactor.accept = _accept_one_that_stays
    if not hasattr(ctypes.windll.ntdll, "wine_get_version"):
        return
    vars(_winapi).pop("CopyFile2", None)  # it crashes, and shutil does without

    # When two threads wake an event loop at once, Wine refuses the second one's byte. A loop with no timer, unlike the
    # service's, then sleeps for ever.
    wake, one_at_a_time = asyncio.ProactorEventLoop._write_to_self, threading.RLock()

    def wake_in_turn(loop):
        with one_at_a_time:
            wake(loop)

    asyncio.ProactorEventLoop._write_to_self = wake_in_turn


def _accept_one_that_stays(_, listening):
    """For the tests' PLCs and cables, which are asyncio's own servers: one client that gave up would close the port."""

    async def accept():
        while True:
            try:
                accepted, peer = listening.accept()
            except OSError:
                if listening.fileno() == -1:
                    raise
                await asyncio.sleep(0.02)
            else:
                connection = _Connection(accepted, peer)
                connection.setblocking(False)
                return connection, peer

    return asyncio.ensure_future(accept())
