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
from opcua_softsensor.logs.cells.headers import TIME_UNITS, is_replicate
from opcua_softsensor.logs.cells.numbers import MISSING, is_value
from opcua_softsensor.logs.cells.table import MOST_COLUMNS, Column, Table
from opcua_softsensor.logs.labels import find_label, is_one_of_a_kind
from opcua_softsensor.logs.log import match_name, plain, spell_some
from opcua_softsensor.logs.signals.turns import MANY_ROWS, Turns, numbered
from opcua_softsensor.logs.source import Source, quote
from opcua_softsensor.logs.times.time_column import is_received
from opcua_softsensor.unit_spelling import canonical

_MOST_CANDIDATES = 12
_MOST_READINGS = 30
_MOST_PARTS = 5
# Names only add weight. Without one, the data decide.
_VESSEL = re.compile(
    r"(?:(?:photo)?(?:bio|pio)?rea[ck]tor|pbr|vessel|fermente?o?r|pond|raceway|tank|flask|well|tube)"
    r"(?:unit)?(?:id|name|no|nr|num|number)?"
)
_SOURCE = re.compile(
    r"(?:channel|port|stream|sensor|device|unit|culture|filterset|tag|entity)(?:id|name|no|nr|num|number)?"
)
_REPLICATE = re.compile(r"(?:tech\w*|bio\w*)?(?:rep|repl|replicate|replica|replikat|repeat|duplicate|aliquot)\w{0,6}")
_NO_LABEL = re.compile(
    r"(?i)on|off|true|false|yes|no|good.*|bad.*|uncertain.*|ok|(in)?valid|error|fault|warn.*|n/?a|nan|null|-+"
    r"|[ap]\.?m\.?|morning|noon|afternoon|evening|(before|after|pre|post)\b.*"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
# These may also name treatments, but then several are there at one time.
_STATE = re.compile(
    r"(?i)open|closed|auto|manual|run(ning)?|idle|start(ed)?|stop(ped)?|(in)?active|high|low|full|empty"
    r"|day|night|light|dark"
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

    def __init__(self, table: Table, source: Source, tag: Column | None, value: Column | None) -> None:
        """`tag` is a key by its name. `value` holds numbers, but its name does not say of what."""
        self._columns = [column for column in table.columns if column is not tag and not is_received(column)]
        self._source, self._value, self._is_long = source, value, value is not None and tag is None
        self._stacked = (
            np.searchsorted(sorted(table.titles), table.lines, side="right") if len(table.titles) > 1 else None
        )
        self._known = [Key(tag, _typed_names(tag.cells) if source.is_samples else tag.cells, True)] if tag else []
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
        rows, keys = np.flatnonzero(np.isfinite(times)), list(self._known)
        candidates = self._candidates(is_plain=not keys and bool((np.diff(times[rows]) > 0).all()))
        if not candidates or len(rows) < 2:
            return keys
        rows = rows[np.argsort(times[rows], kind="stable")]
        numeric = [own for own in self._columns if _is_numeric(own) and not own.heading.time_likeness()]
        readings = [(own, own.rough_numbers()) for own in numeric[:_MOST_READINGS]]
        while True:
            # Each key that is found makes finer groups, within which the others are tried again.
            groups, doubtful = group_numbers(keys, len(times)), []
            for key in candidates:
                taken = [own.column for own in (key, *keys)]
                values = [own for column, own in readings if not any(column is other for other in taken)]
                turns = Turns(rows, times, groups, key.codes, [own for own in values if np.isfinite(own).any()])
                if self._is_key(key, turns):
                    break
                if key.is_text and turns.returns > 2 and turns.recur and not turns.shared and turns.zigzag:
                    doubtful.append(key)
            else:
                break
            keys.append(key)
            candidates = [own for own in self._candidates(is_plain=False) if all(own.column is not c for c in taken)]
        self._note_doubts(candidates, doubtful)
        # In an order that does not depend on which was found first, so that names are the same in every export.
        found = _without_redundant(keys, self._known, len(times))[len(self._known) :]
        places = {id(column): place for place, column in enumerate(self._columns)}
        return [*self._known, *sorted(found, key=lambda key: (not key.is_text, places[id(key.column)]))]

    def _note_doubts(self, candidates: list[Key], doubtful: list[Key]) -> None:
        source = self._source
        for key in doubtful:
            source.note(
                f"the values jump where '{key.column.heading.name}' changes ({spell_some(key.labels, 4)}). "
                "If it names vessels or series, name it in logs.split_by."
            )
        for key in (own for own in candidates if own.names_vessels and len(own.labels) == 1):
            if source.reactor and not find_label(source.reactor, [key.spell(key.labels[0])]):
                source.note(
                    f"'{key.column.heading.name}' is {quote(key.labels[0])} throughout, and the results are taken to "
                    f"be those of '{source.reactor}'."
                )

    def _candidates(self, is_plain: bool) -> list[Key]:
        found = [
            _as_key(own) for own in self._columns if own is not self._value and _may_be_key(own, is_plain, self._source)
        ]
        found = sorted(found, key=lambda key: (not key.is_text, not key.names_vessels))[:_MOST_CANDIDATES]
        return [*found, *(part for key in found if self._source.is_samples for part in _parts_of_names(key))]

    def _is_key(self, key: Key, turns: Turns) -> bool:
        """Of the evidence, a name goes first, then times that labels share, then how they follow each other."""
        source, labels = self._source, key.labels
        if not turns.minority or turns.parts > MOST_COLUMNS:
            return False
        if (turns.recur or key.is_text) and is_one_of_a_kind(source.wanted_labels, list(map(key.spell, labels))):
            return True
        if (turns.values and not turns.share_a_column) or (source.is_samples and _are_replicates(key, turns)):
            return False
        are_states = all(map(_STATE.fullmatch, labels))
        if (
            key.names_vessels
            and (key.is_text or source.is_samples)
            and (turns.shared or (turns.recur and not are_states))
        ):
            return True
        if not turns.recur:
            return False
        is_named = key.names_vessels or bool(_SOURCE.fullmatch(key.column.heading.key))
        if not key.is_text and not is_named and (not turns.values or self._follows_tables(key)):
            return False
        if turns.shared >= turns.minority / 4:
            # Where times have lost their seconds, any reading parts some rows of one time by chance.
            is_sure = key.is_text and (is_named or self._is_long or source.is_samples)
            is_regular = turns.is_even or (key.is_text and turns.in_blocks)
            return turns.returns > 0 and (is_sure or (turns.clash and is_regular and (key.is_text or turns.persist)))
        if are_states:
            return False
        if turns.returns < turns.minority / 4:  # long runs, as from a valve that samples each vessel for a while
            return is_named and turns.returns > 2 and (key.is_text or turns.zigzag)
        if not key.is_text:
            is_regular = turns.steady or turns.in_order or turns.in_blocks
            if is_named:
                return is_regular or (turns.zigzag and not turns.one_clock)
            return is_regular and turns.zigzag and (len(labels) > 2 or "0" not in labels)  # not a switch
        if is_named or self._is_long or turns.in_blocks or turns.bunched:
            return True
        if turns.steady:
            return turns.size >= MANY_ROWS or turns.zigzag
        # A state that is logged when it changes also takes turns, but in strict order and at odd times.
        is_state = turns.one_clock or (turns.in_order and turns.size >= MANY_ROWS)
        return not is_state and (turns.zigzag or _are_numbered(labels))

    def _follows_tables(self, key: Key) -> bool:
        """A setpoint that differs between stacked tables is a reading, and their titles tell them apart."""
        return self._stacked is not None and not np.diff(key.codes)[np.diff(self._stacked) == 0].any()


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


def _are_numbered(labels: list[str]) -> bool:
    """As in "pio1" and "pio2"."""
    stems = {re.sub(r"\d+$|(?<=[ _-])\w$", "#", label) for label in labels}
    return len(stems) == 1


def _are_replicates(key: Key, turns: Turns) -> bool:
    labels = key.labels
    if _REPLICATE.fullmatch(key.column.heading.key) or all(is_replicate(label) and len(label) > 3 for label in labels):
        return True
    return not key.names_vessels and all(map(is_replicate, labels)) and turns.agree


def _as_key(column: Column) -> Key:
    cells, is_text = column.cells, not _is_numeric(column)
    is_merged = cells[0] is not None and cells.null_count() >= 0.4 * len(cells)
    cells = _in_one_spelling(cells) if is_text else cells
    return Key(column, cells.forward_fill() if is_merged else cells, is_text)


def _in_one_spelling(cells: pl.Series) -> pl.Series:
    """Among many "PBR1", a "pbr 1" is a slip of the hand. But "t" and "T", if equally common, are two."""
    counts = cells.drop_nulls().alias("label").value_counts().sort("count", "label", descending=True)
    usual: dict[str, tuple[str, int]] = {}
    changes = {}
    for label, number in counts.head(MOST_COLUMNS).iter_rows():
        printable = "".join(own if own.isprintable() else " " for own in label)
        first, most = usual.setdefault(re.sub(r"[ *]|\.$", "", plain(label)), (printable, number))
        if (new := first if number < most or len(label) > 2 else printable) != label:
            changes[label] = new
    return cells.replace(changes) if changes else cells


def _typed_names(cells: pl.Series) -> pl.Series:
    """A laboratory types its quantities, as a historian does not. But P and p are two, however rare one is."""
    return _in_one_spelling(cells).zip_with((cells.str.len_chars() > 1).fill_null(value=False), cells)


def _parts_of_names(key: Key) -> list[Key]:
    """Each sample may have a name of its own that holds its vessel's, such as "PBR1-day3"."""
    if not key.is_text or 2 * key.cells.n_unique() <= len(key.cells):
        return []
    parts = key.cells.str.extract_all(r"[^\s_./-]+")
    sizes = parts.list.len().drop_nulls().unique().to_list()
    if len(sizes) != 1 or not 1 < sizes[0] <= _MOST_PARTS:  # free text
        return []
    return [Key(key.column, parts.list.get(place), True) for place in range(sizes[0])]


def _is_numeric(column: Column) -> bool:
    sample = [cell for cell in column.sample(20) if cell.lower() not in MISSING]
    return 2 * sum(map(is_value, sample)) > len(sample)


def _may_be_key(column: Column, is_plain: bool, source: Source) -> bool:
    """A quick look, as most columns are readings. In a plain table, each time is later than the one above."""
    heading, cells = column.heading, column.cells
    if heading.time_likeness() == 2 or heading.unit in TIME_UNITS or re.fullmatch(r"m?s(ec)?|milli\w*", heading.key):
        return False
    head = cells.head(1000).drop_nulls()
    if not len(head) or (cells[0] is None and cells.null_count() > len(cells) / 2):
        return False
    is_vessel = bool(_VESSEL.fullmatch(heading.key))
    if not _is_numeric(column):
        # A probe that mostly says "Bad" still has its unit, or some numbers.
        if canonical(heading.unit or "") or head.str.contains(r"^[-+]?[0-9]*[.,][0-9]+$").any():
            return is_vessel
        states = sum(bool(_NO_LABEL.fullmatch(cell)) for cell in head.unique(maintain_order=True).head(50))
        return is_vessel or 2 * states <= min(head.n_unique(), 50)
    is_whole = head.str.contains(r"^[0-9]{1,9}$").all()
    # A number that tells rows apart is a count, a wavelength or a depth.
    is_place = not source.is_samples and (heading.unit in ("nm", "mm", "cm", "m") or heading.key == "depth")
    if not is_place and (heading.unit or not is_whole):
        return False
    if is_whole and (is_vessel or _SOURCE.fullmatch(heading.key)):
        return True
    if is_plain:  # then only a number that changes from row to row can be one
        return bool(is_whole and 2 * head.n_unique() <= len(head) < 2 * len(head.rle()))
    return 2 * head.n_unique() <= len(head) or bool(is_whole and 2 * cells.n_unique() <= len(cells))
