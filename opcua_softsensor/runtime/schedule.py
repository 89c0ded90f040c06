"""What people have done to a batch, and when: changes of tuning, laboratory results and events."""

from bisect import bisect_left
from dataclasses import dataclass, replace

from opcua_softsensor.estimators.interface import Entry, Jump, Sample
from opcua_softsensor.estimators.tuning import Tuning


@dataclass(frozen=True)
class Note:
    """An entry with its history. It belongs to the cycle in which it was `taken`."""

    number: int
    entry: Entry
    taken: int
    received: int
    user: str = ""

    @property
    def order(self) -> tuple[int, int, str]:
        """Independent of arrival, so that a late result gives exactly what a prompt one would."""
        if isinstance(self.entry, Sample):
            return self.taken, 0, repr(sorted(self.entry.values.items()))
        if isinstance(self.entry, Jump):
            return self.taken, 1, repr(self.entry)
        return self.taken, 2, f"{self.number:020}"  # of two assignments in one cycle, the later wins


@dataclass(frozen=True)
class Schedule:
    """`tunings[i + 1]` holds for the cycles that end after `changes[i]`. Immutable, so a worker thread can keep one."""

    tunings: tuple[Tuning, ...]
    changes: tuple[int, ...] = ()
    notes: tuple[Note, ...] = ()

    def tuning_at(self, time: int) -> Tuning:
        return self.tunings[bisect_left(self.changes, time)]

    def retuned(self, after: int, tuning: Tuning) -> "Schedule":
        kept = bisect_left(self.changes, after)
        return replace(self, tunings=(*self.tunings[: kept + 1], tuning), changes=(*self.changes[:kept], after))

    def with_notes(self, *notes: Note) -> "Schedule":
        return replace(self, notes=tuple(sorted((*self.notes, *notes), key=lambda note: note.order)))

    def without_note(self, number: int) -> "Schedule":
        return replace(self, notes=tuple(note for note in self.notes if note.number != number))

    def notes_within(self, after: int | None, until: int) -> tuple[Note, ...]:
        start = 0 if after is None else bisect_left(self.notes, after + 1, key=lambda note: note.taken)
        return self.notes[start : bisect_left(self.notes, until + 1, key=lambda note: note.taken)]

    def since(self, time: int) -> "Schedule":
        """Without what no cycle after `time` needs."""
        old = bisect_left(self.changes, time)
        return Schedule(self.tunings[old:], self.changes[old:], tuple(note for note in self.notes if note.taken > time))
