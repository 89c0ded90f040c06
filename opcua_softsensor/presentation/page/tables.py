"""The page's tables. A column's kind tells the page how to show it: "text", "number", "time" or "node"."""

from collections.abc import Iterator, Sequence
from typing import Any

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.estimators.interface import Jump, Learner, Sample
from opcua_softsensor.presentation.page.subject import Node, Subject
from opcua_softsensor.presentation.plots.figure import Json
from opcua_softsensor.presentation.tables import doubts_table
from opcua_softsensor.presentation.words import NO_NUMBER, QUALITIES, spell_number, spell_unit
from opcua_softsensor.times import to_datetime

_MOST_ENTRIES = 500


def tuning(subject: Subject) -> Json:
    rows = []
    for path, node in subject.nodes.items():
        if node.configured is not None:
            value = node.read()[0]
            was = "" if value == node.configured else f"{node.configured:.6g}"
            cells = [path.removeprefix("Tuning."), f"{value:.6g}", spell_unit(node.unit), was]
            rows.append(_row([*cells, node.description, node.node_id], "strong" if was else ""))
    columns = {"Name": "text", "Value": "number", "Unit": "text", "Configured": "number", "Meaning": "text"}
    return _table(columns | {"NodeId": "node"}, rows, "A configured value is shown where a client has changed it.")


def doubts(subject: Subject) -> Json:
    reactor, snapshot = subject.reactor, subject.reactor.snapshot
    estimator = reactor.design.estimator
    if snapshot is None or snapshot.belief.time is None or not isinstance(estimator, Learner):
        return _table({}, [], "There is no estimate yet.")
    table = doubts_table(snapshot.learnt, snapshot.tuning, estimator.leading.name)
    meanings = {parameter.name: parameter.description for parameter in estimator.process.parameters}
    rows = []
    for (name, share, *sizes, unit, moved, about), tone in zip(table.rows, table.tones, strict=True):
        stated, shift, left = (f"{size} {spell_unit(str(unit))}".strip() for size in sizes)
        rows.append(_row([name, share, shift, left, stated, moved, meanings.get(str(name)) or about], tone))
    columns = {"Doubt": "text"} | dict.fromkeys(("Share", "Shift", "Still in doubt", "At the start"), "number")
    remark = (
        f"{table.title}. The shift is the error as now estimated, and the two doubts are its standard deviations. "
        "It has moved if the shift is more than is still in doubt."
    )
    return _table(columns | {"": "text", "Meaning": "text"}, rows, remark)


def tags(subject: Subject) -> Json:
    rows = []
    for node in subject.nodes.values():
        # An array is not read: a large covariance is only built when someone asks for it.
        content, quality = (None, Quality.GOOD) if node.shape else node.read()
        cells = [node.node_id, _spell(node, content, quality), spell_unit(node.unit)]
        cells += ["" if node.shape else QUALITIES[quality], "yes" * node.writable, node.description]
        rows.append(_row(cells, "" if not quality else "warning" if quality == Quality.DOUBTFUL else "void"))
    columns = {"NodeId": "node", "Value": "number", "Unit": "text", "Quality": "text", "Writable": "text"}
    return _table(columns | {"Meaning": "text"}, rows, "Choose a NodeId to copy it.")


def entries(subject: Subject, records: Sequence[Record]) -> Json:
    newest = sorted(records, key=lambda record: record.note.taken, reverse=True)[:_MOST_ENTRIES]
    columns = {"Taken": "time", "Quantity": "text", "Value": "number", "Unit": "text", "Estimate before": "number"}
    columns |= {"Remark": "text", "Received": "time", "By": "text", "Number": "number"}
    remark = f"The newest {_MOST_ENTRIES} of {len(records)}." if len(records) > _MOST_ENTRIES else ""
    rows = [row for record in newest for row in _entry_rows(subject, record)]
    return _table(columns, rows, remark if records else "Nothing was taken in this range.")


def _entry_rows(subject: Subject, record: Record) -> Iterator[Json]:
    estimator, note, entry = subject.reactor.design.estimator, record.note, record.note.entry
    units = {quantity.name: quantity.unit for quantity in (*estimator.events, *estimator.estimates)}
    if isinstance(entry, Sample):
        values, kind = entry.values, "" if record.comparisons else "being applied"
    elif isinstance(entry, Jump):
        values, kind = {entry.event: entry.amount}, "event"
    else:
        values, kind = {entry.name: entry.value}, "estimate set"
    for name, value in values.items():
        found = next((found for found in record.comparisons if found.name == name), None)
        remark, tone = ("far from the estimate", "warning") if found and found.surprising else (kind, "")
        remark = "held back as a likely slip" if found and found.held else remark
        remark, tone = ("withdrawn", "void") if record.withdrawn else (remark, tone)
        before = spell_number(found.predicted) if found else ""
        cells = [note.taken, name, f"{value:.5g}", spell_unit(units.get(name)), before, remark]
        yield _row([*cells, note.received, note.user, str(note.number)], tone)


def _spell(node: Node, content: Any, quality: Quality) -> str:
    if node.shape:
        return " \N{MULTIPLICATION SIGN} ".join(map(str, node.shape)) + " values"
    if content is None or quality == Quality.LOST:
        return NO_NUMBER
    if node.is_time:
        return f"{to_datetime(content):%Y-%m-%d %H:%M:%S}Z"
    if isinstance(content, str):
        return content if len(content) <= 24 else f"{content[:23]}\N{HORIZONTAL ELLIPSIS}"
    return str(content).lower() if isinstance(content, bool) else f"{content:.6g}"


def _row(cells: list[Any], tone: str) -> Json:
    return {"cells": cells, "tone": tone}


def _table(columns: dict[str, str], rows: list[Json], remark: str) -> Json:
    return {"columns": list(columns.items()), "rows": rows, "remark": remark}
