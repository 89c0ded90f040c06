"""One batch of a live reactor: its cycles as they end, and beside them the rewinds that late entries ask for."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from opcua_softsensor.arrays import Floats
from opcua_softsensor.engine.cycles import Checkpoint, Cycles, Quality, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.rewinding import CYCLES_PER_CHECKPOINT, Rewind
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Comparison, Sample
from opcua_softsensor.live.sharing import Sharing
from opcua_softsensor.live.store import LOOPS, Change, NotStoredError, SavedBatch, Store

_PRUNINGS_PER_HORIZON = 16
_RETRY_SECONDS = (1, 60)  # the first pause after a failed rewind, and the longest

_log = logging.getLogger(__name__)
# Separate, so that no number of rewinds can hold up a live cycle.
LIVE = Sharing(ThreadPoolExecutor(4, "estimate"))
_REWIND = ThreadPoolExecutor(1, "rewind")


class Batch:
    """`show(segment, rewound)` is awaited whenever the newest cycle has a new outcome."""

    def __init__(
        self,
        engine: Engine,
        store: Store,
        start: int,
        checkpoint: Checkpoint,
        schedule: Schedule,
        show: Callable[[Segment, bool], Awaitable[None]],
        place: int = 0,
    ) -> None:
        """`place` among the reactors brings its first checkpoint forward, so that they do not all store one at once."""
        self.start = start
        self.earliest = start  # no rewind can reach further back
        self.checkpoint = checkpoint
        self.schedule = schedule
        self.first_tuning = schedule.tunings[0]  # the schedule itself forgets what is beyond the horizon
        self.closed_until = checkpoint.time  # the end of the last cycle that has been handed to the engine
        self.comparisons: dict[int, tuple[Comparison, ...]] = {}
        self.rewind_failure: str | None = None
        self._samples = _samples(schedule.notes)  # apart, as a PLC may add a note of another kind in every cycle
        self._engine = engine
        self._store = store
        self._show = show
        self._running = asyncio.Lock()  # held while the newest cycle is being computed
        self._editing = asyncio.Lock()  # held from storing an edit until the schedule has it
        self._rereading = asyncio.Lock()  # held from reading stored cycles until they are written back
        self._unsaved = place % CYCLES_PER_CHECKPOINT  # cycles since the last checkpoint in the store
        # Before the newest cycles, with `_unsaved` as it was then. A PLC may add a note to every cycle as it ends.
        self._previous: tuple[Checkpoint, int] | None = None
        self._pruned = start
        self._owed = Rewind()
        self._rewind: asyncio.Task[None] | None = None

    @property
    def rewinding(self) -> bool:
        return self._rewind is not None and not self._rewind.done()

    @property
    def held_back(self) -> int:
        """The number of the newest sample that is held back, with no later result of its kind; or 0."""
        followed: set[str] = set()
        for note in reversed(self._samples):
            found = self.comparisons.get(note.number, ())
            if any(one.held and one.name not in followed for one in found):
                return note.number
            followed |= {one.name for one in found}
        return 0

    @property
    def room(self) -> int:
        """How many cycles may follow before a checkpoint is due."""
        return max(1, CYCLES_PER_CHECKPOINT - self._unsaved)

    @property
    def restates_start(self) -> bool:
        """Whether x0 or P0 of an adapted parameter was changed: someone has said where the next batch is to start."""
        keys = [f"{group}.{name}" for name in self._engine.design.adapted for group in ("x0", "P0")]
        return any(self.first_tuning.get(key) != self.schedule.tunings[-1].get(key) for key in keys)

    async def first_estimates(self) -> Floats | None:
        """From the store, so that they are the same after a restart. None if it began with none."""
        history = await self._store.history(self.start, self.checkpoint.time, CYCLES_PER_CHECKPOINT)
        return None if history is None else next(iter(history.value[history.quality != Quality.LOST]), None)

    async def restore(self, saved: SavedBatch) -> Segment | None:
        """Compute the newest belief again from the cycles since the checkpoint, which costs less than storing each."""
        self.earliest, self.comparisons, self._unsaved = saved.earliest, dict(saved.comparisons), len(saved.cycles)
        self.first_tuning = saved.first_tuning
        if not len(saved.cycles):
            return None
        segment = await self._run(self.checkpoint, saved.cycles, self.schedule)
        self.checkpoint, self.closed_until = segment.checkpoint, segment.checkpoint.time
        return segment

    async def advance(self, cycles: Cycles) -> None:
        # An edit either is in this schedule, or finds the cycle closed and rewinds. It need not wait for the engine.
        async with self._editing:
            await self._running.acquire()
            self.closed_until, schedule = int(cycles.times[-1]), self.schedule
            self._previous = None if self._owed else (self.checkpoint, self._unsaved)
        try:
            segment = await self._run(self.checkpoint, cycles, schedule)
            self.checkpoint, keep = segment.checkpoint, len(cycles.times) >= self.room
            self._unsaved = 0 if keep else self._unsaved + len(cycles.times)
            self._store.append(segment, keep)
            await self._show(segment, False)
        finally:
            self._running.release()
        self.redo()  # a probe may have been found stuck
        if keep:
            await self._prune()

    async def retune(self, old: Mapping[str, float | None], changes: Mapping[str, float], user: str | None) -> None:
        async with self._editing:
            await self._store.change(Change(self.closed_until, old, changes, user))
            if own := {key: value for key, value in changes.items() if not key.startswith(LOOPS)}:
                self.schedule = self.schedule.retuned(self.closed_until, self.schedule.tunings[-1].changed(own))

    async def add(self, note: Note, replaced: Note | None = None) -> None:
        """One that it has `replaced` must be of the same time."""
        async with self._editing:
            await self._store.add_note(note, note.taken <= self.closed_until, replaced)
            others = self.schedule.without_note(replaced.number) if replaced else self.schedule
            self.schedule = others.with_notes(note)
            if isinstance(note.entry, Sample):
                self._samples = _samples(self.schedule.notes)
            self.redo(note.taken)

    async def withdraw(self, note: Note, user: str) -> None:
        async with self._editing:
            await self._store.withdraw_note(note, user, note.taken <= self.closed_until)
            self.schedule = self.schedule.without_note(note.number)
            self._samples = _samples(self.schedule.notes)
            self.redo(note.taken)

    async def revise(self, after: int, until: int, change: Callable[[Cycles], Cycles]) -> None:
        """Stores what `change` makes of these cycles. They have no estimates until the next `redo`."""
        async with self._rereading:
            cycles = change(await self._store.cycles(after, until))
            self._store.revise(cycles)
            self._owed.mark(int(cycles.times[0]))

    def redo(self, time: int | None = None) -> None:
        """Run again from the cycle that holds this time, if it has been run, and go on with an interrupted rewind."""
        if time is not None and time <= self.closed_until:
            self._owed.mark(time)
        if self._owed and not self.rewinding:
            self._rewind = asyncio.create_task(self._rewind_until_done())

    async def settled(self) -> None:
        while self._rewind is not None and self.rewinding:
            await asyncio.wait([self._rewind])

    async def end(self) -> None:
        if self._rewind is not None:
            self._rewind.cancel()
        await self.settled()

    async def _prune(self) -> None:
        """Let go of the checkpoints, notes and tunings that no entry within the horizon can need."""
        horizon, now = self._engine.design.settings.horizon, self.checkpoint.time
        if self._owed or now - self._pruned < horizon // _PRUNINGS_PER_HORIZON or now - horizon <= self.earliest:
            return
        self._pruned = now
        with suppress(ServiceError):  # Health tells of that
            oldest = await self._store.checkpoint_before(now - horizon)
            if oldest.belief.time is not None and not self._owed and not self._editing.locked():
                self.earliest, self.schedule = oldest.time + 1, self.schedule.since(oldest.time)
                self._samples = [note for note in self._samples if note.taken > oldest.time]
                numbers = {note.number for note in self.schedule.notes}
                self.comparisons = {number: found for number, found in self.comparisons.items() if number in numbers}
                self._store.forget(oldest.time)

    async def _rewind_until_done(self) -> None:
        """An entry that was accepted is owed to the estimates, so a failure is followed by another try."""
        pause, longest = _RETRY_SECONDS
        while self._owed:
            try:
                await self._catch_up()
                self.rewind_failure = None
            except Exception as error:
                self._owed.checkpoint = None  # the next try starts from what the store has
                if self.rewind_failure is None:
                    _log.error("%s: a rewind failed: %s", self._engine.design.name, error, exc_info=_unforeseen(error))
                self.rewind_failure = f"a late entry has not been applied yet: {error}"
                await asyncio.sleep(pause)
                await self._store.flushed()  # or the pauses would grow while a disk is full, and outlast it
                if isinstance(error, NotStoredError):
                    self.rewind_failure = "a late entry has not been applied yet"
                pause = min(2 * pause, longest)

    async def _catch_up(self) -> None:
        rewind, unsaved = self._owed, 0
        while True:
            if (time := rewind.must_return_to()) is not None:
                async with self._running:  # the cycle in question may still be on its way to the store
                    rewind.checkpoint, unsaved = await self._checkpoint_before(time)
            checkpoint, newest = rewind.checkpoint, self.checkpoint.time
            assert checkpoint is not None
            async with self._rereading:
                cycles = await self._store.cycles(checkpoint.time, newest, CYCLES_PER_CHECKPOINT)
                if len(cycles) and cycles.times[-1] < newest:
                    segment = await self._run(checkpoint, cycles, self.schedule, is_rewind=True)
                    self._store.correct(segment, True)
                    rewind.passed(segment)
                    unsaved = 0
                elif await self._finish(checkpoint, unsaved):
                    return

    async def _checkpoint_before(self, time: int) -> tuple[Checkpoint, int]:
        """With the number of cycles since the last one in the store."""
        if self._previous is not None and self._previous[0].time < time:
            return self._previous
        self._previous = None  # the rewind outdates it
        return await self._store.checkpoint_before(time), 0

    async def _finish(self, checkpoint: Checkpoint, unsaved: int) -> bool:
        """Take the last segment with the live cycles held back, or a fast playback could never be caught."""
        async with self._editing, self._running:
            if self._owed.has_news:
                return False
            if checkpoint.time < self.checkpoint.time:
                cycles = await self._store.cycles(checkpoint.time, self.checkpoint.time)
                if not len(cycles) or cycles.times[-1] != self.checkpoint.time:
                    raise ServiceError("the newest cycles are not in the journal")
                segment = await self._run(checkpoint, cycles, self.schedule)
                self.checkpoint, keep = segment.checkpoint, unsaved + len(cycles) >= CYCLES_PER_CHECKPOINT
                self._unsaved = 0 if keep else unsaved + len(cycles)
                self._store.correct(segment, keep)
                await self._show(segment, True)
            if not self._owed.has_news:  # that last segment may have found a probe stuck
                self._store.settle()
            self._owed.finish()
            return True

    async def _run(
        self, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule, is_rewind: bool = False
    ) -> Segment:
        work = checkpoint, cycles, schedule
        if is_rewind:
            segment = await asyncio.get_running_loop().run_in_executor(_REWIND, self._engine.run, *work)
        else:
            segment = await LIVE.run(self._engine, *work)
        self.comparisons.update(segment.comparisons)
        for found in segment.retractions:
            self.schedule = self.schedule.retracting(found)
            self._owed.mark(since := max(found.since + 1, self.earliest))
            self._store.owe_rewind(since)  # a restart from a later checkpoint would not find it again
        return segment


def _samples(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if isinstance(note.entry, Sample)]


def _unforeseen(error: Exception) -> bool:
    return not isinstance(error, ServiceError)
