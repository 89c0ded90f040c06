"""Making a reactor's forecasts beside its cycles, as often as they can change and the processor allows.

All reactors take turns on one thread, which keeps to one allowance. So nothing here grows with the rate of cycles,
and more reactors only make each wait longer.
"""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from opcua_softsensor.advice.forecast import ForecastError
from opcua_softsensor.advice.outlook import Outlook, Situation, is_costly, look_ahead, working_probes
from opcua_softsensor.advice.past import DAYS_KEPT, Past, extended
from opcua_softsensor.advice.target import Target, target_of, targets_in_force
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.tuning import target_key
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.live.batch import Batch
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.snapshot import Snapshot
from opcua_softsensor.live.store import ORIGINS
from opcua_softsensor.service.allowance import Allowance
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND

_LIFETIME = 30 * MINUTE
_MARGIN = 12 * HOUR  # beyond the tags' horizon, so that a fast playback does not outrun a forecast
_CYCLES_AT_ONCE = 2000
# Steps at once. CasADi keeps the event loop waiting for as long as one call takes, and 64 would be made in one.
_STRIDE, COSTLY_STRIDE = 32, 4
# All in seconds. What is said to be for each reactor is multiplied by their number, so that the sum stays the same.
_LEAST_PAUSE, _PAUSE_FOR_EACH = 0.2, 0.02  # between two looks at whether a forecast still holds
_READING = 1e-5  # charged for each cycle that the journal's own thread reads for us
_LONGEST_BURST = 30.0  # of work at full speed, shared out among the reactors
UNASKED_START = 10.0  # between the first forecasts of two reactors that nobody has asked for one
_REST, _UNASKED_REST_FOR_EACH = 5, 50  # times the processor time of the last forecast

_T = TypeVar("_T")
_log = logging.getLogger(__name__)
_THREAD = ThreadPoolExecutor(1, "forecast")  # none of those that estimate


class _Queue:
    """What the reactors of one service share."""

    def __init__(self) -> None:
        self.count = 0
        self.turn = asyncio.Lock()
        self.allowance = Allowance()


@lru_cache(1)
def _queue_of(_: asyncio.AbstractEventLoop) -> _Queue:
    return _Queue()


@asynccontextmanager
async def advising(reactor: Reactor) -> AsyncIterator[None]:
    queue = _queue_of(asyncio.get_running_loop())
    queue.count += 1
    adviser = _Adviser(reactor, queue)
    reactor.listeners.append(adviser.notice)
    try:
        async with background(adviser.run()):
            yield
    finally:
        adviser.stopped.set()
        queue.count -= 1


