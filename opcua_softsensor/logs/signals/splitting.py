"""A block for each vessel or series of a table whose rows have keys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Integers
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading, read_heading, read_unit
from opcua_softsensor.logs.cells.numbers import NumberReader
from opcua_softsensor.logs.cells.table import MOST_COLUMNS, Block, Column
from opcua_softsensor.logs.labels import labelled
from opcua_softsensor.logs.log import spell_some
from opcua_softsensor.logs.signals.row_keys import Key
from opcua_softsensor.logs.source import Source, count, spell_lines

_FEW_SERIES = 200


@dataclass(frozen=True)
class Split:
    """Columns are known here by the identity of their headings, which outlast the filtering of rows."""

    keys: tuple[Key, ...]
    units: tuple[tuple[Heading, pl.Series], ...]  # of the columns whose unit varies from row to row
    value: Heading | None  # of the column that takes its names from the last key
    is_expected: bool  # the columns' names announce it, so it needs no note

    def rows(self, keep: Flags) -> "Split":
        mask = pl.Series(keep)
        keys = tuple(replace(key, cells=key.cells.filter(mask)) for key in self.keys)
        return replace(self, keys=keys, units=tuple((owner, cells.filter(mask)) for owner, cells in self.units))

    def heading(self, column: Heading, row: int) -> Heading:
        """Of the signal that this column has in this row's group."""
        unit = next((cells[row] or "" for owner, cells in self.units if owner is column), "")
        labels = [key.spell(label) for key in self.keys if (label := key.cells[row])]
        if column is self.value and (tag := self.keys[-1].cells[row]):
            own = read_heading(tag, unit)
            own = replace(own, name=tag if own.above else own.name, unit=own.unit or column.unit, above="")
            return labelled(own, labels[:-1])
        return labelled(replace(column, unit=read_unit(unit) or column.unit), labels)


def split_rows(
    times: Block, columns: Sequence[Column], split: Split, numbers: NumberReader, source: Source
) -> list[Block]:
    """`times` has no signals yet."""
    groups = _groups(split)
    # A series may have a unit beside each number, or on and off, which show only when it is read alone.
    alone = [own for own in columns if own.heading is split.value and len(groups) <= _FEW_SERIES and _has_words(own)]
    together = [own for own in columns if not any(own is other for other in alone)]
    whole = replace(times, signals=tuple(map(numbers.read, together)))
    blocks: list[Block] = []
    nameless: list[Block] = []
    for rows in groups:
        block, row = whole.rows(rows), int(rows[0])
        signals = [
            numbers.for_lines(block.lines).read(replace(own.rows(rows), heading=split.heading(own.heading, row)))
            for own in alone
        ]
        for column, signal in zip(together, block.signals, strict=True):
            has_failed = signal.bad is not None and signal.bad.any() and not (signal.is_text or source.is_samples)
            if signal.has_values or signal.texts or has_failed or column.heading is split.value:
                heading = split.heading(column.heading, row)
                signals.append(replace(signal, heading=replace(heading, unit=heading.unit or signal.heading.unit)))
        is_named = not split.keys or any(key.cells[row] for key in split.keys)
        (blocks if is_named else nameless).append(replace(block, signals=tuple(signals)))
    _describe(split, source)
    return blocks + _what_no_vessel_has(nameless, blocks, split, source)


def _groups(split: Split) -> list[Integers]:
    columns = [*(key.cells for key in split.keys), *(cells for _, cells in split.units)]
    frame = pl.DataFrame({str(index): cells for index, cells in enumerate(columns)})
    groups = frame.with_row_index().group_by(frame.columns, maintain_order=True).agg("index")["index"]
    if len(groups) > MOST_COLUMNS:
        names = _spell_keys(split.keys) or "a column of units"
        raise InputError(f"{names} has more than {MOST_COLUMNS} tags. Export fewer.")
    return [rows.to_numpy().astype(np.int64) for rows in groups]


def _has_words(column: Column) -> bool:
    return bool(column.cells.str.contains(r"[^-+0-9.,eE]").any())


def _describe(split: Split, source: Source) -> None:
    if not split.keys:
        return
    source.facts["Rows split by"] = _spell_keys(split.keys)
    vessels = split.keys if split.value is None else split.keys[:-1]
    for key in vessels:
        sentence = f"{source.path}: its rows are told apart by '{key.column.heading.name}'."
        source.labels[sentence] = tuple(dict.fromkeys([*source.labels.get(sentence, ()), *map(key.spell, key.labels)]))
    if vessels or not split.is_expected:
        listed = " and ".join(f"'{key.column.heading.name}' ({spell_some(key.labels, 6)})" for key in split.keys)
        source.note(
            f"its rows are split into a signal for each {listed}. "
            "logs.select picks among them, and logs.split_by names other columns, or [] for none."
        )


def _what_no_vessel_has(nameless: list[Block], blocks: list[Block], split: Split, source: Source) -> list[Block]:
    """Rows without a label may hold the room's temperature, but their DO could be any vessel's."""
    taken = {name for block in blocks for own in block.signals if own.has_values for name in own.heading.aliases}
    if split.value is not None:
        taken.add(split.value.name)
    for block in nameless:
        lost = [np.isfinite(own.values) for own in block.signals if own.heading.name in taken]
        if lost and len(lines := block.lines[np.logical_or.reduce(lost)]):
            source.note(f"{count(len(lines), 'row')} without {_spell_keys(split.keys)} skipped: {spell_lines(lines)}.")
    return [block.with_headings(lambda own: None if own.name in taken else own) for block in nameless]


def _spell_keys(keys: Sequence[Key]) -> str:
    return " and ".join(f"'{key.column.heading.name}'" for key in keys)
