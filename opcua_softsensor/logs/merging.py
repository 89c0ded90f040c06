"""One sorted series for each signal, from all the blocks of all the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import MICROSECONDS, Block, NumberColumn
from opcua_softsensor.logs.log import Series, plain
from opcua_softsensor.logs.log_file import LogFile
from opcua_softsensor.logs.source import count, spell_lines

_Array = TypeVar("_Array", Floats, Integers)


@dataclass(frozen=True)
class _Piece:
    file: LogFile
    block: Block
    signal: NumberColumn
    ticks: Integers


def merge(files: Sequence[LogFile], tick: int = MICROSECONDS) -> tuple[list[Series], list[str]]:
    """The series, with times in units of `tick` microseconds, and notes."""
    pieces: dict[str, list[_Piece]] = {}
    for file in files:
        own = {signal.heading.name for block in file.blocks for signal in block.signals}
        elsewhere = {plain(name): name for name in pieces if name not in own}
        for block in file.blocks:
            ticks = (block.times + tick // 2) // tick
            for signal in block.signals:
                name = signal.heading.name
                name = name if name in pieces else elsewhere.pop(plain(name), name)
                pieces.setdefault(name, []).append(_Piece(file, block, signal, ticks))
                own.add(name)
    notes: dict[str, list[str]] = {}  # each sentence, and the names that go into its {}
    series = [_join(name, own, notes) for name, own in pieces.items() if not all(piece.signal.is_text for piece in own)]
    return series, [text.format(", ".join(f"'{name}'" for name in names)) for text, names in notes.items()]


def _join(name: str, pieces: list[_Piece], notes: dict[str, list[str]]) -> Series:
    aliases = tuple(dict.fromkeys(alias for piece in pieces for alias in piece.signal.heading.aliases))
    losses = _losses(pieces)
    pieces = [piece for piece in pieces if np.isfinite(piece.signal.values).any()] or pieces[:1]
    unit = next((piece.signal.heading.unit for piece in pieces if piece.signal.heading.unit), None)
    for piece in pieces:
        if unit and not piece.signal.heading.unit:
            notes.setdefault(
                f"{{}} has no unit in some places, and is taken to be in {_literal(unit)} there too.", [name]
            )
    if files := _interleaved_files(pieces):
        notes.setdefault(
            f"{_literal(files)} both have {{}} over the same period, and their readings are mixed into one signal. "
            "If they are from different sensors, rename one.",
            [],
        ).append(name)
    period = min(piece.file.source.settings.averaged_over or 0 for piece in pieces)
    ticks = _concatenate([piece.ticks for piece in pieces])
    values = _concatenate([_in_unit(piece, unit, pieces[0]) for piece in pieces])
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < len(values):
        ticks, values = ticks[rows], values[rows]
    if (ticks[1:] > ticks[:-1]).all():
        return Series(name, unit, ticks, values, aliases, period, losses)
    # Of readings with the very same time the last one counts, and those that only share a tick are averaged.
    exact = _concatenate([piece.block.times for piece in pieces])[rows]
    order = np.argsort(exact, kind="stable")
    ticks, exact, values, rows = ticks[order], exact[order], values[order], rows[order]
    is_last = np.append(exact[1:] != exact[:-1], True)
    if (clash := ~is_last[:-1] & ~np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0)).any():
        cause = _likely_cause(pieces, rows[:-1][clash], rows[1:][clash], int(is_last.sum()))
        notes.setdefault(f"{_clash_note(pieces, np.sort(rows[:-1][clash]))} {cause}", []).append(name)
    ticks, values = ticks[is_last], values[is_last]
    starts = np.flatnonzero(np.append(True, ticks[1:] != ticks[:-1]))
    if len(starts) < len(ticks):
        notes.setdefault("readings of {} within one millisecond are averaged.", []).append(name)
        sizes = np.diff(starts, append=len(ticks))
        values = np.add.reduceat(values / np.repeat(sizes, sizes), starts)
    return Series(name, unit, ticks[starts], values, aliases, period, losses)


def _losses(pieces: list[_Piece]) -> Integers:
    """The first tick of each Bad stretch that follows a value. Within a tick, the last row decides."""
    if all(piece.signal.bad is None for piece in pieces):
        return np.empty(0, np.int64)
    bad = np.concatenate(
        [np.zeros(len(own.ticks), bool) if own.signal.bad is None else own.signal.bad for own in pieces]
    )
    rows = np.flatnonzero(bad | np.isfinite(_concatenate([piece.signal.values for piece in pieces])))
    rows = rows[np.argsort(_concatenate([piece.block.times for piece in pieces])[rows], kind="stable")]
    ticks, bad = _concatenate([piece.ticks for piece in pieces])[rows], bad[rows]
    marks = np.flatnonzero(bad & (np.diff(ticks, append=ticks[-1:] + 1) > 0))
    values_before = np.cumsum(~bad)[marks]
    return ticks[marks[np.diff(values_before, prepend=0) > 0]]


def _interleaved_files(pieces: list[_Piece]) -> str:
    """Two whose readings lie between each other. Exports of one signal that overlap have the same times there."""
    for early, late in pairwise(sorted(pieces, key=lambda piece: int(piece.ticks.min()))):
        if early.file is not late.file and late.ticks.min() < early.ticks.max():
            one, other = (piece.ticks[np.isfinite(piece.signal.values)] for piece in (early, late))
            if not np.isin(other[(other > one.min()) & (other < one.max())], one).all():
                return f"{early.file.source.path} and {late.file.source.path}"
    return ""


def _concatenate(parts: list[_Array]) -> _Array:
    """Without a copy for one part, so that the columns of a file share their times."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _in_unit(piece: _Piece, unit: str | None, first: _Piece) -> Floats:
    own = piece.signal.heading.unit
    if not unit or not own or own == unit:
        return piece.signal.values
    try:
        return units.conversion(own, unit).apply(piece.signal.values)
    except InputError:
        raise InputError(
            f"'{piece.signal.heading.name}' is in {unit} in {first.file.source.path}, but in {own} in "
            f"{piece.file.source.path}, and these do not convert. Rename one of the two columns."
        ) from None


def _clash_note(pieces: list[_Piece], rows: Integers) -> str:
    ends = np.cumsum([len(piece.ticks) for piece in pieces])
    index = int(np.searchsorted(ends, rows[0], side="right"))
    piece = pieces[index]
    lines = piece.block.lines[rows[rows < ends[index]] - ends[index]]
    return (
        f"{_literal(str(piece.file.source.path))}: at {count(len(rows), 'time')}, a later row or file gives "
        f"{{}} another value, which replaces that on {spell_lines(lines)}."
    )


def _likely_cause(pieces: list[_Piece], earlier: Integers, later: Integers, times: int) -> str:
    """Of rows that give one time different values."""
    ends = np.cumsum([len(piece.ticks) for piece in pieces])
    one, other = (pieces[int(np.searchsorted(ends, rows[0], side="right"))] for rows in (earlier, later))
    if one.file is not other.file:
        return "The files may be from different vessels or sensors; if so, rename the column in one."
    if np.median(later - earlier) > 1:
        return "Most likely the clock was set back, or a second run or vessel follows the first (logs.split_by)."
    if len(earlier) < times / 4:
        return "Most likely a row was written twice, or corrected."
    return (
        "Most likely the times have lost their seconds, or the rows are replicates or those of several vessels. "
        "If a column tells them apart, name it in logs.split_by."
    )


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
