"""Columns that say whether a value is good."""

import re
from collections.abc import Collection
from string import digits

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading
from opcua_softsensor.logs.cells.table import Column, Table
from opcua_softsensor.logs.log import plain
from opcua_softsensor.logs.source import Source, count, quote, spell_lines

_VALIDITY = "validity valid isvalid"
# Wonderware's own Quality has 0 for good, so the OPC code beside it goes first.
_QUALITY = f"{_VALIDITY} opcquality qualitydetail quality qualitycode statuscode status"
_GOOD = re.compile(r"(good|ok|valid|true|yes|gut|normal)(?![^\W\d_]).*|good.*")
_BAD = re.compile(r"(bad|uncertain|invalid|false|no\b|schlecht|error|fault|fail|doubt|question|suspect|stale).*")
_CLASSIC_TROUBLES = (*range(4, 33, 4), 64, 68, 80, 84, 88)  # such as 24, a failure of communication
_CLASSIC_GOOD = 192
_INFO_BITS = 0x400  # an OPC UA status code sets this before any lower bit
_MOST_CODES = 12  # a column with more is a reading, such as an index of water quality


def find_quality(table: Table, source: Source) -> Column | None:
    """Of several, the one that has the configured codes."""
    found = [column for name in _QUALITY.split() if (column := table.named(name))]
    codes = [str(code).lower() for code in source.settings.good_quality]
    return next((column for column in found if _codes(column).is_in(codes).any()), found[0] if found else None)


def without_bad_values(
    value: Column,
    quality: Column,
    table: Table,
    source: Source,
    others: Collection[str] = (),
    spared: Flags | None = None,
) -> Column:
    """`others` are the other columns' codes: those of a probe that was bad throughout do not show their kind.

    A bad code marks an empty cell too, except in the `spared` rows, where it speaks of other cells.
    """
    codes = _codes(quality)
    good = codes.is_in(_good_codes(sorted({*codes.unique(), *others}), quality.heading, source))
    is_coded = (codes != "").to_numpy()
    bad = ~good.to_numpy() & (_filled(value) | (is_coded if spared is None else is_coded & ~spared))
    if not bad.any():
        return value
    lines = spell_lines(table.lines[bad])
    source.note(f"{count(bad.sum(), 'value')} that '{quality.heading.name}' marks as not valid skipped: {lines}.")
    cells = value.cells.clone().scatter(np.flatnonzero(bad), None)
    return Column(value.heading, cells, bad if value.bad is None else bad | value.bad)


def quality_pairs(table: Table) -> list[tuple[Column, Column]]:
    """Each column such as "DO" that has a "DO quality", with that."""
    by_name = {plain(column.heading.name): column for column in table.columns}
    return [
        (value, quality)
        for name, quality in by_name.items()
        if (owner := re.fullmatch(r"(.+?)[ .]+(?:quality|validity)", name))
        and (value := by_name.get(owner[1]) or by_name.get(f"{owner[1]} value"))
    ]


def apply_quality_columns(table: Table, source: Source) -> Table:
    """In a wide table, "DO quality" speaks for "DO", and a bare "Quality" for its row."""
    pairs, names = quality_pairs(table), {plain(column.heading.name) for column in table.columns}
    is_own_export = {"health", "batch"} <= names  # whose codes a replay reads itself
    if is_own_export:
        pairs = [(value, quality) for value, quality in pairs if not value.heading.name.endswith("_signal")]
    qualities = [quality for _, quality in pairs]
    codes = {code for quality in qualities for code in _codes(quality).unique()}
    for value, quality in pairs:
        table = table.replacing(value, without_bad_values(value, quality, table, source, codes))
    table = table.without(*qualities)
    return table if is_own_export else _with_bare_quality(table, source)


