"""Which columns say whose row it is, in a table that has a row for each vessel, well or series.

A column of labels may also be a state, an operator or a wind direction, and must then leave the table whole. What
marks a key is that its labels take turns through time. They are tried one by one, each within the groups that the
earlier ones made, so that a plate's wells are found first and then each well's filters.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.logs.headers import TIME_UNITS, is_replicate
from opcua_softsensor.logs.labels import find_label
from opcua_softsensor.logs.layout import is_value
from opcua_softsensor.logs.log import match_name
from opcua_softsensor.logs.source import Source
from opcua_softsensor.logs.table import MOST_COLUMNS, Column
from opcua_softsensor.logs.time_column import is_in_text, is_received
from opcua_softsensor.logs.turns import MANY_ROWS, Turns, numbered

_MOST_CANDIDATES = 12
_MOST_WITNESSES = 30
# Names only add weight. Without one, the data decide.
_VESSEL = re.compile(
    r"(?:(?:photo)?(?:bio|pio)?rea[ck]tor|pbr|vessel|fermente?o?r|pond|raceway|tank|flask|well|tube|culture)"
    r"(?:unit)?(?:id|name|no|nr|num|number)?"
)
_SOURCE = re.compile(r"(?:channel|port|stream|sensor|device|unit|filterset)(?:name|no|nr|num|number)?|.*[a-z]id")
_REPLICATE = re.compile(r"(?:tech\w*|bio\w*)?(?:rep|repl|replicate|replica|replikat|repeat|duplicate|aliquot)\w{0,6}")
_STATE = re.compile(
    r"(?i)on|off|true|false|yes|no|open|closed|auto|manual|good.*|bad.*|uncertain.*|ok|(in)?valid|error|fault|warn.*"
    r"|[ap]\.?m\.?|morning|noon|afternoon|evening|day|night|light|dark|(before|after|pre|post)\b.*"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|n/?a|nan|null|-+"
)


@dataclass(frozen=True, eq=False)
class Key:
    column: Column  # as in the table
    cells: pl.Series  # with merged cells filled in
    is_text: bool

    @cached_property
    def codes(self) -> Integers:
        """A number for each label, and 0 for none."""
        return self.cells.rank("dense").fill_null(0).to_numpy().astype(np.int64)

    @property
    def labels(self) -> list[str]:
        return self.cells.drop_nulls().unique(maintain_order=True).to_list()

    @property
    def names_vessels(self) -> bool:
        return bool(_VESSEL.fullmatch(self.column.heading.key))

    def spell(self, label: str) -> str:
        return label if self.is_text and not label.isdigit() else f"{self.column.heading.name} {label}"


class KeyFinder:
    """Judges once, by the first times that it is given: reading local times already needs the keys."""

    def __init__(
        self, columns: Sequence[Column], source: Source, tag: Column | None = None, is_long: bool = False
    ) -> None:
        """`tag` is a key by its name. `is_long` says that the numbers' own column does not name their quantity."""
        self._columns = [column for column in columns if column is not tag and not is_received(column)]
        self._source, self._is_long = source, is_long and tag is None
        self._known = [Key(tag, tag.cells, True)] if tag else []
        self._found: list[Key] | None = None

    def find(self, times: Floats) -> list[Key]:
        if self._found is None:
            stated = self._stated()
            self._found = self._search(times) if stated is None else [*self._known, *stated]
        return self._found

    def tags(self, times: Floats) -> pl.Series | None:
        keys = self.find(times)
        return pl.Series(group_numbers(keys, len(times))) if keys else None

    def _stated(self) -> list[Key] | None:
        """None where the setting is absent, or is meant for another file."""
        wanted = self._source.settings.split_by
        names = {column.heading.name: column.heading.aliases for column in self._columns}
        found = {match_name(name, names) for name in wanted or ()}
        if wanted is None or (wanted and found == {None}):
            return None
        return [_as_key(column) for column in self._columns if column.heading.name in found]

    def _search(self, times: Floats) -> list[Key]:
        rows = np.flatnonzero(np.isfinite(times))
        is_in_order = bool((np.diff(times[rows]) > 0).all())
        candidates = [_as_key(column) for column in self._columns if _may_be_key(column, is_in_order, self._source)]
        candidates.sort(key=lambda key: (not key.is_text, not key.names_vessels))
        candidates, keys = candidates[:_MOST_CANDIDATES], list(self._known)
        if not candidates or len(rows) < 2:
            return keys
        rows = rows[np.argsort(times[rows], kind="stable")]
        numeric = [column for column in self._columns if _is_numeric(column) and not column.heading.time_likeness()]
        witnesses = [(column, column.rough_numbers()) for column in numeric[:_MOST_WITNESSES]]
        while True:
            groups = group_numbers(keys, len(times))
            for key in candidates:
                values = [own for column, own in witnesses if all(column is not k.column for k in (key, *keys))]
                if self._is_key(key, Turns(rows, times, groups, key.codes, values)):
                    break
            else:
                return _without_redundant(keys, self._known, len(times))
            keys.append(key)
            candidates.remove(key)

    def _is_key(self, key: Key, turns: Turns) -> bool:
        if not turns.minority or turns.parts > MOST_COLUMNS:
            return False
        name, source, labels = key.column.heading.key, self._source, key.labels
        if turns.values and not turns.share_a_column:
            return False
        wanted = [*source.settings.select, *filter(None, [source.reactor])]
        spelled = [key.spell(label) for label in labels]
        # A sample's name such as "PBR1 day 3" holds the reactor's, but there is one for each row.
        if any(find_label(own, spelled) for own in wanted) and (turns.recur or key.is_text):
            return True
        if source.is_samples and _are_replicates(name, labels, turns):
            return False
        if key.names_vessels and (key.is_text or source.is_samples) and (turns.recur or turns.shared):
            return True
        if not turns.recur:
            return False
        # A measured whole number parts some rows of one time by chance. A key is there at nearly every time.
        if turns.shared >= turns.minority / 4:
            if turns.clash and (key.is_text or turns.is_complete):
                return True
            if not turns.clash:
                return False
        is_named = key.names_vessels or bool(_SOURCE.fullmatch(name))
        if turns.returns < turns.minority / 4:
            return is_named and key.is_text and turns.returns > 2
        if not key.is_text:
            if is_named:
                return turns.rotate or (turns.zigzag and not turns.one_clock) or turns.in_blocks
            return turns.zigzag and (turns.rotate or turns.in_blocks) and set(labels) != {"0", "1"}
        if is_named or self._is_long or turns.in_blocks or turns.bunched:
            return True
        return (turns.rotate and turns.size >= MANY_ROWS) or (turns.zigzag and (turns.rotate or not turns.one_clock))


