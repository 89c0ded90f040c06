"""One batch of a live reactor: its cycles as they end, and beside them the rewinds that late entries ask for."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from opcua_softsensor.estimators.interface import Comparison
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.runtime.cycles import Checkpoint, Cycles, Leg
from opcua_softsensor.runtime.engine import Engine
from opcua_softsensor.runtime.schedule import Note, Schedule
from opcua_softsensor.runtime.store import Change, Store
from opcua_softsensor.times import cycle_end

CYCLES_PER_CHECKPOINT = 120

_log = logging.getLogger(__name__)
# Separate, so that no number of rewinds can hold up a live cycle.
_LIVE = ThreadPoolExecutor(4, "estimate")
_REWIND = ThreadPoolExecutor(1, "rewind")


class Batch:
    """`show(leg, rewound)` is awaited whenever the newest cycle has a new outcome."""

    def __init__(
        self,
        engine: Engine,
        store: Store,
        start: int,
        checkpoint: Checkpoint,
        schedule: Schedule,
        show: Callable[[Leg, bool], Awaitable[None]],
    ) -> None:
        self.start = start
        self.checkpoint = checkpoint
        self.schedule = schedule
        self.closed_until = checkpoint.time  # the end of the last cycle that has been handed to the engine
        self.comparisons: dict[int, tuple[Comparison, ...]] = {}
        self.rewind_failure: str | None = None
        self._engine = engine
        self._store = store
        self._show = show
        self._stride = CYCLES_PER_CHECKPOINT * engine.design.cycle
        self._running = asyncio.Lock()  # held while the newest cycle is being computed
        self._editing = asyncio.Lock()  # held from storing an edit until the schedule has it
        self._redo_from: int | None = None
        self._rewind: asyncio.Task[None] | None = None

    @property
    def rewinding(self) -> bool:
        return self._rewind is not None and not self._rewind.done()

    def next_stop(self, after: int) -> int:
        """Legs end at these times, so that a rewind replaces the very checkpoints that the live cycles left."""
        return cycle_end(after + 1, self._stride)

    async def advance(self, cycles: Cycles) -> None:
        async with self._editing:
            self.closed_until, schedule = int(cycles.times[-1]), self.schedule
            await self._running.acquire()
        try:
            leg = await self._run(_LIVE, self.checkpoint, cycles, schedule)
            self.checkpoint = leg.checkpoint
            self._store.append(leg, leg.checkpoint.time % self._stride == 0)
            await self._show(leg, False)
        finally:
            self._running.release()
        if leg.checkpoint.time % self._stride == 0 and leg.checkpoint.belief.time and not self.rewinding:
            self.schedule = self.schedule.since(
                leg.checkpoint.time - self._engine.design.settings.horizon - 2 * self._stride
            )
            self.comparisons = {
                n.number: self.comparisons[n.number] for n in self.schedule.notes if n.number in self.comparisons
            }

    async def retune(self, old: Tuning, changes: dict[str, float], user: str) -> Tuning:
        async with self._editing:
            await self._store.change(
                Change(self.closed_until, {key: old.get(key, 0.0) for key in changes}, changes, user)
            )
            tuning = old.changed(changes)
            self.schedule = self.schedule.retuned(self.closed_until, tuning)
        return tuning

    async def add(self, note: Note) -> None:
        async with self._editing:
            await self._store.add_note(note)
            self.schedule = self.schedule.with_notes(note)
            self.redo(note.taken)

    async def withdraw(self, note: Note, user: str) -> None:
        async with self._editing:
            await self._store.withdraw_note(note, user)
            self.schedule = self.schedule.without_note(note.number)
            self.redo(note.taken)

    def redo(self, time: int) -> None:
        """Run again from the cycle that holds this time, if it has been run."""
        if time <= self.closed_until:
            self._redo_from = time if self._redo_from is None else min(time, self._redo_from)
            if not self.rewinding:
                self._rewind = asyncio.create_task(self._rewind_safely())

    async def settled(self) -> None:
        while self._rewind is not None and self.rewinding:
            await asyncio.wait([self._rewind])

    async def end(self) -> None:
        if self._rewind is not None:
            self._rewind.cancel()
        await self.settled()

    async def _rewind_safely(self) -> None:
        try:
            while self._redo_from is not None:
                await self._catch_up()
            self.rewind_failure = None
        except Exception as error:
            _log.exception("%s: a rewind failed", self._engine.design.name)
            self.rewind_failure = f"a late entry could not be applied: {error}"

    async def _catch_up(self) -> None:
        checkpoint: Checkpoint | None = None
        while True:
            if self._redo_from is not None:
                time, self._redo_from = self._redo_from, None
                if checkpoint is None or time <= checkpoint.time:
                    async with self._running:  # the cycle in question may still be on its way to the store
                        checkpoint = await self._store.checkpoint_before(time)
            assert checkpoint is not None
            if self.next_stop(checkpoint.time) >= self.checkpoint.time and await self._finish(checkpoint):
                return
            if self._redo_from is None:
                checkpoint = (await self._redo_leg(checkpoint, self.next_stop(checkpoint.time))).checkpoint

    async def _finish(self, checkpoint: Checkpoint) -> bool:
        """Take the last leg with the live cycles held back, or a fast playback could never be caught."""
        async with self._editing, self._running:
            if self._redo_from is not None or self.next_stop(checkpoint.time) < self.checkpoint.time:
                return False
            if checkpoint.time < self.checkpoint.time:
                leg = await self._redo_leg(checkpoint, self.checkpoint.time)
                self.checkpoint = leg.checkpoint
                await self._show(leg, True)
            await self._store.settle(self.checkpoint)
            return True

    async def _redo_leg(self, checkpoint: Checkpoint, until: int) -> Leg:
        leg = await self._run(_REWIND, checkpoint, await self._store.cycles(checkpoint.time, until), self.schedule)
        self._store.correct(leg, until % self._stride == 0)
        return leg

    async def _run(self, pool: ThreadPoolExecutor, checkpoint: Checkpoint, cycles: Cycles, schedule: Schedule) -> Leg:
        leg = await asyncio.get_running_loop().run_in_executor(pool, self._engine.run, checkpoint, cycles, schedule)
        self.comparisons.update(leg.comparisons)
        return leg
