"""One reactor's part of the journal as CSV files and as tuning. It only reads, so the service may be running."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Cycles, Quality
from opcua_softsensor.engine.exported import DETAILS, QUALITY, SIGNAL
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.journal import agreement, database, queries, schema
from opcua_softsensor.journal.encoding import KINDS, amounts
from opcua_softsensor.journal.layout import Column, Layout, with_mean_inputs
from opcua_softsensor.journal.queries import Span
from opcua_softsensor.logs.writing import TableWriter
from opcua_softsensor.times import to_datetime

_ROWS_AT_ONCE = 10_000
# The header of each field that is exported. Those of the estimates are the same as from `replay`.
_ESTIMATES = {"value": "{}", "sd": "{}_sd", "lower": "{}_lower", "upper": "{}_upper"}
_OTHERS = {
    "health": "health",
    "quality": "quality",
    "signals": SIGNAL,
    "signal_quality": QUALITY,
    "predicted": "{}_predicted",
    "innovations": "{}_innovation",
}
_WHOLE = ("health", "quality", "signal_quality", "ages")
_COMPARED = ("predicted", "sd", "lower", "upper", "surprising")


@contextmanager
def exporting(folder: Path, reactor: str, zone: tzinfo, since: int, until: int) -> Iterator["Export"]:
    """Every file is of one moment, however long it takes."""
    path = folder / database.FILE_NAME
    if not path.is_file():
        raise InputError(f"there is no journal in {folder}. The service makes it when it runs; check server.data_dir.")
    with database.explained(path), closing(database.open_for_reading(path)) as connection:
        if not schema.version_of(connection):  # all later versions agree in the tables that are read here
            raise InputError(f"the journal {path} is empty. The service fills it when it runs.")
        connection.execute("BEGIN")
        names = [row[0] for row in connection.execute("SELECT name FROM reactors")]
        if reactor not in names:
            raise InputError(f"{path}: {unknown('reactor', reactor, names)}")
        yield Export(connection, reactor, zone, since, until)


class Export:
    """Each method that writes a file returns its number of rows."""

    def __init__(self, connection: sqlite3.Connection, reactor: str, zone: tzinfo, since: int, until: int) -> None:
        self._connection = connection
        self._reactor = reactor
        self._zone = zone
        self._range = since, until
        self._spans = [Span(batch, since, until) for batch in queries.batches_of(connection, reactor)]

    def history(self, out: Path, design: Design, show: Callable[[float], None]) -> int:
        """Every column that any of these cycles had, whatever the configuration is today."""
        query = "SELECT layout, count(*) FROM cycles WHERE batch = ? AND time BETWEEN ? AND ? GROUP BY layout"
        counts = [row for span in self._spans for row in self._connection.execute(query, span)]
        layouts = dict.fromkeys(layout for layout, _ in reversed(counts))
        known = [column for layout in layouts for column in queries.columns_of(self._connection, layout)]
        wanted, details = _ordered(known), [column for column in dict.fromkeys(known) if column.field in DETAILS]
        total, done = sum(count for _, count in counts), 0
        with TableWriter(out, False, self._zone) as writer:
            for span in self._spans:
                while rows := queries.rows_of(self._connection, span, _ROWS_AT_ONCE):
                    times = np.array([row[0] for row in rows])
                    for table, columns in queries.tables(self._connection, rows):
                        own, times = np.split(times, [len(table)])
                        cells = _cells(with_mean_inputs(table, columns, design.inputs), columns, wanted)
                        cells |= {"batch": np.full(len(own), span.batch), **_cells(table, columns, details)}
                        writer.write(own, cells)
                    span, done = span._replace(first=rows[-1][0] + 1), done + len(rows)
                    show(done / total)
        return done

    def entries(self, out: Path, design: Design) -> int:
        """A row for each value of a laboratory result, each event, and each estimate that an engineer set."""
        estimator, rows = design.estimator, []
        units = {quantity.name: quantity.unit for quantity in (*estimator.events, *estimator.estimates)}
        for span in self._spans:
            for record in queries.records_of(self._connection, span):
                note, found = record.note, {one.name: one for one in record.comparisons}
                about = (note.number, KINDS[type(note.entry)], self._spell(note.received), note.user, record.withdrawn)
                for name, amount in amounts(note.entry).items():
                    compared = (getattr(found.get(name), field, None) for field in _COMPARED)
                    rows.append((note.taken, name, float(amount), units.get(name), *compared, *about, span.batch))
        headers = ("name", "value", "unit", *_COMPARED, "number", "kind", "received", "user", "withdrawn", "batch")
        return self._write(out, headers, rows)

    def audit(self, out: Path) -> int:
        found = self._connection.execute(
            "SELECT time, user, action, subject, old, new, detail, reactor_time FROM audit "
            "WHERE reactor = ? AND time BETWEEN ? AND ? ORDER BY id",
            (self._reactor, *self._range),
        )
        rows = [(*row[:-1], self._spell(row[-1])) for row in found]
        return self._write(out, ("user", "action", "subject", "old", "new", "detail", "reactor_time"), rows)

    def batches(self, design: Design) -> Iterator[tuple[int, Cycles, tuple[Note, ...], dict[str, float]]]:
        """Each batch's number, its cycles, the notes that were not withdrawn, and its tuning at the start."""
        for span in self._spans:
            (tuning,) = self._connection.execute("SELECT tuning FROM batches WHERE id = ?", (span.batch,)).fetchone()
            notes = tuple(record.note for record in queries.records_of(self._connection, span) if not record.withdrawn)
            yield span.batch, queries.cycles(self._connection, Layout(design), span, None), notes, json.loads(tuning)

    def tuning(self, configuration: Configuration) -> dict[str, float]:
        """The online values that would hold if the service were started with this file."""
        configured = agreement.configured_values(configuration.design(self._reactor))
        stored = queries.stored_tuning(self._connection, self._reactor)
        return stored.standing(configured, agreement.edited_at(configuration.path))

    def _spell(self, time: int | None) -> str | None:
        return None if time is None else to_datetime(time).astimezone(self._zone).isoformat(timespec="milliseconds")

    def _write(self, out: Path, headers: tuple[str, ...], rows: list[Any]) -> int:
        with TableWriter(out, False, self._zone) as writer:
            times, *columns = ([row[index] for row in rows] for index in range(1 + len(headers)))
            writer.write(np.array(times, np.int64), dict(zip(headers, columns, strict=True)))
        return len(rows)


