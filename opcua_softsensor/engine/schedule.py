"""What people have done to a batch, and when: changes of tuning, results and events, and the checks on those."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from opcua_softsensor.engine.cycles import Retraction
from opcua_softsensor.engine.past_tunings import PastTunings
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interface import Comparison, Entry, Estimator, Jump, Sample
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.quantities import Quantity
from opcua_softsensor.times import SECOND, spell_duration

CLOCK_TOLERANCE = 5 * SECOND  # a client that says "now" may have a clock a little ahead of ours

_PACKED_AT_ONCE = 32  # tunings; up to twice as many stay whole, and with them what an estimator has derived from each


@dataclass(frozen=True, slots=True)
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
    """`tunings[i + 1]` holds for the cycles that end after `changes[i]`. Immutable, so a worker thread can keep one.

    Where there are many changes, the older ones are in `past`, and `tunings[0]` holds from the last of those.
    """

    tunings: tuple[Tuning, ...]
    changes: tuple[int, ...] = ()
    notes: tuple[Note, ...] = ()
    retractions: tuple[Retraction, ...] = ()  # never stored: a rerun without one finds it again
    past: tuple[PastTunings, ...] = ()

    def tuning_at(self, time: int) -> Tuning:
        if self.past and time <= self.past[-1].end:
            packed, row = self._in_past(time)
            return packed.tuning(row)
        return self.tunings[bisect_left(self.changes, time)]

    def next_change(self, time: int) -> int | None:
        """Until when the tuning of this time holds, unless it is the newest."""
        if self.past and time <= self.past[-1].end:
            packed, row = self._in_past(time)
            return int(packed.ends[row])
        index = bisect_left(self.changes, time)
        return self.changes[index] if index < len(self.changes) else None

    def retuned(self, after: int, tuning: Tuning) -> "Schedule":
        """It replaces any change from that time on."""
        past, tunings, changes = self.past, self.tunings, self.changes
        while past and after <= past[-1].end:
            past, last = past[:-1], past[-1]
            tunings, changes = tuple(map(last.tuning, range(len(last.ends)))), tuple(last.ends.tolist())
        kept = bisect_left(changes, after)
        tunings, changes = (*tunings[: kept + 1], tuning), (*changes[:kept], after)
        if len(changes) >= 2 * (count := _PACKED_AT_ONCE):
            past = (*past, PastTunings.of(past[-1].base if past else tunings[0], tunings[:count], changes[:count]))
            tunings, changes = tunings[count:], changes[count:]
        return Schedule(tunings, changes, self.notes, self.retractions, past)

    def with_notes(self, *notes: Note) -> "Schedule":
        """Only those from the earliest new one on are sorted again, as a PLC may add one in every cycle."""
        if not notes:
            return self
        start = bisect_left(self.notes, min(note.taken for note in notes), key=lambda note: note.taken)
        later = tuple(sorted((*self.notes[start:], *notes), key=lambda note: note.order))
        return replace(self, notes=self.notes[:start] + later)

    def retracting(self, *retractions: Retraction) -> "Schedule":
        return replace(self, retractions=(*self.retractions, *retractions))

    def has_retracted(self, found: Retraction) -> bool:
        return any(
            own.probe == found.probe and own.since <= found.since and found.until <= own.until
            for own in self.retractions
        )

    def without_note(self, number: int) -> "Schedule":
        return replace(self, notes=tuple(note for note in self.notes if note.number != number))

    def notes_within(self, after: int | None, until: int) -> tuple[Note, ...]:
        start = 0 if after is None else bisect_left(self.notes, after + 1, key=lambda note: note.taken)
        return self.notes[start : bisect_left(self.notes, until + 1, key=lambda note: note.taken)]

    def since(self, time: int) -> "Schedule":
        """Without what no cycle after `time` needs."""
        old = bisect_left(self.changes, time)
        notes = self.notes[bisect_right(self.notes, time, key=lambda note: note.taken) :]
        retractions = tuple(one for one in self.retractions if one.until > time)
        past = self.past[bisect_left(self.past, time, key=lambda packed: packed.end) :]
        return Schedule(self.tunings[old:], self.changes[old:], notes, retractions, past)

    def _in_past(self, time: int) -> tuple[PastTunings, int]:
        packed = self.past[bisect_left(self.past, time, key=lambda packed: packed.end)]
        return packed, int(packed.ends.searchsorted(time))


class Answer(IntEnum):
    NOTHING_YET = 0
    ACCEPTED = 1
    IN_THE_FUTURE = -1
    BEFORE_THE_BATCH = -2
    BEYOND_THE_HORIZON = -3
    IMPOSSIBLE_VALUE = -4
    NO_VALUE = -5
    UNKNOWN = -6
    NOT_STORED = -7


class RefusalError(InputError):
    def __init__(self, code: Answer, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def check_entry(estimator: Estimator, entry: Sample | Jump) -> None:
    if isinstance(entry, Jump):
        _check_value("event", estimator.events, entry.event, entry.amount)
        return
    if not entry.values:
        raise RefusalError(Answer.NO_VALUE, "the sample has no value. Mark at least one quantity as in use.")
    for name, value in entry.values.items():
        _check_value("laboratory quantity", estimator.laboratory, name, value)


def check_time(taken: int, now: int, batch_start: int, horizon: int) -> None:
    if taken > now + CLOCK_TOLERANCE:
        raise RefusalError(Answer.IN_THE_FUTURE, f"its time is {spell_duration(taken - now)} in the future.")
    if taken < batch_start:
        early = spell_duration(batch_start - taken)
        raise RefusalError(Answer.BEFORE_THE_BATCH, f"its time is {early} before the start of the batch.")
    if taken < now - horizon:
        age, limit = spell_duration(now - taken), spell_duration(horizon)
        raise RefusalError(Answer.BEYOND_THE_HORIZON, f"it is {age} old, beyond the horizon of {limit}.")


def spell_surprises(comparisons: Sequence[Comparison]) -> str:
    """Empty if every result was near its estimate."""
    return "; ".join(
        f"{found.name} = {found.measured:.4g} is far from the estimate of {found.predicted:.4g}"
        + ", and is held back until it is confirmed" * found.held
        for found in comparisons
        if found.surprising
    )


def _check_value(kind: str, quantities: Sequence[Quantity], name: str, value: float) -> None:
    known = {quantity.name: quantity for quantity in quantities}
    if name not in known:
        raise RefusalError(Answer.UNKNOWN, unknown(kind, name, known))
    quantity = known[name]
    try:
        quantity.check(value)
    except InputError as error:
        raise RefusalError(Answer.IMPOSSIBLE_VALUE, f"{name}: {error}") from None
    # Many quantities have no hard maximum, yet no culture is a hundred times beyond what is usual.
    low, high = quantity.span
    if not low - 100 * (high - low) <= value <= high + 100 * (high - low):
        usual = f"{low:g} to {high:g} {quantity.unit}"
        raise RefusalError(Answer.IMPOSSIBLE_VALUE, f"{name}: {value:g} is impossibly far from the usual {usual}.")


@dataclass(frozen=True)
class Record:
    """A note as it stands now."""

    note: Note
    comparisons: tuple[Comparison, ...] = ()
    withdrawn: bool = False
