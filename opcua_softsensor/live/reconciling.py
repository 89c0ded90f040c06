"""What a watched samples file asks to be entered or withdrawn, given what the journal has from it already.

The journal is the only memory, so a restart or a power cut can neither repeat a row nor lose one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from opcua_softsensor.engine.schedule import Note, Record
from opcua_softsensor.estimators.interface import Entry, Jump, Sample
from opcua_softsensor.times import HOUR

FILE_USER = "file "  # followed by its name, as the user of its entries
_NEAR = 3 * HOUR  # less than the time between two routine samples or harvests


@dataclass(frozen=True)
class Edit:
    """The new rows of one time, and the entries that they correct."""

    entered: tuple[Note, ...]
    replaced: tuple[Note, ...]


def edits(files: Sequence[Sequence[Note]], records: Sequence[Record]) -> Iterator[Edit]:
    """`files` are each file's rows, oldest file first. A row that is deleted stays in use, as exports drop old rows."""
    wanted: dict[int, list[Note]] = {}
    for rows in files:
        for taken, own in _by_time(rows).items():  # of two files with a result for one sample, the newer holds
            wanted[taken] = [old for old in wanted.get(taken, ()) if not _overlaps(old, own)] + own
    ours = sorted((one for one in records if one.note.user.startswith(FILE_USER)), key=lambda one: one.note.number)
    gone = [one for one in ours if not one.withdrawn and one.note.taken not in wanted]
    for taken, rows in sorted(wanted.items()):
        known = [one for one in ours if one.note.taken == taken]
        missing, stale = list(rows), []
        for record in sorted(known, key=lambda one: one.withdrawn):
            match = next((row for row in missing if row.entry == record.note.entry), None)
            if match is not None and not _was_corrected(record, known, rows):
                missing.remove(match)
            elif match is None and _overlaps(record.note, rows):
                stale.append(record)
        # A replicate that is merely absent, as from a file that is cut short, has not been corrected by anything.
        stale = [one for one in stale if missing or one is not known[-1]]
        for row in missing:
            # The same result under a new time, in a file that has just lost it, is a corrected time.
            moved = [one for one in gone if (one.note.entry, one.note.user) == (row.entry, row.user)]
            if moved and _is_moved(moved[-1].note, row, wanted):
                gone.remove(moved[-1])
                stale.append(moved[-1])
        replaced = {note.number: note for record in stale for note in _in_use(record, records)}
        if missing or replaced:
            yield Edit(tuple(missing), tuple(replaced.values()))


def _is_moved(old: Note, row: Note, wanted: Mapping[int, Sequence[Note]]) -> bool:
    """Not if the old row may just have rolled off the start of an export, and its value has come up again."""
    others = [taken for taken, rows in wanted.items() if taken != row.taken and rows[0].user == old.user]
    return any(taken < old.taken for taken in others) or row.taken < old.taken or abs(row.taken - old.taken) < _NEAR


def _by_time(rows: Sequence[Note]) -> dict[int, list[Note]]:
    grouped: dict[int, list[Note]] = {}
    for row in rows:
        grouped.setdefault(row.taken, []).append(row)
    return grouped


def _names(entry: Entry) -> set[str]:
    return set(entry.values) if isinstance(entry, Sample) else {entry.event if isinstance(entry, Jump) else entry.name}


def _overlaps(note: Note, rows: Sequence[Note]) -> bool:
    return any(_names(note.entry) & _names(row.entry) for row in rows)


def _was_corrected(record: Record, known: Sequence[Record], rows: Sequence[Note]) -> bool:
    """Withdrawn for a correction that the file has since undone. What a person withdrew is not entered again."""
    later = (one.note for one in known if one.note.number > record.note.number)
    others = [note for note in later if all(note.entry != row.entry for row in rows)]
    return record.withdrawn and _overlaps(record.note, others)


def _in_use(record: Record, records: Sequence[Record]) -> list[Note]:
    """The entry itself, or the one that took its place when an operator confirmed it."""
    note = record.note
    if not record.withdrawn or not isinstance(note.entry, Sample):
        return [note] * (not record.withdrawn)
    confirmed = note.taken, Sample(note.entry.values, confirmed=True)
    return [one.note for one in records if not one.withdrawn and (one.note.taken, one.note.entry) == confirmed]