def whole_range(since: int | None, until: int | None) -> tuple[int, int]:
    return -FOREVER if since is None else since, FOREVER if until is None else until


def _ordered(columns: list[Column]) -> list[Column]:
    """Each estimate with its band, and then the rest."""
    unique = dict.fromkeys(columns)
    estimates = [column._replace(field=field) for column in unique if column.field == "value" for field in _ESTIMATES]
    return estimates + [column for field in _OTHERS for column in unique if column.field == field]


def _cells(table: Floats, columns: tuple[Column, ...], wanted: list[Column]) -> dict[str, Any]:
    """A Bad estimate is left empty."""
    places = {column: index for index, column in enumerate(columns)}
    bad, cells = table[:, places[Column("quality", "", "")]] == Quality.LOST, dict[str, Any]()
    for column in wanted:
        header = (_ESTIMATES | _OTHERS | DETAILS)[column.field].format(column.name)
        values = table[:, places[column]] if column in places else np.full(len(table), np.nan)
        if column.field in _WHOLE:
            cells[header] = values.astype(np.int64) if column in places else values
        else:
            hidden = np.isinf(values) if column.field in DETAILS else bad & (column.field != "signals")
            cells[f"{header} [{column.unit}]"] = np.where(hidden, np.nan, values)
    return cells
