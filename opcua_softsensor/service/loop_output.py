"""Writing a loop's output and heartbeat to its plant, and checking that the output arrives."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.opcua.client.plant_tag import DoesNotFitError, PlantTag

_log = logging.getLogger(__name__)

# All in seconds.
_RETRY = 1.0
_READ_BACK = 0.5
_LAG = 2.0  # a gateway may answer from its cache for this long
_FORGIVE = 60.0
_LAST_WRITE = 3.0
_BEAT = 1.0

_BEATS = 100  # the count fits every integer type


class LoopOutput:
    """It has tasks of its own, so a slow plant never delays a tick. Only the newest output is sent."""

    def __init__(self, loop: LiveLoop, tag: PlantTag) -> None:
        self.loop = loop
        self.delivering = False
        self._tag = tag
        self._due = asyncio.Event()
        self._writing = False
        self._sent: tuple[object, float] | None = None  # on which connection, and what
        self._recent: deque[tuple[float, float]] = deque()  # when, and the value as the tag holds it
        self._misses: dict[bool, tuple[int, float, str]] = {}  # for on and for off: in a row, when last, in words
        loop.listeners.append(self._notice)

    async def send(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            if trouble := await self._write():
                self.loop.raise_concern("write-back", f"cannot write {self._tag.tag}: {trouble}")
                await asyncio.sleep(_RETRY)
            else:
                self.loop.raise_concern("write-back", "")

    async def read_back(self) -> None:
        """Apart from the write, so that it also sees a PLC that accepts a value and then overwrites it."""
        while True:
            await asyncio.sleep(_READ_BACK)
            if self.delivering and self._sent is not None:
                with suppress(ServiceError):  # the plant's client notices a lost connection
                    await self._compare()
            self._misses = {on: miss for on, miss in self._misses.items() if time.monotonic() - miss[1] < _FORGIVE}
            lasting = (words for count, _, words in self._misses.values() if count * _READ_BACK > _LAG)
            self.loop.raise_concern("read-back", next(lasting, ""))

    async def finish(self) -> None:
        """Leave the stopped loop's output on the tag."""
        try:
            trouble = await asyncio.wait_for(self._write(), _LAST_WRITE)
        except TimeoutError:
            trouble = "the plant does not answer"
        if trouble and self._recent:  # or else nothing of ours is on the tag
            _log.error("%s: the safe output was not written to %s: %s", self.loop.reactor.name, self._tag.tag, trouble)

    def _wanted(self) -> tuple[object, float]:
        # Rounded, or integral action would cause a write on every tick.
        return self._tag.connection, round(self.loop.plan.share(self.loop.control.output), 4)

    async def _notice(self) -> None:
        if self._tag.connection is None:
            self.delivering, self._sent = False, None
        elif self._writing or self._wanted() != self._sent:
            self._due.set()

    async def _write(self) -> str:
        plan = self.loop.plan
        self._writing = True
        try:
            boolean = await self._tag.is_boolean()
            wanted = self._wanted()
            if boolean and not plan.pulsed and plan.settings.controller == "pid":
                await self._tag.write(plan.design.safe_output == 100)
                raise ServiceError('it is a Boolean, and modulator = "none" gives no pulse')
            if wanted != self._sent:
                self._remember(await self._tag.write(wanted[1] * plan.output_full_scale))
            self.delivering, self._sent = True, wanted
        except ServiceError as error:
            self.delivering, self._sent = False, None
            return f"{error}; check output_full_scale" if isinstance(error, DoesNotFitError) else str(error)
        except asyncio.CancelledError:
            self._sent = None  # it may have arrived or not
            raise
        finally:
            self._writing = False
        return ""

    def _remember(self, held: float) -> None:
        now = time.monotonic()
        self._recent.append((now, held))
        while len(self._recent) > 1 and self._recent[1][0] < now - _LAG:
            self._recent.popleft()

    async def _compare(self) -> None:
        last, plan = self._recent[-1], self.loop.plan
        found = await self._tag.read()
        if plan.pulsed and (self._writing or self._recent[-1] is not last):
            return  # an edge came between
        # An analogue value may change faster than it is read back, so any recent one will do.
        moving = not plan.pulsed and time.monotonic() - last[0] < _LAG
        expected = [held for _, held in self._recent] if moving else [last[1]]
        # On and off are counted apart, or each pause would clear the record of a tag that is stuck at off.
        on = plan.pulsed and bool(last[1])
        if any(math.isclose(found, held, abs_tol=1e-3 * abs(plan.output_full_scale)) for held in expected):
            self._misses.pop(on, None)
            return
        words = f"writes {self._tag.tag}, but the plant does not keep the value"
        self._misses[on] = self._misses.get(on, (0,))[0] + 1, time.monotonic(), words
        self._sent = None  # so it is written again


async def write_beat(tag: PlantTag, count: int) -> None:
    await tag.write(count % (2 if await tag.is_boolean() else _BEATS))


async def beat(tag: PlantTag, loops: Mapping[LiveLoop, LoopOutput | None]) -> None:
    """Only while all the loops that share the tag run and get their outputs through; else the PLC must take over."""
    count = 0
    while True:
        alive = all(not loop.stopped and (output is None or output.delivering) for loop, output in loops.items())
        if loops and alive and tag.connection is not None:
            count, trouble = count + 1, ""
            try:
                await write_beat(tag, count)
            except ServiceError as error:
                trouble = f"cannot write its heartbeat {tag.tag}: {error}"
            for loop in loops:
                loop.raise_concern("heartbeat", trouble)
        await asyncio.sleep(_BEAT if count else _BEAT / 10)
