"""Ending each reactor's cycles on time, and noticing when that fails."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import suppress

from opcua_softsensor import times
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.engine import NO_ESTIMATE
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.live.intake import JITTER
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.service.feed import Feed
from opcua_softsensor.service.lifetime import in_groups
from opcua_softsensor.times import MINUTE, SECOND, spell_duration

_log = logging.getLogger(__name__)

_LONGEST_SLEEP = 1.0  # seconds; the wall clock may be stepped while we sleep
_GROUP = 50  # reactors
_TURNS_OF_A_GROUP = 5  # of the event loop: two for its readings, two for its estimates, and one to publish
_TOLERATED_LAG = 10 * SECOND
_STARTING_BEATS = 5  # in which signals that have not come yet are no news


class Chase:
    """Notices that estimates have long failed to reach a time which the plant's clock has shown."""

    def __init__(self, reactor: Reactor) -> None:
        self._reactor = reactor
        self._goal = -FOREVER
        self._since = 0.0

    def trouble(self, seconds: float) -> str:
        """`seconds` are real and monotonic."""
        now, batch = self._reactor.plant_time or 0, self._reactor.batch
        if batch is None or min(self._goal, now) < batch.checkpoint.time + self._reactor.design.cycle:
            self._goal, self._since = now, seconds
        elif (seconds - self._since) * SECOND > _TOLERATED_LAG:  # a fast plant is always a little ahead
            return "the estimates are behind the plant's clock, which runs too fast for this computer"
        return ""


class Turnstile:
    """Many cycles end at the same instant. Their reactors wait here on one timer, and go on in groups.

    A group is large enough to share its calls. It is small enough to stay in the processor's cache until it is done,
    and to give clients and loops a turn every few milliseconds.
    """

    def __init__(self) -> None:
        self._waiting: dict[int | None, deque[asyncio.Future[None]]] = {}

    def wait(self, moment: int | None = None, seconds: float = 0) -> asyncio.Future[None]:
        """The first who waits for a moment says in how many seconds it is."""
        loop = asyncio.get_running_loop()
        if moment not in self._waiting:
            self._waiting[moment] = deque()
            loop.call_later(seconds, lambda: self._admit(self._waiting.pop(moment)))
        self._waiting[moment].append(future := loop.create_future())
        return future

    def _admit(self, queue: deque[asyncio.Future[None]], turn: int = 0) -> None:
        for _ in range(0 if turn % _TURNS_OF_A_GROUP else min(_GROUP, len(queue))):
            if not (future := queue.popleft()).cancelled():
                future.set_result(None)
        if queue:
            asyncio.get_running_loop().call_soon(self._admit, queue, turn + 1)


async def pace(reactor: Reactor, woken: asyncio.Event, turnstile: Turnstile) -> None:
    """Whatever goes wrong here stays with this reactor. All of a service's reactors share one `turnstile`."""
    cycle, wall = reactor.design.cycle, reactor.design.settings.clock == "wall"
    expected = times.now()
    await turnstile.wait()
    while True:
        woken.clear()
        now, started = times.now(), time.monotonic()
        try:
            if wall and now - expected > JITTER:
                await reactor.start(now, "a step of the system clock, or a pause or overload of the computer")
            before = reactor.cycle_count
            await reactor.advance(now if wall else None)
            if reactor.cycle_count != before:
                reactor.concerns.pop("failure", None)
        except Exception as error:
            if "failure" not in reactor.concerns:
                _log.exception("%s: a cycle failed", reactor.name)
            reactor.concerns["failure"] = Status(Health.FAILURE, f"a cycle failed: {error}", Quality.LOST)
        expected = now + round((time.monotonic() - started) * SECOND)
        if not wall:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_SLEEP):
                    await woken.wait()
            await turnstile.wait()
        else:
            # A millisecond late, so that a reading that arrives at the very end still counts in its cycle.
            due = now - now % cycle + cycle + 1
            await turnstile.wait(due, min(_LONGEST_SLEEP, (due - times.now()) / SECOND))


async def beat(reactors: Collection[Reactor], clocks: Mapping[Reactor, Feed]) -> None:
    """Every second: the heartbeat, whatever has gone stale, and a line in the log for each change of health."""
    logged: dict[Reactor, Status] = {}
    chases: dict[Reactor, Chase] = {}
    while True:
        # On the half second, away from the cycles' ends. Windows' timers may fire early, which must not beat twice.
        await asyncio.sleep(1.1 - (time.time() - 0.4) % 1)
        logged = {reactor: status for reactor, status in logged.items() if reactor in reactors}  # after a reload
        chases = {reactor: chases.get(reactor) or Chase(reactor) for reactor in clocks}
        async for reactor in in_groups(list(reactors)):
            reactor.heartbeat += 1
            if reactor in chases and reactor in clocks:
                trouble = chases[reactor].trouble(time.monotonic()) or _plant_clock_trouble(reactor, clocks[reactor])
            elif reactor.design.settings.clock == "plant":
                continue
            else:
                trouble = _wall_clock_trouble(reactor)
            if trouble:
                reactor.concerns["timing"] = Status(Health.OUT_OF_SPECIFICATION, trouble, Quality.DOUBTFUL)
            else:
                reactor.concerns.pop("timing", None)
            await reactor.notify()
            is_starting = not reactor.cycle_count and reactor.heartbeat <= _STARTING_BEATS
            if not is_starting and logged.get(reactor) != (status := reactor.status):
                logged[reactor] = status
                level = logging.WARNING if status.health and status.message != NO_ESTIMATE else logging.INFO
                _log.log(level, "%s: %s", reactor.name, status.message)


def _plant_clock_trouble(reactor: Reactor, feed: Feed) -> str:
    if feed.clock_trouble:
        return f"the plant's clock is lost ({feed.clock_trouble})"
    limit = max(MINUTE, 2 * min(reactor.design.cycle, 5 * MINUTE))
    stalled = (time.monotonic() - feed.clock_moved) * SECOND > limit
    return f"the plant's clock has not moved for {spell_duration(limit)}" if stalled else ""


def _wall_clock_trouble(reactor: Reactor) -> str:
    cycle, now, batch = reactor.design.cycle, reactor.now(), reactor.batch
    if now is None or batch is None:
        return ""
    if now < batch.closed_until - _TOLERATED_LAG:
        until = f"{times.to_datetime(batch.closed_until):%Y-%m-%d %H:%M:%S} UTC"
        return (
            f"the system clock has been set back. Estimation goes on at {until}; "
            "if the clock is right now, Commands.Reset starts a new batch at once"
        )
    return "the estimates are behind the clock" if now - batch.checkpoint.time > 2 * cycle + _TOLERATED_LAG else ""
