"""One reactor's part of the journal."""

import asyncio
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor import times
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.cycles import Checkpoint, Cycles, History, Segment
from opcua_softsensor.engine.schedule import Note, Record
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.journal import agreement, encoding, queries
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.layout import Layout, checksum
from opcua_softsensor.journal.queries import Span
from opcua_softsensor.journal.writer import CycleRow, Statement
from opcua_softsensor.live.intake import blinded, gap_times
from opcua_softsensor.live.store import LOOPS, ORIGINS, Change, SavedBatch
from opcua_softsensor.times import MINUTE

_STREAMED = ".manual_output"  # a demand; of a setting, every change has its row
_ROWS_AT_ONCE = 600  # more than a person types
_ROW_INTERVAL = MINUTE  # after those
_PATIENCE = 3.0  # seconds for which the answer to a change by hand waits for the disk

THE_FILE, A_NEW_DEFAULT = "the configuration file", "a new default"  # as users in the audit trail

_OWE = "UPDATE batches SET redo_from = min(coalesce(redo_from, ?1), ?1) WHERE id = ?2"
_EXTEND = (
    "UPDATE audit SET new = ?, detail = 'several changes within a minute' "
    "WHERE id = (SELECT id FROM audit WHERE reactor = ? AND subject = ? ORDER BY id DESC LIMIT 1)"
)

_log = logging.getLogger(__name__)


@dataclass
class _Stream:
    user: str
    value: float
    spent_until: int  # when it will have all its rows again


class Streams:
    """Keeps a PLC that writes a demand on every scan from filling the audit trail.

    It is a token bucket, held as time: each row costs one interval, and so many rows can be saved up.
    """

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}

    def extends_last_row(self, key: str, old: float | None, new: float, user: str, now: int) -> bool:
        """Whether this change is to be merged into the key's last row. Another user's never is."""
        if not key.endswith(_STREAMED):
            return False
        last = self._streams.get(key)
        spent = 0 if last is None else min(max(last.spent_until - now, 0), _ROWS_AT_ONCE * _ROW_INTERVAL)
        follows = last is not None and (last.user, last.value) == (user, old)
        merged = follows and spent > (_ROWS_AT_ONCE - 1) * _ROW_INTERVAL
        self._streams[key] = _Stream(user, new, now + spent + (0 if merged else _ROW_INTERVAL))
        return merged

    def forget(self) -> None:
        """Once rows are being dropped, the last rows are not those expected."""
        self._streams.clear()


