"""Reading the journal. Call these inside one transaction, so that they agree while the service writes."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.cycles import Checkpoint, Cycles, History
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.engine.schedule import Note, Record, Schedule
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.journal.agreement import StoredTuning, read_record, shape_of, spell_difference
from opcua_softsensor.journal.database import DamageError
from opcua_softsensor.journal.encoding import unpack_checkpoint, unpack_comparisons, unpack_entry
from opcua_softsensor.journal.layout import Column, Layout, parse_columns, unpack
from opcua_softsensor.live.store import SavedBatch

Row = tuple[int, int, bytes, int]

_CYCLES = "SELECT time, layout, numbers, crc FROM cycles WHERE batch = ?1 AND "
_RANGE = _CYCLES + "time BETWEEN ?2 AND ?3 ORDER BY time {} LIMIT ?4"
# Each step is one look-up in the index, so the cost follows the number of rows returned, not the length of time.
_STEPPED = f"""
    WITH RECURSIVE chosen(at) AS (
        SELECT min(time) FROM cycles WHERE batch = ?1 AND time >= ?2
        UNION ALL
        SELECT (SELECT min(time) FROM cycles WHERE batch = ?1 AND time >= at + ?4) FROM chosen WHERE at < ?3
    ) {_CYCLES} time IN (SELECT at FROM chosen WHERE at <= ?3) ORDER BY time"""


class Span(NamedTuple):
    batch: int
    first: int
    last: int


def stored_tuning(connection: sqlite3.Connection, reactor: str) -> StoredTuning:
    row = connection.execute("SELECT started, configured FROM reactors WHERE name = ?", (reactor,)).fetchone()
    started, configured = row or (0, "{}")
    online = connection.execute("SELECT key, value, written FROM online WHERE reactor = ?", (reactor,)).fetchall()
    values, written = ({row[0]: row[column] for row in online} for column in (1, 2))
    return StoredTuning(started, read_record(configured), values, written)


def last_note(connection: sqlite3.Connection, reactor: str) -> int:
    return connection.execute("SELECT max(number) FROM notes WHERE reactor = ?", (reactor,)).fetchone()[0] or 0


def open_batch(connection: sqlite3.Connection, reactor: str) -> int:
    """0 if there is none."""
    row = connection.execute("SELECT max(id) FROM batches WHERE reactor = ? AND NOT ended", (reactor,)).fetchone()
    return int(row[0] or 0)


def owed_fills(connection: sqlite3.Connection, batch: int, plant: str) -> dict[int, int]:
    return dict(connection.execute("SELECT until, earliest FROM gaps WHERE batch = ? AND plant = ?", (batch, plant)))


def saved_batch(connection: sqlite3.Connection, batch: int, design: Design, layout: Layout) -> SavedBatch:
    query = "SELECT start, after, shape, tuning, redo_from FROM batches WHERE id = ?"
    start, after, shape, tuning, redo_from = connection.execute(query, (batch,)).fetchone()
    if difference := spell_difference(json.loads(shape), shape_of(design)):
        raise ServiceError(f"{difference}. Put the configuration back as it was and restart.")
    oldest = checkpoint_before(connection, batch, -FOREVER)
    floor = -FOREVER if oldest.belief.time is None else oldest.time
    first_tuning = design.tuning.changed(json.loads(tuning))
    schedule = _schedule(connection, batch, dict(first_tuning), floor)
    kept = [record for record in records_of(connection, Span(batch, floor + 1, FOREVER)) if not record.withdrawn]
    span = extent(connection, Span(batch, after, FOREVER))
    checkpoint = checkpoint_before(connection, batch, span.last) if span else oldest
    return SavedBatch(
        start,
        max(start, floor + 1),
        first_tuning,
        schedule.with_notes(*(record.note for record in kept)),
        {record.note.number: record.comparisons for record in kept if record.comparisons},
        checkpoint,
        cycles(connection, layout, Span(batch, checkpoint.time + 1, FOREVER), None),
        redo_from,
    )


def checkpoint_before(connection: sqlite3.Connection, batch: int, time: int) -> Checkpoint:
    query = "SELECT time, arrays FROM checkpoints WHERE batch = ? AND time < ? ORDER BY time {} LIMIT 1"
    row = connection.execute(query.format("DESC"), (batch, time)).fetchone()
    row = row or connection.execute(query.format("ASC"), (batch, FOREVER)).fetchone()
    if row is None:
        raise DamageError("the batch has no checkpoint")
    return unpack_checkpoint(*row)


def rows_of(connection: sqlite3.Connection, span: Span, most: int | None, newest: bool = False) -> list[Row]:
    return connection.execute(
        _RANGE.format("DESC" if newest else "ASC"), (*span, -1 if most is None else most)
    ).fetchall()


def cycles(connection: sqlite3.Connection, layout: Layout, span: Span, most: int | None) -> Cycles:
    return layout.cycles(*_translated(connection, layout, rows_of(connection, span, most)))


def history(
    connection: sqlite3.Connection,
    reactor: str,
    layout: Layout,
    start: int,
    end: int,
    most: int,
    thin: bool,
    newest: bool,
) -> History | None:
    spans = [found for span in timeline(connection, reactor, start, end) if (found := extent(connection, span))]
    rows: list[Row] = []
    if thin and most > 0 and sum(_count(connection, span, most + 1) for span in spans) > most:
        step = sum(span.last - span.first for span in spans) // most + 1
        rows = [row for span in spans for row in connection.execute(_STEPPED, (*span, step))]
        if len(rows) > most:  # each batch has brought its first cycle
            rows = [rows[index] for index in np.linspace(0, len(rows) - 1, most).astype(int)]
    else:
        for span in spans[::-1] if newest else spans:
            rows += rows_of(connection, span, max(0, most - len(rows)), newest)
        rows.sort()
    return layout.history(*_translated(connection, layout, rows)) if rows else None


def batches(
    connection: sqlite3.Connection, reactor: str, layout: Layout, count: int, most: int
) -> list[tuple[int, History]]:
    found: list[tuple[int, History]] = []
    query = "SELECT id, start FROM batches WHERE reactor = ? ORDER BY id DESC"
    for batch, start in connection.execute(query, (reactor,)).fetchall():
        if len(found) < count and (span := extent(connection, Span(batch, -FOREVER, FOREVER))):
            rows = connection.execute(_STEPPED, (*span, (span.last - span.first) // most + 1)).fetchall()
            found.append((start, layout.history(*_translated(connection, layout, rows))))
    return found


def records(connection: sqlite3.Connection, reactor: str, start: int, end: int) -> list[Record]:
    spans = timeline(connection, reactor, start, end, "start - 1")
    return [record for span in spans for record in records_of(connection, span)]


def records_of(connection: sqlite3.Connection, span: Span) -> list[Record]:
    rows = connection.execute(
        "SELECT number, entry, taken, received, user, comparisons, withdrawn FROM notes "
        "WHERE batch = ? AND taken BETWEEN ? AND ? ORDER BY number",
        span,
    )
    return [
        Record(Note(number, unpack_entry(entry), taken, received, user), unpack_comparisons(found), bool(withdrawn))
        for number, entry, taken, received, user, found, withdrawn in rows
    ]


def timeline(connection: sqlite3.Connection, reactor: str, start: int, end: int, edge: str = "after") -> list[Span]:
    """Each batch's share of these times, oldest first. Where a clock went back, the later batch hides the earlier."""
    spans, start, end = [], max(int(start), -FOREVER), min(int(end), FOREVER)
    query = f"SELECT id, {edge} FROM batches WHERE reactor = ? ORDER BY id DESC"
    for batch, after in connection.execute(query, (reactor,)).fetchall():
        if max(start, after + 1) <= end:
            spans.append(Span(batch, max(start, after + 1), end))
        end = min(end, after)
    return spans[::-1]


