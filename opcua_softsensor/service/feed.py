"""From a plant's updates to its reactors' readings, on the wall clock or on the plant's."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from opcua_softsensor import times
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.live.intake import JITTER, LONGEST_GAP
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.modelling.quantities import Input
from opcua_softsensor.opcua.client.updates import Source, Update
from opcua_softsensor.service.lifetime import in_groups
from opcua_softsensor.service.spacing import Spacing

_LATEST_SECOND = 2.5e11  # the year 9892
_STAMP_TOLERANCE = times.SECOND
_UPDATES_AT_ONCE = 200  # so the message of a small plant is never divided by a cycle's end


@dataclass
class Feed:
    """One plant's. `wake` is called for each reactor that follows its clock, when that has moved."""

    clock_tag: str
    wake: Callable[[Reactor], None]
    routes: dict[Source, list[tuple[Reactor, Signal]]] = field(default_factory=dict)
    followers: list[Reactor] = field(default_factory=list)
    clock_moved: float = field(default_factory=time.monotonic)
    clock_trouble: str = ""
    spacing: Spacing = field(default_factory=Spacing)
    # Told the reactor's time when the plant is heard again, and when it was last known to have stopped.
    returns: dict[Reactor, Callable[[int, int], None]] = field(default_factory=dict)
    _away: set[Reactor] = field(default_factory=set)
    _stopped: dict[Reactor, int | None] = field(default_factory=dict)  # until when; None while it lasts
    _clock_offsets: list[int] = field(default_factory=list)  # its time less its stamp: before a loss, and newest
    _clock: int | None = None
    _stamps_follow_clock: bool = False
    _interrupted: bool = False  # the clock has been lost since its last tick
    _delivering: asyncio.Lock = field(default_factory=asyncio.Lock)
    _touched: dict[Reactor, None] = field(default_factory=dict)  # whose subscribers have yet to hear of a reading
    _news: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def sources(self) -> list[Source]:
        return [*self.routes, *([Source(self.clock_tag)] if self.followers else [])]

    @property
    def inputs(self) -> list[Source]:
        return [source for source in self.routes if self._input_readers(source)]

    @property
    def clock_offset(self) -> int | None:
        """What takes a stamp to the plant's clock. None unless one offset has held all along."""
        if self._stamps_follow_clock:
            return 0
        offsets = self._clock_offsets
        return offsets[-1] if len(offsets) > 1 and abs(offsets[-1] - offsets[0]) <= 2 * _STAMP_TOLERANCE else None

    async def add(
        self, reactor: Reactor, signals: Sequence[Signal], follows_clock: bool, told: Callable[[Source], Update | None]
    ) -> None:
        """`told` gives the value that stands already, for a reactor that joins at a reload."""
        async with self._delivering:
            standing = [update for signal in signals if (update := told(Source.of(signal))) is not None]
            if follows_clock and not self.followers and (tick := told(Source(self.clock_tag))) is not None:
                self._clock = None
                self.followers.append(reactor)
                await self._deliver([tick], times.now())
            elif follows_clock:
                self.followers.append(reactor)
                if self._clock is not None:
                    await reactor.start(self._clock, "a reload")
                    reactor.plant_time = self._clock
            for signal in signals:
                self.routes.setdefault(Source.of(signal), []).append((reactor, signal))
                if (update := told(Source.of(signal))) is not None:
                    reactor.intake.add(signal.name, _reading(update, signal, reactor.now() or 0))
            self._away.add(reactor)
            self._note_returns(standing, times.now(), None if self._interrupted else self._clock)

    def remove(self, reactor: Reactor) -> None:
        routes = {source: [pair for pair in own if pair[0] is not reactor] for source, own in self.routes.items()}
        self.routes = {source: own for source, own in routes.items() if own}
        self.followers = [follower for follower in self.followers if follower is not reactor]
        self._away.discard(reactor)
        for known in (self.returns, self._stopped, self._touched):
            known.pop(reactor, None)
        if not self.followers:
            self._clock = None

    async def deliver(self, updates: list[Update]) -> None:
        arrival = times.now()
        async with self._delivering:  # the news of a lost connection must not overtake the last values that it brought
            await self._deliver(updates, arrival)

    async def announce(self) -> None:
        """Apart from the delivery, or on a busy computer readings would wait at the plant, and be placed late."""
        while await self._news.wait():
            self._news.clear()
            async for reactor in in_groups(list(self._touched)):
                self._touched.pop(reactor, None)
                await reactor.notify()

    async def _deliver(self, updates: list[Update], arrival: int) -> None:
        interrupted, ticks = self._interrupted, self._ticks(updates)
        if ticks:
            await self._follow(ticks[0][1], interrupted)
        placed = zip(updates, self.spacing.place(updates, arrival, self._open_from), strict=True)
        async for update, spaced in in_groups(placed, _UPDATES_AT_ONCE):
            for reactor, signal in self.routes.get(update.source, ()):
                if reactor.design.settings.clock == "plant":
                    moment = self._place(update, ticks)
                else:  # of a probe, only the newest reading counts, and a loop wants that at once
                    moment = spaced if isinstance(signal.quantity, Input) else arrival
                if reactor.intake.add(signal.name, _reading(update, signal, moment)) or reactor.shows_readings:
                    self._touched[reactor] = None
        # Only now, so that no cycle ends before the values that came with its clock.
        if ticks and self._clock is not None and 0 <= ticks[-1][1] - self._clock <= LONGEST_GAP:
            self._clock, self.clock_moved = ticks[-1][1], time.monotonic()
            for reactor in self.followers:
                reactor.plant_time = self._clock
                self.wake(reactor)
        self._note_returns(updates, arrival, ticks[0][1] if ticks else None)
        self._news.set()

    def _input_readers(self, source: Source) -> list[Reactor]:
        return [reactor for reactor, signal in self.routes.get(source, ()) if isinstance(signal.quantity, Input)]

    def _open_from(self, source: Source) -> int:
        """The earliest time that still counts in its own cycle, for all who take this as an input."""
        on_wall = (reactor for reactor in self._input_readers(source) if reactor.design.settings.clock == "wall")
        return 1 + max((reactor.intake.closed for reactor in on_wall), default=0)

    def _note_returns(self, updates: list[Update], arrival: int, tick: int | None) -> None:
        """`tick` is the first time that the plant's clock shows among the updates."""
        if any(update.offline for update in updates):
            self._away |= self.returns.keys()
        if any(update.stopped for update in updates):
            self._stopped = dict.fromkeys(self.returns)
        if all(update.offline or update.stopped for update in updates):
            return
        # News from a plant that runs ends any STOP, before which no history is trusted, and any gap.
        for reactor in [*self._away, *(reactor for reactor, until in self._stopped.items() if until is None)]:
            if (now := arrival if reactor.design.settings.clock == "wall" else tick) is None:
                continue
            if self._stopped.get(reactor, 0) is None:
                self._stopped[reactor] = now
            if reactor in self._away and reactor in self.returns:
                self.returns[reactor](now, self._stopped.get(reactor) or -FOREVER)
            self._away.discard(reactor)

    def _ticks(self, updates: list[Update]) -> list[tuple[int, int]]:
        """The clock's updates as (stamp, time)."""
        ticks = []
        for update in updates if self.followers else ():
            if update.source == Source(self.clock_tag):
                usable = update.quality == Quality.GOOD and 0 <= update.value < _LATEST_SECOND
                self.clock_trouble = "" if usable else update.cause or f"{update.value:g} is not a time"
                if not usable and not self._interrupted:
                    self._clock_offsets = self._clock_offsets[-1:]
                self._interrupted = not usable
                if usable:
                    moment = round(update.value * times.SECOND)
                    self._stamps_follow_clock = (
                        update.stamp is not None and abs(update.stamp - moment) <= _STAMP_TOLERANCE
                    )
                    if update.stamp is not None:
                        self._clock_offsets[1:] = [moment - update.stamp]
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
        for reactor in list(self.followers):
            await reactor.start(moment, cause)


def _reading(update: Update, signal: Signal, moment: int) -> Reading:
    return Reading(moment, signal.from_raw(update.value), update.quality, update.cause, update.stamp)
