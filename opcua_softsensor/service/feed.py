"""From a plant's updates to its reactors' readings, on the wall clock or on the plant's."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field

from opcua_softsensor import times
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.live.intake import JITTER, LONGEST_GAP, Reading
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.client.subscriber import Update

_LATEST_SECOND = 2.5e11  # the year 9892
_STAMP_TOLERANCE = times.SECOND


@dataclass
class Feed:
    """One plant's. `wake` is called for each reactor that follows its clock, when that has moved."""

    clock_tag: str
    wake: Callable[[Reactor], None]
    routes: dict[str, list[tuple[Reactor, Signal]]] = field(default_factory=dict)
    followers: list[Reactor] = field(default_factory=list)
    clock_moved: float = field(default_factory=time.monotonic)
    clock_trouble: str = ""
    _clock: int | None = None
    _stamps_follow_clock: bool = False
    _interrupted: bool = False  # the clock has been lost since its last tick
    _delivering: asyncio.Lock = field(default_factory=asyncio.Lock)
    _touched: dict[Reactor, None] = field(default_factory=dict)  # whose subscribers have yet to hear of a reading
    _news: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def tags(self) -> list[str]:
        return [*self.routes, *([self.clock_tag] if self.followers else [])]

    async def deliver(self, updates: list[Update]) -> None:
        arrival = times.now()
        async with self._delivering:  # the news of a lost connection must not overtake the last values that it brought
            await self._deliver(updates, arrival)

    async def announce(self) -> None:
        """Apart from the delivery, or on a busy computer readings would wait at the plant, and be placed late."""
        while await self._news.wait():
            self._news.clear()
            for reactor in list(self._touched):
                del self._touched[reactor]
                await reactor.notify()
                await asyncio.sleep(0)  # clients get a turn

    async def _deliver(self, updates: list[Update], arrival: int) -> None:
        interrupted, ticks = self._interrupted, self._ticks(updates)
        if ticks:
            await self._follow(ticks[0][1], interrupted)
        for update in updates:
            for reactor, signal in self.routes.get(update.tag, ()):
                moment = arrival if reactor.design.settings.clock == "wall" else self._place(update, ticks)
                value = signal.from_raw(update.value)
                reactor.intake.add(signal.name, Reading(moment, value, update.quality, update.cause, update.stamp))
                self._touched[reactor] = None
        # Only now, so that no cycle ends before the values that came with its clock.
        if ticks and self._clock is not None and 0 <= ticks[-1][1] - self._clock <= LONGEST_GAP:
            self._clock, self.clock_moved = ticks[-1][1], time.monotonic()
            for reactor in self.followers:
                reactor.plant_time = self._clock
                self.wake(reactor)
        self._news.set()

    def _ticks(self, updates: list[Update]) -> list[tuple[int, int]]:
        """The clock's updates as (stamp, time)."""
        ticks = []
        for update in updates if self.followers else ():
            if update.tag == self.clock_tag:
                usable = update.quality == Quality.GOOD and 0 <= update.value < _LATEST_SECOND
                self.clock_trouble = "" if usable else update.cause or f"{update.value:g} is not a time"
                self._interrupted = not usable
                if usable:
                    moment = round(update.value * times.SECOND)
                    self._stamps_follow_clock = (
                        update.stamp is not None and abs(update.stamp - moment) <= _STAMP_TOLERANCE
                    )
                    ticks.append((update.stamp or 0, moment))
        return ticks

    def _place(self, update: Update, ticks: list[tuple[int, int]]) -> int:
        """At its own stamp if the plant stamps with its clock, or else at the first tick that is not before it."""
        if self._clock is None:
            return 0  # no later than any clock starts, or the first readings would be put off behind it
        latest = ticks[-1][1] if ticks else self._clock
        if update.quality == Quality.LOST and not ticks:
            return latest + 1  # the values that came with the last tick still count
        if update.stamp is None:
            return self._clock
        if self._stamps_follow_clock:
            # A plant may stamp its clock one way and a tag another. No reading may wait far in the future.
            return update.stamp if update.stamp <= latest + times.DAY else latest
        index = bisect_left(ticks, (update.stamp, 0))
        return ticks[index][1] if index < len(ticks) else latest

    async def _follow(self, moment: int, interrupted: bool) -> None:
        """Tell the reactors of a clock that is new, or back after a loss, or that has leapt."""
        if self._clock is None:
            cause = "a restart"
        elif not -JITTER <= moment - self._clock <= LONGEST_GAP:
            cause = "a step of the plant's clock"
        elif interrupted and moment > self._clock:
            cause = "a loss of the plant's clock"
        else:
            return
        self._clock = moment
        for reactor in self.followers:
            await reactor.start(moment, cause)
