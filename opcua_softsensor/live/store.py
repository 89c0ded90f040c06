"""What a live reactor asks of the place where its past is kept."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeVar

from opcua_softsensor.engine.cycles import Checkpoint, Cycles, History, Segment
from opcua_softsensor.engine.schedule import Note, Record, Schedule
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Comparison
from opcua_softsensor.estimators.tuning import Tuning

LOOPS = "loops."  # keys of the tuning that belong to the control loops, and that no estimator reads
ORIGINS = "origin."  # keys that only a batch's own tuning has: an estimate's value when its target was written

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class NotStoredError(ServiceError):
    """The disk is full, failing or hanging, which may pass."""


@dataclass(frozen=True)
class Change:
    """New entries of the tuning, for the cycles that end after `after`, which is None while there is no batch."""

    after: int | None
    old: Mapping[str, float | None]
    new: Mapping[str, float]
    user: str | None  # None where a batch only catches up with the tuning, after a restart


@dataclass(frozen=True)
class SavedBatch:
    """A batch as it was left. `cycles` follow the checkpoint; there are none only if the batch has none."""

    start: int
    earliest: int
    first_tuning: Tuning
    schedule: Schedule
    comparisons: Mapping[int, tuple[Comparison, ...]]
    checkpoint: Checkpoint
    cycles: Cycles
    redo_from: int | None  # of a rewind that did not finish


class Store(Protocol):
    """One reactor's. What is awaited is safe on return, or raises ServiceError; what is not may follow shortly."""

    async def recall(self) -> tuple[Tuning, int]:
        """The live tuning, and the number of the last note. Comes before any other call."""

    async def saved_batch(self) -> SavedBatch | None:
        """The batch to go on with. Raises ServiceError if there is one that cannot be used."""

    async def begin(self, start: int, checkpoint: Checkpoint, tuning: Tuning, user: str | None, cause: str) -> None:
        """Start a batch. One that no user asked for is never refused, so that estimation can go on."""

    async def end(self, user: str) -> None:
        """End the batch without starting another."""

    def close(self) -> None:
        """Whatever a user asks to be stored is refused from now on, as the reactor's successor would not see it."""

    async def change(self, change: Change) -> None: ...

    async def change_by_hand(self, change: Change) -> None:
        """One that acts already. It is never refused: if the disk is full or hangs, it waits in memory."""

    async def add_note(self, note: Note, rewinds: bool, replaced: Note | None = None) -> None:
        """The one that it has `replaced` is withdrawn in the same step."""

    async def withdraw_note(self, note: Note, user: str, rewinds: bool) -> None: ...

    async def audit(self, what: str, detail: str, user: str) -> None:
        """For the audit trail: something else that a user did."""

    async def flushed(self) -> None:
        """Waits until all so far is safe, for however long the disk refuses it."""

    def append(self, segment: Segment, keep_checkpoint: bool) -> None:
        """New cycles."""

    def correct(self, segment: Segment, keep_checkpoint: bool) -> None:
        """New outcomes of cycles that are here already. Their checkpoints are void."""

    def revise(self, cycles: Cycles) -> None:
        """Other readings for cycles of the past, or cycles between those that are here. A rewind is then owed."""

    def owe_rewind(self, time: int) -> None:
        """From this time, for a cause that is not itself stored."""

    def settle(self) -> None:
        """A rewind has caught up."""

    def owe_fill(self, plant: str, until: int, earliest: int) -> None:
        """A gap that ends at `until` waits to be filled from this plant's history, no further back than `earliest`."""

    def settle_fill(self, plant: str, until: int) -> None:
        """That gap has been filled, or cannot be."""

    async def owed_fills(self, plant: str) -> dict[int, int]:
        """Each such `until` of this batch, with its `earliest`."""

    def remark(self, time: int, text: str) -> None:
        """For the audit trail: something that happened by itself."""

    def forget(self, before: int) -> None:
        """No rewind will start from a checkpoint earlier than this."""

    async def checkpoint_before(self, time: int) -> Checkpoint:
        """The latest one kept in this batch that is earlier than `time`, or else the first."""

    async def cycles(self, after: int, until: int, most: int | None = None) -> Cycles: ...

    async def history(
        self, start: int, end: int, most: int, thin: bool = False, newest: bool = False
    ) -> History | None:
        """The first (or `newest`) `most` cycles from `start` to `end`; with `thin`, so many spread over all."""

    async def batches(self, count: int, most: int) -> list[tuple[int, History]]:
        """The newest `count` that have cycles, newest first: each one's start, and `most` cycles spread over it."""

    async def records(self, start: int, end: int) -> list[Record]:
        """The notes taken from `start` to `end`."""


def storable(text: str) -> str:
    """With a question mark for each byte that was no UTF-8, as in a file's name or a comment from an old client."""
    return text.encode(errors="replace").decode()


def uninterrupted(
    work: Callable[_Arguments, Coroutine[Any, Any, _Result]],
) -> Callable[_Arguments, Coroutine[Any, Any, _Result]]:
    """The work runs to its end even if its caller is cancelled."""

    @wraps(work)
    async def shielded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        return await asyncio.shield(work(*arguments, **keywords))

    return shielded
