"""After a lost link or a restart: reading the gap from the plant's history, and estimating it again."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from statistics import median_low

import numpy as np

from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.live.back_fill import Refill, start_of_gap
from opcua_softsensor.live.batch import Batch
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.store import NotStoredError
from opcua_softsensor.opcua.client.history import NoHistoryError, PlantHistory
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.client.updates import Source, Update
from opcua_softsensor.service.feed import Feed
from opcua_softsensor.times import HOUR, MINUTE, SECOND, cycle_end, spell_duration

_log = logging.getLogger(__name__)

LONGEST_READING = 600  # seconds for one gap
MOST_CYCLES = 200_000  # of one gap, the newest
MOST_VALUES = 250_000  # of one tag, in one window

_WINDOW, _WINDOW_CYCLES = 6 * HOUR, 1000
_NEGLIGIBLE = 5 * MINUTE  # a shorter gap is filled without a word, and no loop notices
_CLOCKS_AGREE = 2 * SECOND
_ATTEMPTS = 3
_GLANCE, _RETRY, _LONGEST_LOOK = 0.05, 2.0, 60.0  # seconds


class BackFill:
    """Of one reactor from one plant. It has a task of its own, so nothing waits for it."""

    def __init__(self, reactor: Reactor, signals: Sequence[Signal], plant: PlantClient, feed: Feed) -> None:
        self._reactor = reactor
        self._signals = {signal.name: signal for signal in signals}
        self._plant = plant
        self._feed = feed
        self._concern = f"back-fill from {plant.name}"
        self._returns: dict[int, int] = {}  # when the plant was heard again, and the earliest time to fill from
        self._due = asyncio.Event()
        self._filled = 0  # of the gap in hand, up to here

    def notice(self, now: int, stopped_until: int) -> None:
        """The plant is heard again."""
        if self._plant.settings.back_fill and len(self._returns) < _WINDOW_CYCLES:
            self._returns[now] = stopped_until
            self._reactor.store.owe_fill(self._plant.name, now, stopped_until)
            self._due.set()

    async def run(self) -> None:
        await self._due.wait()
        with suppress(ServiceError):  # Health tells of that
            self._returns |= await self._reactor.store.owed_fills(self._plant.name)  # cut short by a stop or a reload
        while await self._due.wait():
            self._due.clear()
            while self._returns:
                until = min(self._returns)
                floor = self._returns.pop(until)
                try:
                    await self._mend(until, floor)
                except NotStoredError:
                    self._returns[until] = floor
                    await self._reactor.set_concern(self._concern, None)
                    continue
                except NoHistoryError as error:
                    self._plant.remark(f"{self._plant.name} {error}, so gaps are not filled from it")
                except ServiceError as error:
                    _log.warning("%s: a gap was not filled from %s: %s", self._reactor.name, self._plant.name, error)
                except Exception:  # the estimates are no worse than without it
                    _log.exception("%s: a gap was not filled from %s", self._reactor.name, self._plant.name)
                self._reactor.store.settle_fill(self._plant.name, until)
                await self._reactor.set_concern(self._concern, None)

    async def _mend(self, until: int, floor: int) -> None:
        """The cycles that have ended are filled at once, and the one in which the plant came back when it ends."""
        reactor, cycle = self._reactor, self._reactor.design.cycle
        last = cycle_end(until, cycle)
        if (batch := reactor.batch) is None or not await self._reaches(batch, last - cycle):
            return
        await reactor.store.flushed()  # the gap is read back from the journal
        floor = max(floor, batch.earliest - 1, until - reactor.design.settings.horizon, until - MOST_CYCLES * cycle)
        if (after := await start_of_gap(reactor.store, reactor.design, self._signals, floor, until)) is None:
            return
        is_long = until - after > _NEGLIGIBLE + cycle
        length = spell_duration(last - cycle - after)
        if is_long:
            words = f"filling a gap of {length} from the history of {self._plant.name}"
            await reactor.set_concern(self._concern, Status(Health.OUT_OF_SPECIFICATION, words, Quality.DOUBTFUL))
        self._filled = cycle_end(after + 1, cycle) - cycle
        names = await self._fill(batch, min(last, batch.checkpoint.time))
        if is_long and names:
            news = f"a gap of {length} in {', '.join(names)} was filled from the history of {self._plant.name}"
            reactor.announce(until, news)
            await reactor.set_concern(self._concern, None)
        if names and self._filled < last and await self._reaches(batch, last):
            await self._fill(batch, last)

    async def _reaches(self, batch: Batch, moment: int) -> bool:
        """Waits until the cycles up to then have been run. False if the batch ends first."""
        while self._reactor.batch is batch and batch.checkpoint.time < moment:
            await asyncio.sleep(_GLANCE)
        return self._reactor.batch is batch

    async def _fill(self, batch: Batch, until: int) -> list[str]:
        """The signals that the history had. What was read before a failure is used all the same."""
        try:
            async with asyncio.timeout(LONGEST_READING):
                for _ in range(_ATTEMPTS - 1):
                    try:
                        return await self._read(batch, until)
                    except (NoHistoryError, NotStoredError):
                        raise
                    except ServiceError:
                        await asyncio.sleep(_RETRY)
                        while self._plant.link is None:
                            await asyncio.sleep(_RETRY)
                return await self._read(batch, until)
        except TimeoutError:
            raise ServiceError(f"its history took longer than {spell_duration(LONGEST_READING * SECOND)}") from None
        finally:
            if not (task := asyncio.current_task()) or not task.cancelling():  # else the next start rewinds
                await self._reactor.rerun(batch)

    async def _read(self, batch: Batch, until: int) -> list[str]:
        if (link := self._plant.link) is None:
            raise ServiceError("the connection was lost")
        history, design, after = PlantHistory(link), self._reactor.design, self._filled
        sources = await self._with_history(history)
        offsets = await self._offsets(history, [*sources.values(), *self._alive()])
        standing, steady = dict[str, Reading | None](), set[str]()
        for name, source in sources.items():
            before = await history.standing(source, after - offsets[source])
            is_steady = await history.first(source, after - offsets[source], until - offsets[source]) is None
            # With no record in the gap, it has either stood still or is no longer recorded.
            if not is_steady or (before is not None and before.repeats(self._plant.told(source))):
                standing[name] = None if before is None else self._reading(before, offsets[source], name)
                steady |= {name} if is_steady else set()
        if not standing:
            if until - after > _NEGLIGIBLE:
                raise NoHistoryError("has no history of such a gap")
            return []
        is_still = steady == standing.keys()
        alive = [
            source
            for source in self._alive()
            if await _bears_witness(history, source, after - offsets[source], until - offsets[source], is_still)
        ]
        refill = Refill(design, after, standing, steady, self._plant.settings.alive_within if alive else None)
        step = design.cycle * max(1, min(_WINDOW_CYCLES, _WINDOW // design.cycle))
        for start in range(after, until, step):
            end = min(start + step, until)
            records = {
                name: await self._records(history, sources[name], offsets, start, end, name) for name in standing
            }
            beats = await self._records(history, alive[0], offsets, start, end) if alive else []
            ends = np.arange(start + design.cycle, end + 1, design.cycle)
            framed = await asyncio.to_thread(refill.frame, records, beats, ends)
            if not await self._reactor.revise(batch, start, end, partial(refill.merge, framed)):
                return []
            self._filled = end
        return list(standing)

    def _alive(self) -> list[Source]:
        return [Source(tag) for tag in [self._plant.settings.alive_tag] if tag is not None]

    async def _with_history(self, history: PlantHistory) -> dict[str, Source]:
        sources, refusals, now = {}, {}, self._reactor.now() or 0
        for name, signal in self._signals.items():
            try:
                await history.first(Source.of(signal), now - SECOND, now)
                sources[name] = Source.of(signal)
            except NoHistoryError as error:
                refusals[name] = error
        if not sources:
            raise NoHistoryError("gives no history")
        if refusals:
            self._plant.remark(f"{self._plant.name} gives no history of some tags, so gaps in those are not filled")
        return sources

    async def _offsets(self, history: PlantHistory, sources: Sequence[Source]) -> dict[Source, int]:
        """What takes each source's stamps to the reactor's clock.

        The server tells its time, but a gateway passes on the stamps of PLCs with clocks of their own. So where a tag's
        live changes have come with another lag, that lag counts.
        """
        if self._reactor.design.settings.clock == "plant":
            if not await _soon(lambda: self._feed.clock_offset is not None, _RETRY):
                raise NoHistoryError("does not stamp its values with its clock_tag")
            return dict.fromkeys(sources, self._feed.clock_offset or 0)
        stated, spacing = await history.clock_offset(), self._feed.spacing
        tolerance = _CLOCKS_AGREE + max(getattr(self._plant.told(source), "held_back", 0) for source in sources)
        youngest = min((spacing.ages[source] for source in sources if source in spacing.ages), default=stated)
        if abs(youngest - stated) > tolerance:  # an old value, or another clock: the next change tells which
            matters = abs(youngest - stated) > min(signal.sample_interval for signal in self._signals.values())
            await _soon(lambda: any(source in spacing.lags for source in sources), _LONGEST_LOOK if matters else _RETRY)
        lags = {source: spacing.lags[source] for source in sources if source in spacing.lags}
        usual = median_low(lags.values()) if lags else min(stated, youngest)
        found = {source: lags.get(source, usual) for source in sources}
        return {source: stated if abs(lag - stated) <= tolerance else lag for source, lag in found.items()}

    async def _records(
        self,
        history: PlantHistory,
        source: Source,
        offsets: Mapping[Source, int],
        after: int,
        until: int,
        name: str = "",
    ) -> list[Reading]:
        records, offset, last = list[Reading](), offsets[source], None
        async for page in history.pages(source, after - offset, until - offset):
            for update in page:
                if source == Source(source.tag) or not update.repeats(last):  # as live, for a part of an array
                    records.append(self._reading(last := update, offset, name))
            if len(records) > MOST_VALUES:
                raise NoHistoryError(f"has over {MOST_VALUES:,} values of {source} in {spell_duration(_WINDOW)}")
        return records

    def _reading(self, update: Update, offset: int, name: str) -> Reading:
        value = self._signals[name].from_raw(update.value) if name else update.value
        return Reading((update.stamp or 0) + offset, value, update.quality)


async def _bears_witness(history: PlantHistory, alive: Source, after: int, until: int, is_still: bool) -> bool:
    """An alive tag with no record in the gap shows a STOP only if the signals have none either."""
    try:
        if await history.first(alive, after, until) is not None:
            return True
        return is_still and await history.standing(alive, after) is not None
    except NoHistoryError:
        return False


async def _soon(holds: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not holds() and time.monotonic() < deadline:
        await asyncio.sleep(_GLANCE)
    return holds()
