"""Writing a reactor's estimates, health and heartbeat into the plant's own tags.

A bare number in a PLC has no quality, so the order of the writes carries it. Bad news goes into the health tag before
any number is touched, good news only once every number is in, and the heartbeat comes last of all.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress

from opcua_softsensor.configuration.write_back_plan import Copy, WriteBackPlan
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.client.plant_tag import CannotBlankError, DoesNotFitError, PlantTag, Target
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.tag import Value
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.loop_output import write_beat

_CONCERN = "write-back"
_NO_ANSWER = -1
# All in seconds.
_BEAT = 1.0
_REFRESH = 10.0  # a PLC may restart and clear its tags too quickly for us to see that it stopped
_LAST_WRITE = 3.0
_REMEDIES: dict[type, str] = {
    DoesNotFitError: "; change scale, or the tag's type",
    CannotBlankError: "; add a health or a heartbeat tag, or use a Float",
}


class WriteBack:
    """`sources` read the reactor's own tags that are copied, by their paths."""

    def __init__(
        self, reactor: Reactor, plan: WriteBackPlan, plant: PlantClient, sources: Mapping[str, Callable[[], Value]]
    ) -> None:
        self._reactor = reactor
        self._plant = plant
        self._sources = sources
        self._copies = {copy: PlantTag(plant, copy.tag, Target.NUMBER) for copy in plan.copies}
        self._health = None if plan.health is None else PlantTag(plant, plan.health)
        self._heartbeat = None if plan.heartbeat is None else PlantTag(plant, plan.heartbeat)
        self._due = asyncio.Event()
        self._sent: dict[PlantTag, tuple[object, float | None, float]] = {}  # on which connection, what, and when
        self._tried: dict[PlantTag, object] = {}  # the connection on which each has shown that it can be blanked
        self._shown = Health.NORMAL  # on the health tag, at best
        self._troubles: dict[PlantTag, str] = {}
        self._was_stopped = False  # the plant, at the last round of writes
        self._beats = 0
        self._beaten = -math.inf
        self._seen: object = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._reactor.listeners.append(self._notice)
        try:
            async with background(self._run()):
                yield
        finally:
            if self._plant.link is not None:
                self._sent.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._withdraw(), _LAST_WRITE)

    async def _notice(self) -> None:
        seen, self._seen = self._seen, (self._reactor.snapshot, self._reactor.status, self._reactor.board.count)
        if seen != self._seen:
            self._due.set()

    async def _run(self) -> None:
        while True:
            self._due.clear()
            if self._plant.link is None:
                self._shown = Health.NORMAL
                self._troubles.clear()
            else:
                await self._write_all()
            await self._report()
            wait = self._beaten + _BEAT - time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(wait if wait > 0 else _BEAT):
                    await self._due.wait()

    async def _write_all(self) -> None:
        status, values = self._reactor.status, {copy: self._value(copy) for copy in self._copies}
        if self._was_stopped and not self._plant.trouble:
            self._sent.clear()
            self._shown = Health.NORMAL
        self._was_stopped = bool(self._plant.trouble)
        if status.quality == Quality.LOST or any(value.content is None for value in values.values()):
            return await self._withdraw()
        is_vouched = True
        if status.health and not Health.NORMAL < self._shown <= status.health:  # the lower number is the graver
            is_vouched = await self._show(status.health)
        for copy, value in values.items():
            if not await self._copy(copy, value):
                is_vouched = False
                await self._withdraw(self._copies[copy])
        if not is_vouched or self._reactor.status.quality > status.quality:  # bad news came while we wrote
            return None
        is_vouched = await self._show(status.health)
        # With no health tag, only the heartbeat can say that the numbers are Uncertain.
        worst = Quality.GOOD if self._health is None else Quality.DOUBTFUL
        # A PLC that has stopped may clear its tags as it starts, and must not see a beat before they are back.
        is_vouched &= self._reactor.status.quality <= worst and not (self._was_stopped or self._plant.trouble)
        if is_vouched and time.monotonic() - self._beaten >= 0.9 * _BEAT:
            await self._beat()
        return None

    def _value(self, copy: Copy) -> Value:
        """The health tag speaks of the estimates. So advice that is less sound than they are is not written."""
        value, reactor = self._sources[copy.path](), self._reactor
        is_lacking = copy.is_advice and (value.content is None or reactor.advice.quality > reactor.status.quality)
        return Value(_NO_ANSWER) if is_lacking else value

    async def _copy(self, copy: Copy, value: Value) -> bool:
        if value.quality == Quality.LOST:
            return False
        return await self._write(self._copies[copy], float(value.content) * copy.scale)

    async def _withdraw(self, *only: PlantTag) -> None:
        """NaN could upset a PLC's arithmetic, so a number is taken away only if nothing else can disown it."""
        is_told = self._health is not None and await self._show(Health.FAILURE)
        if not is_told and self._heartbeat is None:
            for tag in only or self._copies.values():
                await self._write(tag, None)

    async def _show(self, health: Health) -> bool:
        is_shown = self._health is None or await self._write(self._health, int(health))
        self._shown = health if is_shown else Health.NORMAL
        return is_shown

    async def _write(self, tag: PlantTag, number: float | None) -> bool:
        connection, sent, when = self._sent.pop(tag, (None, None, -math.inf))
        if connection is not tag.connection or sent != number or time.monotonic() - when > _REFRESH:
            connection, when = tag.connection, time.monotonic()
            try:
                if number is None or await self._is_untried(tag):
                    await tag.blank()
                    self._tried[tag] = connection
                if number is not None:
                    await tag.write(number)
            except ServiceError as error:
                self._tried.pop(tag, None)
                self._troubles[tag] = f"{error}{_REMEDIES.get(type(error), '')}"
                return False
        self._sent[tag] = connection, number, when
        if number is not None:
            self._troubles.pop(tag, None)
        return True

    async def _is_untried(self, tag: PlantTag) -> bool:
        """With nothing else to disown it, an integer is written only once the plant has kept a Bad status for it."""
        is_alone = self._health is None and self._heartbeat is None
        return is_alone and self._tried.get(tag) is not tag.connection and await tag.holds_integers()

    async def _beat(self) -> None:
        if (tag := self._heartbeat) is not None:
            self._beats, self._beaten = self._beats + 1, time.monotonic()
            try:
                await write_beat(tag, self._beats)
                self._troubles.pop(tag, None)
            except ServiceError as error:
                self._troubles[tag] = str(error)

    async def _report(self) -> None:
        """The estimates are as good as ever, so for our own clients this only asks for maintenance."""
        words = next((f"write_back cannot write {tag.tag}: {cause}" for tag, cause in self._troubles.items()), "")
        await self._reactor.set_concern(_CONCERN, Status(Health.MAINTENANCE_REQUIRED, words) if words else None)