def group_numbers(keys: Sequence[Key], size: int) -> Integers:
    groups = np.zeros(size, dtype=np.int64)
    for key in keys:
        groups = numbered(groups * (key.codes.max() + 1) + key.codes)
    return groups


def _without_redundant(keys: list[Key], known: list[Key], size: int) -> list[Key]:
    """A well's content says nothing once the well is known."""
    for key in keys[len(known) :]:
        others = [other for other in keys if other is not key]
        if others and group_numbers(others, size).max() == group_numbers(keys, size).max():
            keys = others
    return keys


def _are_replicates(name: str, labels: list[str], turns: Turns) -> bool:
    if _REPLICATE.fullmatch(name) or all(is_replicate(label) and len(label) > 3 for label in labels):
        return True
    return not _VESSEL.fullmatch(name) and all(map(is_replicate, labels)) and turns.agree


def _as_key(column: Column) -> Key:
    cells = column.cells
    is_merged = cells[0] is not None and cells.null_count() >= 0.4 * len(cells)
    return Key(column, cells.forward_fill() if is_merged else cells, not _is_numeric(column))


def _is_numeric(column: Column) -> bool:
    sample = [cell for cell in column.sample(20) if not re.fullmatch(r"(?i)n/?a|nan|null|-+", cell)]
    return 2 * sum(map(is_value, sample)) > len(sample)


def _may_be_key(column: Column, is_in_order: bool, source: Source) -> bool:
    """A quick look, as most columns are plainly readings."""
    heading, cells = column.heading, column.cells
    if heading.time_likeness() == 2 or heading.unit in TIME_UNITS or re.fullmatch(r"m?s(ec)?|milli\w*", heading.key):
        return False
    head = cells.head(1000).drop_nulls()
    if not len(head) or (cells[0] is None and cells.null_count() > len(cells) / 2):
        return False
    is_vessel = bool(_VESSEL.fullmatch(heading.key))
    if not _is_numeric(column):
        states = sum(bool(_STATE.fullmatch(cell)) for cell in head.unique().head(50))
        return is_vessel or 2 * states < min(head.n_unique(), 50)
    is_whole = head.str.contains(r"^[0-9]{1,9}$").all()
    if is_in_text(column) or (source.is_samples and (not is_whole or heading.unit)):
        return False
    if is_vessel and is_whole:
        return True
    if is_in_order:  # then only a number that changes from row to row can be one
        return bool(is_whole and 2 * head.n_unique() <= len(head) < 2 * len(head.rle()))
    return 2 * head.n_unique() <= len(head) or bool(is_whole and 2 * cells.n_unique() <= len(cells))
