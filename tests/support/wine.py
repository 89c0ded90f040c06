"""Faults of Wine 8 that would stop the tests. They do not stop the product."""

import _winapi
import asyncio
import ctypes
import threading


def work_around_its_faults():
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