class _Adviser:
    def __init__(self, reactor: Reactor, queue: _Queue) -> None:
        self.stopped = threading.Event()
        self._reactor, self._design, self._board, self._queue = reactor, reactor.design, reactor.board, queue
        self._batch: Batch | None = None
        self._past: Past | None = None
        self._first_values: Floats | None = None
        self._made_from: object = None
        self._made_at = 0
        self._rested = 0.0
        self._rested_unasked = time.monotonic() + UNASKED_START * queue.count
        self._seen: Snapshot | None = None
        self._noticed: object = None

    async def notice(self) -> None:
        """All that a cycle costs here. Only what a person has changed is worth waking for."""
        if (basis := self._basis()) != self._noticed:
            self._noticed = basis
            self._board.news.set()

    async def run(self) -> None:
        board = self._board
        while True:
            board.news.clear()
            is_changed = self._basis() != self._made_from
            if board.due_since is None and (is_changed or self._is_outdated()):
                board.due_since = time.monotonic()
            rest = self._rest(is_changed)
            if board.due_since is not None and rest <= 0 and self._start():
                async with self._queue.turn:
                    await self._renew()
                await self._reactor.notify()
            await asyncio.sleep(_LEAST_PAUSE)
            with suppress(TimeoutError):
                pause = _PAUSE_FOR_EACH * self._queue.count
                async with asyncio.timeout(pause if board.due_since is None else max(pause, rest)):
                    await board.news.wait()

    def _rest(self, is_changed: bool) -> float:
        """Seconds until the next may be made. Unasked, a cheap one is made now and then, for a first read to find."""
        if self._is_asked():
            return 0 if is_changed else self._rested - time.monotonic()
        return _LIFETIME / SECOND if is_costly(self._design) else self._rested_unasked - time.monotonic()

    def _is_asked(self) -> bool:
        return bool(self._board.is_wanted or self._design.settings.forecast or self._levels())

    def _basis(self) -> object:
        """What people can change. A result counts once it has been applied."""
        reactor, batch = self._reactor, self._reactor.batch
        return batch, reactor.tuning, reactor.rewind_count, batch and len(batch.comparisons), reactor.snapshot is None

    def _levels(self) -> dict[int, float]:
        return targets_in_force(self._design, self._reactor.tuning)

    def _start(self) -> tuple[Batch, Snapshot] | None:
        batch, snapshot = self._reactor.batch, self._reactor.snapshot
        return (batch, snapshot) if batch and snapshot and snapshot.outcomes.quality[0] != Quality.LOST else None

    def _is_outdated(self) -> bool:
        if (start := self._start()) is None or (snapshot := start[1]) is self._seen:
            return False
        self._seen, outlook, age = snapshot, self._board.outlook, snapshot.time - self._made_at
        if outlook is None:
            return age >= min(MINUTE, 10 * self._design.cycle)
        return age >= _LIFETIME or outlook.is_overtaken(snapshot.outcomes, snapshot.belief)

    async def _renew(self) -> None:
        """From the newest cycle, as the wait for a turn may have been long."""
        if (start := self._start()) is None:
            return
        (batch, snapshot), spent = start, self._queue.allowance.spent
        self._made_from, self._made_at = self._basis(), snapshot.time
        try:
            self._board.post(await self._forecast(batch, snapshot), batch)
        except Exception as error:  # it is Bad by itself: the estimates and Health do not depend on it
            if (trouble := f"the forecast failed: {error}") != self._board.trouble and self._is_asked():
                is_foreseen = isinstance(error, ForecastError | ServiceError)
                _log.warning("%s: %s", self._reactor.name, trouble, exc_info=not is_foreseen)
            self._board.post(None, batch, trouble)
        now, cost = time.monotonic(), self._queue.allowance.spent - spent
        self._rested = now + _REST * cost
        self._rested_unasked = now + _UNASKED_REST_FOR_EACH * self._queue.count * cost

    async def _forecast(self, batch: Batch, snapshot: Snapshot) -> Outlook:
        design, tuning = self._design, self._reactor.tuning
        notes = batch.schedule.notes_within(None, snapshot.time)
        records = [Record(note, batch.comparisons.get(note.number, ())) for note in notes]
        if batch is not self._batch:
            first = await batch.first_estimates()
            self._batch, self._past = batch, None
            self._first_values = snapshot.outcomes.results.value[0] if first is None else first
        targets = {column: self._target(batch, column, level) for column, level in self._levels().items()}
        quality = np.array([self._reactor.reading(signal.name).quality for signal in design.signals], np.int64)
        reading = working_probes(design, quality, snapshot.outcomes.findings[0])
        now = Situation(snapshot.belief, tuning, await self._past_until(snapshot.time), records, reading)
        margin = 4 * _LIFETIME if is_costly(design) and design.settings.clock == "wall" else _MARGIN
        least, stride = self._reactor.advice.ahead + margin, COSTLY_STRIDE if is_costly(design) else _STRIDE
        return await self._work(lambda: look_ahead(design, now, least, targets, between=self._pay, stride=stride))

    def _target(self, batch: Batch, column: int, level: float) -> Target:
        assert self._first_values is not None
        name, tuning = self._design.estimator.estimates[column].name, batch.schedule.tunings[-1]
        is_new = ORIGINS + name in tuning and target_key(name) in self._reactor.tuning  # the file may have overruled it
        origin = tuning[ORIGINS + name] if is_new else self._first_values[column]
        return target_of(self._design, batch.first_tuning, column, level, origin, is_new)

    async def _past_until(self, now: int) -> Past:
        """From the journal, so that a restart forgets no daily pattern."""
        after = max(self._past.end if self._past else 0, now - DAYS_KEPT * DAY - HOUR)
        while after < now and len(cycles := await self._reactor.store.cycles(after, now, _CYCLES_AT_ONCE)):
            self._past = await self._work(partial(extended, self._past, self._design, cycles), _READING * len(cycles))
            after = int(cycles.times[-1])
        if self._past is None or self._past.end != now:
            raise ForecastError("the newest cycles are not in the journal")
        return self._past

    async def _work(self, work: Callable[[], _T], elsewhere: float = 0) -> _T:
        def paid() -> _T:
            self._pay(elsewhere)
            try:
                return work()
            finally:
                self._pay()

        return await asyncio.get_running_loop().run_in_executor(_THREAD, paid)

    def _pay(self, elsewhere: float = 0) -> None:
        self._sleep(0)
        self._queue.allowance.settle(_LONGEST_BURST / max(self._queue.count, 1), self._sleep, elsewhere)

    def _sleep(self, seconds: float) -> None:
        if self.stopped.wait(seconds):
            raise CancelledError
