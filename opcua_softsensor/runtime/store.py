"""What a live reactor asks of the place where its past is kept."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from opcua_softsensor.arrays import Floats, Integers, Rows
from opcua_softsensor.estimators.interface import Comparison
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.runtime.cycles import Checkpoint, Cycles, Leg
from opcua_softsensor.runtime.schedule import Note


@dataclass(frozen=True)
class Change:
    """New entries of the tuning, for the cycles that end after `after`."""

    after: int
    old: Mapping[str, float]
    new: Mapping[str, float]
    user: str


@dataclass(frozen=True)
class Record:
    """A note as it stands now."""

    note: Note
    comparisons: tuple[Comparison, ...] = ()
    withdrawn: bool = False


@dataclass(frozen=True)
class History(Rows):
    """Cycles as last corrected. Columns follow the design's estimates, its signals and its probes."""

    times: Integers
    value: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    quality: Integers
    health: Integers
    signals: Floats
    signal_quality: Integers
    predicted: Floats
    innovations: Floats
    scores: Floats  # innovations in standard deviations

    @classmethod
    def of(cls, leg: Leg) -> "History":
        cycles, outcomes, results = leg.cycles, leg.outcomes, leg.outcomes.results
        return cls(
            outcomes.times,
            *(results.value, results.sd, results.lower, results.upper, outcomes.quality, outcomes.health),
            *(cycles.values, cycles.quality, outcomes.predicted, outcomes.innovations, outcomes.scores),
        )


class Store(Protocol):
    """One reactor's. What is awaited is safe on return, or raises ServiceError; what is not may follow shortly."""

    async def begin(self, start: int, checkpoint: Checkpoint, tuning: Tuning, user: str) -> None:
        """Start a batch."""

    async def change(self, change: Change) -> None: ...

    async def add_note(self, note: Note) -> None: ...

    async def withdraw_note(self, note: Note, user: str) -> None: ...

    def append(self, leg: Leg, keep_checkpoint: bool) -> None:
        """New cycles."""

    def correct(self, leg: Leg, keep_checkpoint: bool) -> None:
        """New outcomes of cycles that are here already."""

    async def settle(self, checkpoint: Checkpoint) -> None:
        """A rewind has caught up: this checkpoint includes every note so far."""

    async def checkpoint_before(self, time: int) -> Checkpoint:
        """The latest one kept in this batch that is earlier than `time`."""

    async def cycles(self, after: int, until: int) -> Cycles: ...

    async def history(self, start: int, end: int, most: int, thin: bool = False) -> History | None:
        """The first `most` cycles from `start` to `end`, or with `thin` at most so many spread over all of them."""

    async def records(self, start: int, end: int) -> list[Record]:
        """The notes taken from `start` to `end`."""
