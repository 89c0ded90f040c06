"""Removing old cycles. Age is counted in recorded time, so that a clock that leaps years ahead removes nothing."""

import sqlite3

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.journal import queries
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.queries import Span

_ROWS_AT_ONCE = 2000  # a client's write may have to wait for one such transaction
_DELETE = "DELETE FROM cycles WHERE rowid IN (SELECT rowid FROM cycles WHERE batch = ? AND time <= ? LIMIT ?)"


async def remove_expired(journal: Journal, design: Design, retention: int) -> None:
    for span in await journal.read(_expired, design.name, retention):
        while await journal.read(queries.extent, span):
            await journal.commit([(_DELETE, (span.batch, span.last, _ROWS_AT_ONCE))])
        ended = "SELECT id FROM batches WHERE id = ?1 AND ended AND NOT EXISTS (SELECT 1 FROM cycles WHERE batch = ?1)"
        await journal.commit([(f"DELETE FROM checkpoints WHERE batch IN ({ended})", (span.batch,))])


def _expired(connection: sqlite3.Connection, reactor: str, retention: int) -> list[Span]:
    spans, current = [], queries.open_batch(connection, reactor)
    for batch in reversed(queries.batches_of(connection, reactor)):
        if (span := queries.extent(connection, Span(batch, -FOREVER, FOREVER))) is None:
            continue
        last = span.last - max(retention, 0)
        retention -= span.last - span.first + 1
        if batch == current:  # a rewind needs every cycle since the oldest checkpoint
            query = "SELECT coalesce(min(time), ?) FROM checkpoints WHERE batch = ?"
            last = min(last, connection.execute(query, (-FOREVER, batch)).fetchone()[0])
        if last >= span.first:
            spans.append(span._replace(last=last))
    return spans
