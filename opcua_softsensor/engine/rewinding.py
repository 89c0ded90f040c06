"""Rewinding: news about the past sends the engine back to its last checkpoint before it, to run the cycles again.

The engine is pure, so a late result then gives exactly what a prompt one would have. `Rewind` is that rule.
`Timeline` follows it with checkpoints in memory, for replay, fitting and scripts. The live batch follows it with
those in the journal.
"""

from collections.abc import Callable, Collection, Iterator
from copy import copy
from itertools import pairwise

from opcua_softsensor.engine.cycles import Checkpoint, Cycles, Segment
from opcua_softsensor.engine.engine import LONGEST_RETRACTION, Engine
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.times import cycle_end

_STATES_PER_SEGMENT = 1_000_000  # a small model runs in long segments; a large one reports progress often
_LONGEST_SEGMENT = 32_768
CYCLES_PER_CHECKPOINT = 120  # not every cycle, because one covariance of a raceway takes 750 kB


class Rewind:
    """Which cycles must be run again, and how far that has come. It is true while any are owed."""

    def __init__(self) -> None:
        self.checkpoint: Checkpoint | None = None  # from which the cycles are being run again
        self._news: int | None = None  # the earliest time that is marked, and not yet acted on
        self._owed: int | None = None  # the outcomes are out of date from here on

    def __bool__(self) -> bool:
        return self._news is not None or self._owed is not None

    def mark(self, time: int) -> None:
        """Something is now known about this time."""
        self._news = time if self._news is None else min(time, self._news)

    @property
    def has_news(self) -> bool:
        return self._news is not None

    def must_return_to(self) -> int | None:
        """If the rerun cannot just go on, the time before which the caller must find a new `checkpoint`."""
        news, self._news = self._news, None
        if news is not None and (self.checkpoint is None or news <= self.checkpoint.time):
            self.checkpoint, self._owed = None, min(news, news if self._owed is None else self._owed)
        return self._owed if self.checkpoint is None else None

    def passed(self, segment: Segment) -> None:
        self.checkpoint, self._owed = segment.checkpoint, segment.checkpoint.time + 1

    def finish(self) -> None:
        self.checkpoint = self._owed = None


class Timeline:
    """A batch in memory. `cycles(after, until)` reads its past, and a note may be up to `reach` late."""

    def __init__(
        self,
        engine: Engine,
        start: Checkpoint,
        schedule: Schedule,
        cycles: Callable[[int, int], Cycles],
        reach: int = 0,
    ) -> None:
        self.engine, self.checkpoint, self.schedule, self.cycles = engine, start, schedule, cycles
        self.kept: tuple[Checkpoint, ...] = (start,)
        self._reach = max(reach, LONGEST_RETRACTION * engine.design.settings.is_full)
        self._rewind = Rewind()
        self._cycle, size = engine.design.cycle, len(engine.design.estimator.state_names)
        self._stride = self._cycle * min(_LONGEST_SEGMENT, max(CYCLES_PER_CHECKPOINT, _STATES_PER_SEGMENT // size**2))

    def fork(self, cycles: Callable[[int, int], Cycles]) -> "Timeline":
        """One that goes on from here, and leaves this one as it is."""
        other = copy(self)
        other.cycles, other._rewind = cycles, copy(self._rewind)
        return other

    def enter(self, *notes: Note) -> None:
        self.schedule = self.schedule.with_notes(*notes)
        for note in notes:
            if note.taken <= self.checkpoint.time:
                self._rewind.mark(note.taken)

    def advance(self, until: int, awaited: Collection[Note] = ()) -> Iterator[tuple[Segment, bool]]:
        """Each segment that is run, and whether it is a rerun. `awaited` notes get a checkpoint to return to."""
        wanted = {cycle_end(note.taken, self._cycle) - self._cycle for note in awaited}
        while self._rewind or self.checkpoint.time < until:
            if (time := self._rewind.must_return_to()) is not None:
                self.kept = (self.kept[0], *(checkpoint for checkpoint in self.kept[1:] if checkpoint.time < time))
                self._rewind.checkpoint = self.kept[-1]
            is_rerun = self._rewind.checkpoint is not None
            start = self._rewind.checkpoint or self.checkpoint
            if is_rerun and start.time >= self.checkpoint.time:
                self.checkpoint = start
                self._rewind.finish()
            elif segment := self._run(start, self.checkpoint.time if is_rerun else until, wanted):
                if is_rerun:
                    self._rewind.passed(segment)
                else:
                    self.checkpoint = segment.checkpoint
                yield segment, is_rerun

    def _run(self, checkpoint: Checkpoint, until: int, wanted: set[int]) -> Segment | None:
        """It ends before any cycle in which a probe is found stuck, as that cycle must wait for the rewind."""
        stop = min(until, checkpoint.time + self._stride, *(time for time in wanted if time > checkpoint.time))
        segment = self.engine.run(checkpoint, self.cycles(checkpoint.time, stop), self.schedule)
        if segment.retractions:
            found = min(segment.retractions, key=lambda retraction: retraction.until)
            before = found.until - self._cycle
            earlier = self._run(checkpoint, before, wanted) if before > checkpoint.time else None
            self.schedule = self.schedule.retracting(found)
            self._rewind.mark(found.since + 1)
            return earlier
        if stop in wanted or stop - self.kept[-1].time >= CYCLES_PER_CHECKPOINT * self._cycle:
            # Of each two in a row, the first serves what happened between them.
            pairs, times = pairwise((*self.kept, segment.checkpoint)), wanted | {stop - self._reach}
            needed = (
                one
                for one, later in pairs
                if one.time >= stop - self._reach or any(one.time <= time < later.time for time in times)
            )
            self.kept = (*needed, segment.checkpoint)
        return segment
