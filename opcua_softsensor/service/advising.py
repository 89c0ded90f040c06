"""Making a reactor's forecasts beside its cycles, as often as they can change."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import asynccontextmanager

import numpy as np

from opcua_softsensor.advice.forecast import ForecastError
from opcua_softsensor.advice.outlook import Outlook, Situation, is_costly, look_ahead, target_of, working_probes
from opcua_softsensor.advice.past import DAYS_KEPT, Past, extended
from opcua_softsensor.arrays import Floats
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.live.advice import targets_in_force
from opcua_softsensor.live.batch import Batch
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.snapshot import Snapshot
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import DAY, HOUR, MINUTE

_LIFETIME = 30 * MINUTE
_MARGIN = 12 * HOUR  # beyond the tags' horizon, so that a fast playback does not outrun a forecast
_CYCLES_AT_ONCE = 2000
STRIDE = 4  # steps at once; CasADi keeps the event loop waiting for as long as one call takes
_LEAST_REST = 0.2  # seconds
_REST = 3  # times the processor time of the last forecast; but only once that, if a person has changed something

_log = logging.getLogger(__name__)
# One thread for all reactors, and none of those that estimate.
_FORECASTS = ThreadPoolExecutor(1, "forecast")


@asynccontextmanager
async def advising(reactor: Reactor) -> AsyncIterator[None]:
    adviser = _Adviser(reactor)
    reactor.listeners.append(adviser.notice)
    try:
        async with background(adviser.run()):
            yield
    finally:
        adviser.stopped.set()


class _Adviser:
    def __init__(self, reactor: Reactor) -> None:
        self.stopped = threading.Event()
        self._reactor, self._design, self._board = reactor, reactor.design, reactor.board
        self._news = asyncio.Event()
        self._batch: Batch | None = None
        self._past: Past | None = None
        self._first_values: Floats | None = None
        self._made_from: object = None
        self._made_at, self._rested = 0, 0.0
        self._seen: Snapshot | None = None

    async def notice(self) -> None:
        self._news.set()

    async def run(self) -> None:
        if not (self._design.settings.forecast or targets_in_force(self._design, self._reactor.tuning)):
            await self._board.wanted.wait()  # of many reactors, few may ever be asked
        while True:
            self._news.clear()
            reactor, batch, snapshot = self._reactor, self._reactor.batch, self._reactor.snapshot
            if batch and snapshot and snapshot.outcomes.quality[0] != Quality.LOST and self._is_due(batch, snapshot):
                self._made_from, self._made_at = self._basis(batch), snapshot.time
                try:
                    self._board.post(await self._forecast(batch, snapshot), batch)
                except Exception as error:  # it is Bad by itself: the estimates and Health do not depend on it
                    if (trouble := f"the forecast failed: {error}") != self._board.trouble:
                        is_foreseen = isinstance(error, ForecastError | ServiceError)
                        _log.warning("%s: %s", reactor.name, trouble, exc_info=not is_foreseen)
                    self._board.post(None, batch, trouble)
                await reactor.notify()
            await asyncio.sleep(max(_LEAST_REST, (self._rested - time.monotonic()) / _REST))
            await self._news.wait()

    def _basis(self, batch: Batch) -> object:
        """What people can change. A result counts once it has been applied."""
        applied = [note.number for note in batch.schedule.notes if note.number in batch.comparisons]
        return batch, self._reactor.tuning, self._reactor.rewind_count, applied

    def _is_due(self, batch: Batch, snapshot: Snapshot) -> bool:
        if self._basis(batch) != self._made_from:
            return True
        if snapshot is self._seen or time.monotonic() < self._rested:
            return False
        self._seen, outlook, age = snapshot, self._board.outlook, snapshot.time - self._made_at
        if outlook is None:
            return age >= min(MINUTE, 10 * self._design.cycle)
        return age >= _LIFETIME or outlook.is_overtaken(snapshot.outcomes, snapshot.belief)

    async def _forecast(self, batch: Batch, snapshot: Snapshot) -> Outlook:
        design, tuning = self._design, self._reactor.tuning
        notes = batch.schedule.notes_within(None, snapshot.time)
        records = [Record(note, batch.comparisons.get(note.number, ())) for note in notes]
        if batch is not self._batch:
            if self._batch is not None:
                self._board.origins.clear()
            self._batch, self._past, self._first_values = batch, None, snapshot.outcomes.results.value[0]
        assert self._first_values is not None
        targets = {
            column: target_of(
                design,
                batch.schedule.tunings[0],
                column,
                level,
                self._board.origins.get(column, self._first_values[column]),
                column in self._board.origins,
            )
            for column, level in targets_in_force(design, tuning).items()
        }
        quality = np.array([self._reactor.reading(signal.name).quality for signal in design.signals], np.int64)
        reading = working_probes(design, quality, snapshot.outcomes.findings[0])
        now = Situation(snapshot.belief, tuning, await self._past_until(snapshot.time), records, reading)
        least = self._reactor.advice.ahead + (
            4 * _LIFETIME if is_costly(design) and design.settings.clock == "wall" else _MARGIN
        )

        def work() -> Outlook:
            self._check_stopped()
            started = time.thread_time()
            try:
                return look_ahead(design, now, least, targets, between=self._check_stopped, stride=STRIDE)
            finally:
                self._rested = time.monotonic() + _REST * (time.thread_time() - started)

        return await asyncio.get_running_loop().run_in_executor(_FORECASTS, work)

    def _check_stopped(self) -> None:
        if self.stopped.is_set():
            raise CancelledError

    async def _past_until(self, now: int) -> Past:
        """From the journal, so that a restart forgets no daily pattern."""
        after = max(self._past.end if self._past else 0, now - DAYS_KEPT * DAY - HOUR)
        while after < now and len(cycles := await self._reactor.store.cycles(after, now, _CYCLES_AT_ONCE)):
            self._past, after = extended(self._past, self._design, cycles), int(cycles.times[-1])
        if self._past is None or self._past.end != now:
            raise ForecastError("the newest cycles are not in the journal")
        return self._past
