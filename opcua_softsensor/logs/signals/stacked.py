"""Tables below each other: one logger that started again, or several vessels."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading
from opcua_softsensor.logs.cells.table import Block, NumberColumn, Table
from opcua_softsensor.logs.labels import is_one_of_a_kind, labelled
from opcua_softsensor.logs.signals.blocks import read_blocks
from opcua_softsensor.logs.source import AmbiguousError, Source

_MOST_TABLES = 200  # more can only be a logger's restarts


@dataclass(frozen=True)
class _Piece:
    line: int  # on which its table starts
    block: Block
    signal: NumberColumn


def read_tables(tables: Sequence[Table], source: Source) -> list[Block]:
    """A name in several tables is one signal if they follow each other in time, and else needs its table's title."""
    blocks = _read_each(tables, source)
    titles = dict(sorted(item for table in tables for item in table.titles.items()))
    if not 1 < len(titles) <= _MOST_TABLES:
        return blocks
    starts = np.array(list(titles))
    parts: list[tuple[int, Block]] = []
    for block in blocks:
        places = np.maximum(np.searchsorted(starts, block.lines, side="right") - 1, 0)
        parts += [(int(starts[place]), block.rows(np.flatnonzero(places == place))) for place in np.unique(places)]
    uses = Counter(titles.values())
    labels = {
        line: title if title and uses[title] == 1 else f"table {number}"
        for number, line in enumerate(sorted({line for line, _ in parts}), 1)
        for title in [titles[line]]
    }
    by_name = _pieces(parts)
    if second := _first_rival(by_name, titles):
        sentence = f"a second table, '{labels[second]}', starts on line {second} and covers the same times."
        source.note(f"{sentence} Names that the tables share get their titles in front (logs.select).")
        shared = {name for name, pieces in by_name.items() if len({piece.line for piece in pieces}) > 1}
    elif len(labels) > 1 and is_one_of_a_kind(source.wanted_labels, labels.values()):
        sentence, shared = "it has several tables.", set(by_name)
    else:
        return blocks
    source.labels[f"{source.path}: {sentence}"] = tuple(labels.values())

    def titled(label: str, heading: Heading) -> Heading:
        whole = labelled(heading, [label])
        return whole if heading.name in shared else replace(heading, aliases=(*heading.aliases, whole.name))

    return [block.with_headings(partial(titled, labels[line])) for line, block in parts]


def _read_each(tables: Sequence[Table], source: Source) -> list[Block]:
    """The largest first, as its dates are the likeliest to show their order."""
    read: dict[int, list[Block]] = {}
    for index in sorted(range(len(tables)), key=lambda index: -len(tables[index].lines)):
        table = tables[index]
        try:
            blocks = read_blocks(table, source)
            if read and {own.elapsed for own in blocks} != {own.elapsed for own in next(iter(read.values()))}:
                raise AmbiguousError("it has another kind of time than the largest table.")
            read[index] = blocks
        except InputError as error:
            if not read or source.is_samples:
                raise
            source.note(f"the table from line {min(table.titles, default=table.lines[0])} is left out: {error}")
        source.hints = replace(source.hints, date_order=source.date_order or source.hints.date_order)
    return [block for index in sorted(read) for block in read[index]]


def _pieces(parts: list[tuple[int, Block]]) -> dict[str, list[_Piece]]:
    by_name: dict[str, list[_Piece]] = defaultdict(list)
    for line, block in parts:
        for signal in block.signals:
            by_name[signal.heading.name].append(_Piece(line, block, signal))
    return by_name


def _first_rival(by_name: dict[str, list[_Piece]], titles: dict[int, str]) -> int | None:
    """The line of the first table that gives a name other values than an earlier one, over the same period."""
    lines = []
    for pieces in by_name.values():
        filled = [piece for piece in pieces if piece.signal.has_values]
        for early, late in pairwise(sorted(filled, key=lambda piece: int(piece.block.times.min()))):
            are_titled = len({"", titles[early.line], titles[late.line]}) == 3
            if early.line != late.line and _disagree(early, late, least=1 if are_titled else 2):
                lines.append(max(early.line, late.line))
    return min(lines, default=None)


def _disagree(early: _Piece, late: _Piece, least: int) -> bool:
    """Exports that overlap repeat the same rows, and a clock that was corrected overlaps only briefly."""
    times, values = early.block.times, early.signal.values
    within = np.flatnonzero((late.block.times <= times.max()) & np.isfinite(late.signal.values))
    order = np.argsort(times, kind="stable")
    same = order[np.searchsorted(times[order], late.block.times[within])]
    is_copy = (times[same] == late.block.times[within]) & (values[same] == late.signal.values[within])
    fewer = min(int(np.isfinite(own.signal.values).sum()) for own in (early, late))
    return bool((~is_copy).sum() >= max(least, fewer / 4))