def batches_of(connection: sqlite3.Connection, reactor: str) -> list[int]:
    return [row[0] for row in connection.execute("SELECT id FROM batches WHERE reactor = ? ORDER BY id", (reactor,))]


def extent(connection: sqlite3.Connection, span: Span) -> Span | None:
    """From its first cycle to its last, if it has any."""
    query = "SELECT {}(time) FROM cycles WHERE batch = ? AND time BETWEEN ? AND ?"
    first, last = (connection.execute(query.format(end), span).fetchone()[0] for end in ("min", "max"))
    return None if first is None else Span(span.batch, first, last)


def columns_of(connection: sqlite3.Connection, layout: int) -> tuple[Column, ...]:
    row = connection.execute("SELECT columns FROM layouts WHERE id = ?", (layout,)).fetchone()
    if row is None:
        raise DamageError("a cycle has no layout")
    return parse_columns(row[0])


def tables(connection: sqlite3.Connection, rows: Sequence[Row]) -> Iterator[tuple[Floats, tuple[Column, ...]]]:
    """Each run of rows that share a layout."""
    for layout, run in groupby(rows, key=lambda row: row[1]):
        yield unpack(list(run)), columns_of(connection, layout)


def _schedule(connection: sqlite3.Connection, batch: int, values: dict[str, float], floor: int) -> Schedule:
    """In one pass, as a PLC that feeds a parameter leaves millions of changes. Those before `floor` are folded in."""
    schedule = None
    rows = connection.execute("SELECT after, entries FROM changes WHERE batch = ? ORDER BY id", (batch,))
    for after, changes in groupby(rows, key=lambda row: row[0]):
        # After a kill, a change may be for an earlier cycle than the one before it.
        schedule = None if after < floor else schedule or Schedule((Tuning(values),))
        for _, entries in changes:
            values.update(json.loads(entries))
        schedule = schedule and schedule.retuned(after, Tuning(values))
    return schedule or Schedule((Tuning(values),))


def _translated(connection: sqlite3.Connection, layout: Layout, rows: Sequence[Row]) -> tuple[Integers, Floats]:
    parts = [np.empty((0, len(layout.columns))), *(layout.translate(*table) for table in tables(connection, rows))]
    return np.array([row[0] for row in rows], np.int64), np.concatenate(parts)


def _count(connection: sqlite3.Connection, span: Span, most: int) -> int:
    query = "SELECT count(*) FROM (SELECT 1 FROM cycles WHERE batch = ? AND time BETWEEN ? AND ? LIMIT ?)"
    return int(connection.execute(query, (*span, most)).fetchone()[0])
