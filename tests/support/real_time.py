"""For the few tests whose subject is real time itself, and which a busy computer can therefore spoil."""

import asyncio
import time

from opcua_softsensor.service.lifetime import background

_ATTEMPTS = 5
_GLANCE = 0.02  # seconds


class Delays:
    """The longest time for which the event loop has been held up, since the first call of `begin`."""

    def __init__(self):
        self.longest, self._last = 0.0, None

    def begin(self):
        self._last = self._last or time.monotonic()

    def note(self):
        if self._last:
            now = time.monotonic()
            self.longest, self._last = max(self.longest, now - self._last), now

    async def watch(self):
        while True:
            await asyncio.sleep(_GLANCE)
            self.note()


async def undisturbed(attempt, folder, tolerated):
    """Runs `attempt(folder, begin)`, which calls `begin` where time starts to matter.

    It is run again, in a new folder, only if it fails after a delay of more than `tolerated` seconds.
    """
    for number in range(1, _ATTEMPTS + 1):
        delays = Delays()
        (own := folder / str(number)).mkdir()
        try:
            async with background(delays.watch()):
                return await attempt(own, delays.begin)
        except AssertionError:
            delays.note()
            if delays.longest <= tolerated or number == _ATTEMPTS:
                raise
            print(f"attempt {number} failed after a delay of {delays.longest:.2f} s")
    return None
