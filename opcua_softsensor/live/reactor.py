"""A live reactor: what the server, the page and the loops read, and what clients ask of it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping

import numpy as np

from opcua_softsensor import times
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import with_starts
from opcua_softsensor.engine.cycles import Cycles, Quality, Reading, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.health import Health, Status, combine
from opcua_softsensor.engine.schedule import Answer, Note, RefusalError, Schedule, check_entry, check_time
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Assignment, Belief, Entry, Jump, Sample
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.live.advice import Advice, Board
from opcua_softsensor.live.batch import LIVE, Batch
from opcua_softsensor.live.intake import JITTER, LONGEST_GAP, Gap, Intake, blinded
from opcua_softsensor.live.snapshot import Snapshot, status_now
from opcua_softsensor.live.store import LOOPS, ORIGINS, Change, SavedBatch, Store, uninterrupted

_OBSTACLE, _GAP = "obstacle", "gap"  # keys of concerns
_NEWS_SECONDS = 600
_MOST_SHOWN_LATE = 10  # cycles; further behind the wall clock, catching up comes first

_log = logging.getLogger(__name__)


class Reactor:
    """Lives on the event loop; only the engine runs in other threads. `listeners` are awaited after any change."""

    def __init__(self, design: Design, store: Store, place: int = 0) -> None:
        self._place = place  # among the service's reactors
        self.design = design
        self.name = design.name
        self.store = store
        self.tuning = design.tuning
        self.intake = Intake(design)
        self.batch: Batch | None = None  # none until the clock is known
        self.snapshot: Snapshot | None = None
        self.concerns: dict[str, Status] = {}  # what other parts add to Health, each under a key of its own
        self.listeners: list[Callable[[], Awaitable[None]]] = []
        self.board = Board()
        self.plant_time: int | None = None
        self.shows_readings = False  # a client has asked for one, so each is news
        self.heartbeat = 0
        self.cycle_count = 0
        self.cycle_seconds = 0.0
        self.rewind_count = 0
        self._engine = Engine(design)
        self._note_count = 0
        self._restored = False
        self._earlier: Belief | None = None  # of a batch that was reset, until the next begins
        self._gap = Gap(design.cycle)
        self._news: tuple[Status, float] | None = None  # and until when
        self._advancing = asyncio.Lock()
        self._tuning_lock = asyncio.Lock()
        self._judged: tuple[object, Status] | None = None

    def now(self) -> int | None:
        """The reactor's own time, which a plant may not have told yet."""
        return times.now() if self.design.settings.clock == "wall" else self.plant_time

    def reading(self, name: str) -> Reading:
        return self.intake.latest(name, self.now() or 0)

    def innovation(self, probe: int) -> float:
        """Of the probe's last reading, which may be from an earlier cycle."""
        return np.nan if self.snapshot is None else self.snapshot.innovations[probe]

    @property
    def status(self) -> Status:
        """Judged on the signals as they are now, so that a loss shows before the cycle ends."""
        troubles, failure = self.intake.troubles(self.now() or 0), self.batch.rewind_failure if self.batch else None
        news = [self._news[0]] if self._news and time.monotonic() < self._news[1] else []
        key = self.snapshot, self.tuning, troubles, failure, news, list(self.concerns.values())
        if self._judged is None or self._judged[0] != key:
            concerns = [Status(Health.OUT_OF_SPECIFICATION, failure, Quality.DOUBTFUL)] if failure else []
            own = status_now(self._engine, self.snapshot, troubles, self.tuning)
            self._judged = key, combine([own, *concerns, *self.concerns.values(), *news])
        return self._judged[1]

    @property
    def advice(self) -> Advice:
        return Advice(self.design, self.tuning, self.board, self.batch, self.snapshot, self.status.quality)

    async def notify(self) -> None:
        """A listener that fails must not stop the others, nor whoever brought the news."""
        for listener in self.listeners:
            try:
                await listener()
            except Exception as error:
                if "failure" not in self.concerns:
                    _log.exception("%s: publishing failed", self.name)
                self.concerns["failure"] = Status(Health.FAILURE, f"publishing failed: {error}", Quality.LOST)

    async def set_concern(self, key: str, status: Status | None) -> None:
        """None takes it back."""
        if status != self.concerns.get(key):
            self.concerns.pop(key, None)
            self.concerns |= {key: status} if status else {}
            await self.notify()

    async def restore(self) -> None:
        """Take up the stored tuning and batch. A batch that cannot be resumed stays as it is, until a reset."""
        self.tuning, self._note_count = await self.store.recall()
        self._restored = True
        try:
            if (saved := await self.store.saved_batch()) is not None:
                await self._take_up(saved)
        except Exception as error:
            cause = str(error) if isinstance(error, ServiceError) else f"{error!r}."
            remedy = "Or write Commands.Reset to start a new batch; the history is kept"
            message = f"the stored batch cannot be resumed: {cause} {remedy}"
            self.concerns[_OBSTACLE] = Status(Health.FAILURE, message, Quality.LOST)
            _log.error("%s: %s", self.name, message, exc_info=not isinstance(error, ServiceError))

    async def start(self, now: int, cause: str = "a restart") -> None:
        """The time has become known, or has leapt. The batch goes on across the gap if it can."""
        async with self._advancing, self._tuning_lock:
            if not self._restored:
                await self.restore()
            batch = self.batch
            if went_back := self.plant_time is not None and now < self.plant_time - JITTER:
                self.plant_time = now
            if _OBSTACLE in self.concerns:
                return
            if batch is None:
                await self._begin(now, None)
            elif now - batch.closed_until > LONGEST_GAP:
                await self._begin(now, None, f"a gap of {times.spell_duration(now - batch.closed_until)} after {cause}")
            elif went_back or (self.design.settings.clock == "plant" and now < batch.closed_until - JITTER):
                await self._begin(now, None, "the plant's clock went back")
            else:
                self._open_gap(batch, now, cause)

    async def advance(self, latest: int | None = None) -> None:
        """Estimate every cycle that has ended, or has by `latest`."""
        while True:
            async with self._advancing:
                batch, now, cycle = self.batch, self.now(), self.design.cycle
                if now is None:
                    return
                if batch is None:  # readings must not pile up while a reset is awaited
                    self.intake.close(np.array([times.cycle_end(now, cycle) - cycle]))
                    return
                now = self._gap.after if self._gap else now if latest is None else min(now, latest)
                first = times.cycle_end(batch.closed_until + 1, cycle)
                if self._gap and first > now:
                    cycles = blinded(self.design, self.intake.close(self._gap.take(batch.room)))
                elif first <= now < first + cycle:
                    cycles = await LIVE.close(self._engine, self.intake, first)
                elif first <= now:
                    cycles = self.intake.close(np.arange(first, min(now + 1, first + batch.room * cycle), cycle))
                else:
                    return
                started = time.perf_counter()
                # Several cycles may have ended, and a subscriber should get each with its own belief.
                count, is_playback = len(cycles.times), self.design.settings.clock == "plant"
                is_each_shown = _GAP not in self.concerns and count > 1 and (is_playback or count <= _MOST_SHOWN_LATE)
                for part in [cycles[row : row + 1] for row in range(count)] if is_each_shown else [cycles]:
                    await batch.advance(part)
                self.cycle_seconds = time.perf_counter() - started

    @uninterrupted
    async def reset(self, user: str, clean: bool = False) -> None:
        """Start a new batch from x0 and P0, as soon as the time is known. Unless `clean`, it learns from this one."""
        async with self._advancing, self._tuning_lock:
            if self.batch:
                self._earlier = self.batch.checkpoint.belief
                clean |= self.batch.restates_start
            self._earlier = None if clean else self._earlier
            if (now := self.now()) is not None:
                await self._begin(now, user)
            else:
                await self._end(self.store.end(user))
        await self.notify()

    @uninterrupted
    async def tune(self, changes: Mapping[str, float], user: str, old: Mapping[str, float] | None = None) -> None:
        """Entries that have been checked. They hold from the next cycle. `old` is for what their owner knows better."""
        async with self._tuning_lock:
            current = {**self.tuning, **(old or {})}
            changed = {k: v for k, v in with_starts(self.design.estimator, changes).items() if current.get(k) != v}
            before = {key: current.get(key) for key in changed}
            if changed:
                if self.batch is None:
                    await self.store.change(Change(None, before, changed, user))
                else:
                    await self.batch.retune(before, changed, user)
                self.tuning = self.tuning.changed({k: v for k, v in changed.items() if not k.startswith(ORIGINS)})
            notes = self._note_count
            for state in self.design.estimator.process.states:
                if state.adapted and self.batch and (key := f"{PARAMETERS}.{state.name}") in changes:
                    await self._assign(self.batch, Assignment(state.name, changes[key]), user)
        if changed or notes != self._note_count:  # a PLC may write a hundred unchanged values on every scan
            await self.notify()

    @uninterrupted
    async def enter(self, entry: Sample | Jump, taken: int, user: str) -> Note:
        """Accept a laboratory result or an event, or raise RefusalError. Any rewind goes on in the background."""
        check_entry(self.design.estimator, entry)
        async with self._tuning_lock:
            batch, now = self._admit(taken)
            note = self._note(entry, max(min(taken, now), batch.earliest), user)
            await batch.add(note)
        return note

    @uninterrupted
    async def withdraw(self, number: int, kind: type[Sample | Jump], user: str) -> Note:
        async with self._tuning_lock:
            note = self._find(number, kind)
            batch, _ = self._admit(note.taken)
            await batch.withdraw(note, user)
        return note

    @uninterrupted
    async def confirm(self, number: int, user: str) -> Note:
        """Use a sample that is held back. It is entered anew, as confirmed, and so gets a new number."""
        async with self._tuning_lock:
            note = self._find(number, Sample)
            batch, _ = self._admit(note.taken)
            if not (isinstance(note.entry, Sample) and any(found.held for found in batch.comparisons.get(number, ()))):
                raise RefusalError(Answer.UNKNOWN, f"sample {number} is not held back.")
            await batch.add(confirmed := self._note(Sample(note.entry.values, confirmed=True), note.taken, user), note)
        return confirmed

    async def revise(self, batch: Batch, after: int, until: int, change: Callable[[Cycles], Cycles]) -> bool:
        """Other readings for cycles that have been run; `rerun` estimates them. False if that batch has ended."""
        async with self._tuning_lock:
            if self.batch is batch:
                await batch.revise(after, until, change)
            return self.batch is batch

    async def rerun(self, batch: Batch) -> None:
        async with self._tuning_lock:
            if self.batch is batch:
                batch.redo()
        await batch.settled()

    async def close(self) -> None:
        async with self._tuning_lock:
            self.store.close()
            if self.batch is not None:
                await self.batch.end()

    async def _assign(self, batch: Batch, assignment: Assignment, user: str) -> None:
        """A PLC may write the same value on every scan, and once a cycle is enough."""
        taken = max(batch.closed_until, batch.start)
        entries = [note.entry for note in batch.schedule.notes_within(taken - 1, taken)]
        earlier = [entry for entry in entries if isinstance(entry, Assignment) and entry.name == assignment.name]
        if earlier[-1:] != [assignment]:
            await batch.add(self._note(assignment, taken, user))

    def _find(self, number: int, kind: type[Sample | Jump]) -> Note:
        notes = self.batch.schedule.notes if self.batch else ()
        note = next((note for note in notes if note.number == number and isinstance(note.entry, kind)), None)
        if note is None:
            raise RefusalError(Answer.UNKNOWN, f"number {number} is not in use in this batch, within the horizon.")
        return note

    def _admit(self, taken: int) -> tuple[Batch, int]:
        """The batch and the time now, if an entry of that time can be applied."""
        batch, now = self.batch, self.now()
        if batch is None or now is None:
            cause = self.concerns[_OBSTACLE].message if _OBSTACLE in self.concerns else "the plant's clock is not known"
            raise RefusalError(Answer.BEFORE_THE_BATCH, f"no batch is running: {cause}.")
        horizon = self.design.settings.horizon
        check_time(taken, now, batch.start, min(horizon, now - batch.earliest) if taken < batch.earliest else horizon)
        return batch, now

    def _note(self, entry: Entry, taken: int, user: str) -> Note:
        self._note_count += 1
        return Note(self._note_count, entry, taken, self.now() or taken, user)

    async def _take_up(self, saved: SavedBatch) -> None:
        batch = Batch(self._engine, self.store, saved.start, saved.checkpoint, saved.schedule, self._show)
        segment, held = await batch.restore(saved), saved.schedule.tunings[-1]
        if changes := {k: v for k, v in self.tuning.items() if held.get(k) != v and not k.startswith(LOOPS)}:
            await batch.retune({}, changes, None)
        self.batch = batch
        self.concerns[_GAP] = Status(Health.OUT_OF_SPECIFICATION, "resuming after a restart", Quality.DOUBTFUL)
        if segment is not None:
            self.intake.resume(batch.closed_until, segment.cycles.final_inputs[-1])
            self._snap(batch, segment)
        batch.redo(saved.redo_from)

    def _open_gap(self, batch: Batch, now: int, cause: str) -> None:
        length = times.spell_duration(self._gap.open(self.plant_time or 0, batch.closed_until, now))
        news = f"resumed after {cause}" + (f", predicting across a gap of {length}" if self._gap else "")
        if self._gap:
            self.concerns[_GAP] = Status(Health.OUT_OF_SPECIFICATION, news, Quality.DOUBTFUL)
        elif self.concerns.pop(_GAP, None) is None:
            return  # not one cycle was missed
        self.announce(now, news)

    def announce(self, now: int, news: str) -> None:
        """In the log, the audit trail and for a while in Status.Message, but with no effect on Health."""
        _log.warning("%s: %s", self.name, news)
        self.store.remark(now, news)
        self._news = Status(Health.NORMAL, news), time.monotonic() + _NEWS_SECONDS

    async def _end(self, storing: Awaitable[None]) -> None:
        """The batch goes on if its end cannot be stored."""
        if self.batch is not None:
            await self.batch.end()
        try:
            await storing
        except ServiceError:
            if self.batch is not None:
                self.batch.redo()
            raise
        self.batch, self.snapshot, self._news, self._gap = None, None, None, Gap(self.design.cycle)
        for key in (_OBSTACLE, _GAP):
            self.concerns.pop(key, None)

    async def _begin(self, now: int, user: str | None, cause: str = "") -> None:
        cycle = self.design.cycle
        before = times.cycle_end(now, cycle) - cycle
        if self.batch is not None and self.batch.closed_until <= now:
            before = max(before, self.batch.closed_until)
        checkpoint = self._engine.start(before, self.tuning, self._earlier)
        await self._end(self.store.begin(now, checkpoint, self.tuning, user, cause))
        self._earlier = None
        self.intake.restart(now)
        self.batch = Batch(self._engine, self.store, now, checkpoint, Schedule((self.tuning,)), self._show, self._place)
        _log.info("%s: a batch starts%s", self.name, f", reset by {user}" if user else "")
        if cause:
            self.announce(now, f"a new batch has started: {cause}")

    async def _show(self, segment: Segment, rewound: bool) -> None:
        self.rewind_count += rewound
        if self._gap:
            return  # only the far end of a gap is news
        if not rewound:
            self.concerns.pop(_GAP, None)
            self.cycle_count += len(segment.outcomes.times)
        assert self.batch is not None
        self._snap(self.batch, segment)
        await self.notify()

    def _snap(self, batch: Batch, segment: Segment) -> None:
        tuning = batch.schedule.tuning_at(segment.checkpoint.time)
        self.snapshot = Snapshot.of(segment, tuning, self.design.estimator, self.snapshot)
