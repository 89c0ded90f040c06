"""A live reactor: what the server, the page and the loops read, and what clients ask of it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_softsensor import times
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import with_starts
from opcua_softsensor.estimators.interface import Assignment, Belief, Entry, Estimator, Jump, Sample
from opcua_softsensor.estimators.tuning import PARAMETERS, Tuning
from opcua_softsensor.runtime.batch import Batch
from opcua_softsensor.runtime.cycles import Leg, Outcomes, Quality
from opcua_softsensor.runtime.engine import Engine
from opcua_softsensor.runtime.entries import Answer, RefusalError, check_entry, check_time
from opcua_softsensor.runtime.health import Health, Status, combine
from opcua_softsensor.runtime.intake import Intake, Reading
from opcua_softsensor.runtime.schedule import Note, Schedule
from opcua_softsensor.runtime.store import Store

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    """The newest cycle. `outcomes` has one row."""

    time: int
    outcomes: Outcomes
    belief: Belief
    tuning: Tuning
    estimator: Estimator

    @cached_property
    def profiles(self) -> dict[str, Floats]:
        return self.estimator.profiles(self.belief, self.tuning) if self.belief.time is not None else {}


class Reactor:
    """Lives on the event loop; only the engine runs in other threads. `listeners` are awaited after any change."""

    def __init__(self, design: Design, store: Store) -> None:
        self.design = design
        self.name = design.name
        self.store = store
        self.tuning = design.tuning
        self.intake = Intake(design)
        self.batch: Batch | None = None  # none until the clock is known
        self.snapshot: Snapshot | None = None
        self.concerns: dict[str, Status] = {}  # what other parts add to Health, each under a key of its own
        self.listeners: list[Callable[[], Awaitable[None]]] = []
        self.plant_time: int | None = None
        self.heartbeat = 0
        self.cycle_count = 0
        self.cycle_seconds = 0.0
        self.rewind_count = 0
        self._engine = Engine(design)
        self._note_count = 0
        self._innovations = np.full((1, len(design.probes)), np.nan)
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
        return float(self._innovations[0, probe])

    @property
    def status(self) -> Status:
        """Judged on the signals as they are now, so that a loss shows before the cycle ends."""
        readings = {signal.name: self.reading(signal.name) for signal in self.design.signals}
        troubles = [(reading.quality, reading.cause) for reading in readings.values()]
        failure = self.batch.rewind_failure if self.batch else None
        key = (
            id(self.snapshot),
            self.cycle_count,
            self.rewind_count,
            self.tuning,
            troubles,
            failure,
            dict(self.concerns),
        )
        if self._judged is None or self._judged[0] != key:
            concerns = [Status(Health.OUT_OF_SPECIFICATION, failure, Quality.DOUBTFUL)] if failure else []
            self._judged = key, combine([self._judge(readings), *concerns, *self.concerns.values()])
        return self._judged[1]

    async def notify(self) -> None:
        for listener in self.listeners:
            await listener()

    async def start(self, now: int) -> None:
        """Begin the first batch, as soon as the time is known."""
        async with self._advancing, self._tuning_lock:
            await self._begin(now, "")

    async def advance(self) -> None:
        """Estimate every cycle that has ended."""
        while True:
            async with self._advancing:
                batch, now, cycle = self.batch, self.now(), self.design.cycle
                if batch is None or now is None:
                    return
                until = min(now // cycle * cycle, batch.next_stop(batch.closed_until))
                if until <= batch.closed_until:
                    return
                started = time.perf_counter()
                await batch.advance(self.intake.close(np.arange(batch.closed_until + cycle, until + 1, cycle)))
                self.cycle_seconds = time.perf_counter() - started

    async def reset(self, user: str, at: int | None = None) -> None:
        """Start a new batch from x0 and P0."""
        async with self._advancing, self._tuning_lock:
            if (now := self.now() if at is None else at) is not None:
                await self._begin(now, user)
        await self.notify()

    async def tune(self, changes: Mapping[str, float], user: str) -> None:
        """Entries that have been checked. They hold from the next cycle."""
        async with self._tuning_lock:
            changed = {k: v for k, v in with_starts(self.design.estimator, changes).items() if self.tuning.get(k) != v}
            if changed and self.batch is None:
                self.tuning = self.tuning.changed(changed)
            elif changed and self.batch is not None:
                self.tuning = await self.batch.retune(self.tuning, changed, user)
            for state in self.design.estimator.process.states:
                if state.adapted and self.batch and (key := f"{PARAMETERS}.{state.name}") in changes:
                    taken = max(self.batch.closed_until, self.batch.start)
                    await self.batch.add(self._note(Assignment(state.name, changes[key]), taken, user))
        await self.notify()

    async def enter(self, entry: Sample | Jump, taken: int, user: str) -> Note:
        """Accept a laboratory result or an event, or raise RefusalError. Any rewind goes on in the background."""
        check_entry(self.design.estimator, entry)
        async with self._tuning_lock:
            now = self.now()
            if self.batch is None or now is None:
                raise RefusalError(Answer.BEFORE_THE_BATCH, "no batch has started: the plant's clock is not known.")
            check_time(taken, now, self.batch.start, self.design.settings.horizon)
            note = self._note(entry, min(taken, now), user)
            await self.batch.add(note)
        return note

    async def withdraw(self, number: int, kind: type[Sample | Jump], user: str) -> Note:
        async with self._tuning_lock:
            notes = self.batch.schedule.notes if self.batch else ()
            note = next((note for note in notes if note.number == number and isinstance(note.entry, kind)), None)
            if self.batch is None or note is None:
                raise RefusalError(Answer.UNKNOWN, f"number {number} is not in use in this batch, within the horizon.")
            check_time(note.taken, self.now() or note.taken, self.batch.start, self.design.settings.horizon)
            await self.batch.withdraw(note, user)
        return note

    async def close(self) -> None:
        if self.batch is not None:
            await self.batch.end()

    def _note(self, entry: Entry, taken: int, user: str) -> Note:
        self._note_count += 1
        return Note(self._note_count, entry, taken, self.now() or taken, user)

    async def _begin(self, now: int, user: str) -> None:
        cycle = self.design.cycle
        before = times.cycle_end(now, cycle) - cycle
        if self.batch is not None and self.batch.closed_until > now:
            self.intake.restart(now)
        elif self.batch is not None:
            before = max(before, self.batch.closed_until)
        checkpoint = self._engine.start(before, self.tuning)
        await self.close()
        await self.store.begin(now, checkpoint, self.tuning, user)
        self.batch = Batch(self._engine, self.store, now, checkpoint, Schedule((self.tuning,)), self._show)
        self.snapshot = None
        self._innovations = np.full_like(self._innovations, np.nan)
        _log.info("%s: a batch starts%s", self.name, f", reset by {user}" if user else "")

    async def _show(self, leg: Leg, rewound: bool) -> None:
        assert self.batch is not None
        count = len(leg.outcomes.times)
        self.rewind_count += rewound
        # Playback may end many cycles at once, and a subscriber should get each of them.
        shown = range(count) if self.design.settings.clock == "plant" and not rewound else [count - 1]
        for row in shown:
            outcomes = leg.outcomes if count == 1 else leg.outcomes[row : row + 1]
            moment = int(outcomes.times[0])
            tuning = self.batch.schedule.tuning_at(moment)
            self.snapshot = Snapshot(moment, outcomes, leg.checkpoint.belief, tuning, self.design.estimator)
            self._innovations = np.where(np.isnan(outcomes.innovations), self._innovations, outcomes.innovations)
            self.cycle_count += 0 if rewound else count // len(shown)
            await self.notify()

    def _judge(self, readings: Mapping[str, Reading]) -> Status:
        judge, causes = self._engine.judge, {name: reading.cause for name, reading in readings.items()}
        quality = np.array([[reading.quality for reading in readings.values()]], np.int64)
        if self.snapshot is None:
            findings = np.zeros((1, len(self.design.probes)), np.int64)
            return judge.status(self._engine.blank(1), findings, quality, self.tuning, causes)
        outcomes = self.snapshot.outcomes
        status = judge.status(outcomes.results, outcomes.findings, quality, self.tuning, causes)
        if outcomes.quality[0] > status.quality:  # the signals are back, but these estimates were made without them
            behind = "the last cycle ran without all that it needs; the next will have it"
            return combine([status, Status(Health(outcomes.health[0]), behind, Quality(outcomes.quality[0]))])
        return status