class JournalStore:
    """A live reactor's Store. `edited` is when the configuration file was last changed."""

    def __init__(self, journal: Journal, design: Design, edited: int = 0) -> None:
        self._edited = edited
        self._journal = journal
        self._post = journal.writer.post
        self._design = design
        self._name = design.name
        self._layout = Layout(design)
        self._layout_number = journal.layout_number(self._layout.text)
        self._streams = Streams()
        self._batch = 0  # none
        self._dropped: Cycles | None = None  # the first that found no room, on the disk or in memory
        self._is_closed = False

    async def recall(self) -> tuple[Tuning, int]:
        read, configured = self._journal.read, agreement.configured_values(self._design)
        stored = await read(queries.stored_tuning, self._name)
        standing = stored.standing(configured, self._edited)
        row = (self._name, times.now(), stored.record(configured))
        self._post(
            [("INSERT OR REPLACE INTO reactors VALUES (?, ?, ?)", row), *self._overrule(stored, configured, standing)]
        )
        if differing := [key for key, value in standing.items() if value != configured.values[key]]:
            _log.info("%s: values written online hold in place of the file's: %s", self._name, ", ".join(differing))
        self._batch = await read(queries.open_batch, self._name)
        return self._design.tuning.changed(standing), await read(queries.last_note, self._name)

    async def saved_batch(self) -> SavedBatch | None:
        if not self._batch:
            return None
        return await self._journal.read(queries.saved_batch, self._batch, self._design, self._layout)

    async def begin(self, start: int, checkpoint: Checkpoint, tuning: Tuning, user: str | None, cause: str) -> None:
        batch = next(self._journal.batch_numbers)
        shape = json.dumps(agreement.shape_of(self._design))
        entries = json.dumps({key: value for key, value in tuning.items() if not key.startswith(LOOPS)})
        insert = "INSERT INTO batches (id, reactor, start, after, shape, tuning) VALUES (?, ?, ?, ?, ?, ?)"
        statements = [
            *self._ending(),
            (insert, (batch, self._name, start, checkpoint.time, shape, entries)),
            _keeping(batch, checkpoint),
            self._audit(start, user or "", "start", f"batch {batch}", detail=cause),
        ]
        if user is not None:
            await self._commit(statements)
        else:
            self._post(statements)
        self._batch, self._dropped = batch, None

    async def end(self, user: str) -> None:
        await self._commit([*self._ending(), self._audit(None, user, "end", f"batch {self._batch}")])
        self._batch = 0

    def close(self) -> None:
        self._is_closed = True

    async def change(self, change: Change) -> None:
        statements: list[Statement] = []
        own = {key: value for key, value in change.new.items() if not key.startswith(LOOPS)}
        if own and change.after is not None:
            insert = "INSERT INTO changes (batch, after, entries) VALUES (?, ?, ?)"
            statements.append((insert, (self._batch, change.after, json.dumps(own))))
        if change.user is None:  # the audit trail has it already
            return self._post(statements)
        for key, value in change.new.items():
            if not key.startswith(ORIGINS):
                line = self._audit(change.after, change.user, "change", key, change.old.get(key), value)
                statements += [line, *self._online(key, value)]
        return await self._commit(statements)

    async def change_by_hand(self, change: Change) -> None:
        writer, user = self._journal.writer, change.user or ""
        if writer.overflowing:
            self._streams.forget()
        for key, value in change.new.items():
            if self._streams.extends_last_row(key, old := change.old.get(key), value, user, times.now()):
                line: Statement = _EXTEND, (value, self._name, key)
            else:
                line = self._audit(change.after, user, "change", key, old, value)
            writer.post_newest((self._name, key), [line, *self._online(key, value)])
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                await self._journal.flush_if_possible()

    async def add_note(self, note: Note, rewinds: bool, replaced: Note | None = None) -> None:
        insert = "INSERT INTO notes (reactor, number, batch, taken, received, user, entry) VALUES (?, ?, ?, ?, ?, ?, ?)"
        entry = encoding.pack_entry(note.entry)
        row = (self._name, note.number, self._batch, note.taken, note.received, note.user, entry)
        withdrawal = self._withdrawal(replaced, note.user, rewinds) if replaced else []
        await self._commit([(insert, row), *self._noting(note, note.user, "enter", rewinds), *withdrawal])

    async def withdraw_note(self, note: Note, user: str, rewinds: bool) -> None:
        await self._commit(self._withdrawal(note, user, rewinds))

    async def audit(self, what: str, detail: str, user: str) -> None:
        await self._commit([self._audit(None, user, what, "", detail=detail)])

    async def flushed(self) -> None:
        await self._journal.flushed()

    def append(self, segment: Segment, keep_checkpoint: bool) -> None:
        if self._journal.writer.overflowing:
            if self._dropped is None:
                self._dropped = segment.cycles[:1]
            return
        if self._dropped is not None:
            self._bridge(self._dropped, int(segment.cycles.times[0]) - self._design.cycle)
            self._dropped, keep_checkpoint = None, True
        self._post(list(self._outcome(segment, keep_checkpoint)), self._rows(segment))

    def correct(self, segment: Segment, keep_checkpoint: bool) -> None:
        span = (self._batch, int(segment.cycles.times[0]), segment.checkpoint.time)
        void = "DELETE FROM checkpoints WHERE batch = ? AND time BETWEEN ? AND ?", span
        self._post([void, *self._outcome(segment, keep_checkpoint)], self._rows(segment))

    def revise(self, cycles: Cycles) -> None:
        self._post([(_OWE, (int(cycles.times[0]), self._batch))], self._rows(cycles))

    def owe_rewind(self, time: int) -> None:
        self._post([(_OWE, (time, self._batch))])

    def settle(self) -> None:
        self._post([("UPDATE batches SET redo_from = NULL WHERE id = ?", (self._batch,))])

    def owe_fill(self, plant: str, until: int, earliest: int) -> None:
        self._post([("INSERT OR REPLACE INTO gaps VALUES (?, ?, ?, ?)", (self._batch, plant, until, earliest))])

    def settle_fill(self, plant: str, until: int) -> None:
        self._post([("DELETE FROM gaps WHERE batch = ? AND plant = ? AND until = ?", (self._batch, plant, until))])

    async def owed_fills(self, plant: str) -> dict[int, int]:
        return await self._journal.read(queries.owed_fills, self._batch, plant)

    def remark(self, time: int, text: str) -> None:
        self._post([self._audit(time, "", "remark", f"batch {self._batch}", detail=text)])

    def forget(self, before: int) -> None:
        self._post([("DELETE FROM checkpoints WHERE batch = ? AND time < ?", (self._batch, before))])

    async def checkpoint_before(self, time: int) -> Checkpoint:
        await self._journal.flush()
        return await self._journal.read(queries.checkpoint_before, self._batch, time)

    async def cycles(self, after: int, until: int, most: int | None = None) -> Cycles:
        await self._journal.flush()
        return await self._journal.read(queries.cycles, self._layout, Span(self._batch, after + 1, until), most)

    async def history(
        self, start: int, end: int, most: int, thin: bool = False, newest: bool = False
    ) -> History | None:
        await self._journal.flush_if_possible()
        return await self._journal.read(queries.history, self._name, self._layout, start, end, most, thin, newest)

    async def batches(self, count: int, most: int) -> list[tuple[int, History]]:
        await self._journal.flush_if_possible()
        return await self._journal.read(queries.batches, self._name, self._layout, count, most)

    async def records(self, start: int, end: int) -> list[Record]:
        await self._journal.flush_if_possible()
        return await self._journal.read(queries.records, self._name, start, end)

    async def _commit(self, statements: Sequence[Statement]) -> None:
        if self._is_closed:
            raise ServiceError(f"{self._name} is being reloaded or stopped. Try again.")
        await self._journal.commit(statements)

    def _online(self, key: str, value: float) -> Iterator[Statement]:
        if agreement.is_restored(key):
            yield "INSERT OR REPLACE INTO online VALUES (?, ?, ?, ?)", (self._name, key, value, times.now())

    def _withdrawal(self, note: Note, user: str, rewinds: bool) -> list[Statement]:
        update = "UPDATE notes SET withdrawn = 1 WHERE reactor = ? AND number = ?", (self._name, note.number)
        return [update, *self._noting(note, user, "withdraw", rewinds)]

    def _overrule(
        self, stored: agreement.StoredTuning, configured: agreement.Configured, standing: Mapping[str, float]
    ) -> Iterator[Statement]:
        changed = stored.changed_by_file(configured, self._edited)
        for key, value in configured.values.items():
            before, online = stored.configured.values.get(key, value), stored.online.get(key)
            if key in standing or (before == value and online is None):
                continue
            if online is not None:
                _log.info("%s: the file has changed %s, which replaces the online %g", self._name, key, online)
                yield "DELETE FROM online WHERE reactor = ? AND key = ?", (self._name, key)
            user = THE_FILE if key in changed or online is not None else A_NEW_DEFAULT
            if key.startswith(LOOPS):  # as typed, so perhaps no number
                yield self._audit(None, user, "change", key, online, detail=f"from {before} to {value}")
            else:
                yield self._audit(None, user, "change", key, before if online is None else online, value)

    def _ending(self) -> Iterator[Statement]:
        """Of a batch that has ended, only the last belief stays."""
        yield "UPDATE batches SET ended = 1 WHERE id = ?", (self._batch,)
        yield "DELETE FROM gaps WHERE batch = ?", (self._batch,)
        newest = "SELECT max(time) FROM checkpoints WHERE batch = ?1"
        yield f"DELETE FROM checkpoints WHERE batch = ?1 AND time < ({newest})", (self._batch,)

    def _noting(self, note: Note, user: str, action: str, rewinds: bool) -> Iterator[Statement]:
        if rewinds:
            yield _OWE, (note.taken, self._batch)
        detail = f"{encoding.KINDS[type(note.entry)]} {note.number}"
        for name, amount in encoding.amounts(note.entry).items():
            old, new = (None, amount) if action == "enter" else (amount, None)
            yield self._audit(note.taken, user, action, name, old, new, detail)

    def _outcome(self, segment: Segment, keep_checkpoint: bool) -> Iterator[Statement]:
        if keep_checkpoint:
            yield _keeping(self._batch, segment.checkpoint)
        for number, found in segment.comparisons.items():
            update = "UPDATE notes SET comparisons = ? WHERE reactor = ? AND number = ?"
            yield update, (encoding.pack_comparisons(found), self._name, number)

    def _bridge(self, first: Cycles, until: int) -> None:
        """Cycles that could not be kept become a gap, which a rewind can cross."""
        after, cycle = int(first.times[0]) - 1, self._design.cycle
        moments = gap_times(after, until, cycle)
        gap = replace(blinded(self._design, first[np.zeros(len(moments), np.int64)]), times=moments)
        self._post((), self._rows(gap))
        self.remark(until, f"{times.spell_duration(until - after + cycle)} of history could not be stored")

    def _rows(self, given: Segment | Cycles) -> list[CycleRow]:
        """Bare cycles have no estimates."""
        if isinstance(given, Segment):
            cycles, rows = given.cycles, self._layout.pack_segment(given)
        else:
            cycles, rows = given, self._layout.pack(given, None)
        packed = zip(cycles.times.tolist(), rows, strict=True)
        return [(self._batch, time, self._layout_number, row, checksum(time, row)) for time, row in packed]

    def _audit(
        self,
        time: int | None,
        user: str,
        action: str,
        subject: str,
        old: float | None = None,
        new: float | None = None,
        detail: str = "",
    ) -> Statement:
        row = (times.now(), self._name, time, user, action, subject, old, new, detail)
        return "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row


def _keeping(batch: int, checkpoint: Checkpoint) -> Statement:
    row = (batch, checkpoint.time, encoding.pack_checkpoint(checkpoint))
    return "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", row