def _with_bare_quality(table: Table, source: Source) -> Table:
    """Where the name comes several times, each column speaks for the one before it."""
    if (found := find_quality(table, source)) is None or found.heading.unit:
        return table
    names = [column.heading.key.rstrip(digits) for column in table.columns]
    readings = [column for column, name in zip(table.columns, names, strict=True) if name not in _QUALITY.split()]
    places = [place for place, name in enumerate(names) if name == found.heading.key]
    pairs = [(reading, found) for reading in readings]
    if len(places) > 1:
        step = -1 if places[0] else 1
        pairs = [(table.columns[(place + step) % len(names)], table.columns[place]) for place in places]
    codes = sorted({code for place in places for code in _codes(table.columns[place]).unique()})
    # A status of several readings, or one that is true or false, is more likely that of the plant.
    is_plant_s = found.heading.key == "status" and (len(pairs) > len(places) or {"true", "yes"} & {*codes})
    if is_plant_s or len(codes) > _MOST_CODES:
        return table
    if _are_surely_qualities(codes, found.heading, source):
        spared = np.logical_or.reduce([_filled(own) for own in readings]) if len(pairs) > len(places) else None
        for value, quality in pairs:
            table = table.replacing(value, without_bad_values(value, quality, table, source, codes, spared))
    elif len({*codes} - {""}) > 1:
        source.note(
            f"every row counts, whatever its '{found.heading.name}' ({', '.join(map(quote, codes))}). "
            "If some of these mark bad readings, list the good ones as logs.good_quality."
        )
    return table


def _are_surely_qualities(codes: list[str], heading: Heading, source: Source) -> bool:
    if source.settings.good_quality:
        return any(str(code).lower() in codes for code in source.settings.good_quality)
    numbers = {_number(code) for code in codes} - {None}
    has_usual_numbers = not numbers or bool(numbers & {0, 1, _CLASSIC_GOOD})
    return has_usual_numbers and _known_good_codes(codes, heading) is not None


def _filled(column: Column) -> Flags:
    return column.cells.is_not_null().to_numpy()


def _codes(quality: Column) -> pl.Series:
    return quality.cells.fill_null("").str.to_lowercase()


def _good_codes(codes: list[str], heading: Heading, source: Source) -> list[str]:
    if source.settings.good_quality:
        # Our own files say Good, whatever the plant's historian says.
        return ["good", *(str(code).lower() for code in source.settings.good_quality)]
    if (good := _known_good_codes(codes, heading)) is not None:
        return good
    if len(codes) == 1 and _number(codes[0]) not in _CLASSIC_TROUBLES:
        source.note(f"every row has the {heading.name} {quote(codes[0])}, which is taken as good (logs.good_quality).")
        return codes
    raise InputError(
        f"it is not clear which of the codes in '{heading.name}' mean good: {', '.join(map(quote, codes[:12]))}. "
        'List them as logs.good_quality, such as ["0"], in the configuration or with --set (for inspect: '
        "--good-quality)."
    )


def _known_good_codes(codes: list[str], heading: Heading) -> list[str] | None:
    """None unless all the codes are of a known kind."""
    numbers = {code: number for code in codes if (number := _number(code)) is not None}
    words = [code for code in codes if code and code not in numbers]
    good = _good_numbers(numbers, heading)
    if good is None or not all(_GOOD.fullmatch(word) or _BAD.fullmatch(word) for word in words):
        return None
    return ["", *good, *filter(_GOOD.fullmatch, words)]


def _good_numbers(numbers: dict[str, int], heading: Heading) -> list[str] | None:
    """Zero is bad in OPC Classic and good in OPC UA, so the other codes must show which this is."""
    if heading.key in _VALIDITY.split() or (heading.key.endswith("validity") and {*numbers.values()} <= {0, 1}):
        return [code for code, number in numbers.items() if number == 1]
    is_named_ua = heading.key == "statuscode" and not any(0 < number < _INFO_BITS for number in numbers.values())
    if is_named_ua or any(number >= 2**30 for number in numbers.values()):  # the top two bits are the severity
        return [code for code, number in numbers.items() if number < 2**30]
    if 133 in numbers.values() and _CLASSIC_GOOD not in numbers.values():  # Wonderware's mark of a first value
        return None
    if not numbers or any(128 <= number < 256 for number in numbers.values()):
        return [code for code, number in numbers.items() if number & 0x80]
    return None


def _number(code: str) -> int | None:
    if re.fullmatch("0x[0-9a-f]{1,8}", code):
        return int(code, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0+)?", code)
    return int(whole[1]) % 2**32 if whole else None
