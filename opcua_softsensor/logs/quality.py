"""Columns that say whether a value is good."""

import re
from collections.abc import Collection

import numpy as np
import polars as pl

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.headers import Heading
from opcua_softsensor.logs.log import plain
from opcua_softsensor.logs.source import Source, count, quote, spell_lines
from opcua_softsensor.logs.table import Column, Table

_VALIDITY = "validity valid isvalid"
# Wonderware's own Quality has 0 for good, so the OPC code beside it goes first.
_QUALITY = f"{_VALIDITY} opcquality qualitydetail quality qualitycode statuscode status"
_GOOD = re.compile(r"(good|ok|valid|true|yes|gut|normal)(?![^\W\d_]).*|good.*")
_BAD = re.compile(r"(bad|uncertain|invalid|false|no\b|schlecht|error|fault|fail|doubt|question|suspect|stale).*")
_CLASSIC_TROUBLES = (*range(4, 33, 4), 64, 68, 80, 84, 88)  # such as 24, a failure of communication


def find_quality(table: Table, source: Source) -> Column | None:
    """Of several, the one that has the configured codes."""
    found = [column for name in _QUALITY.split() if (column := table.named(name))]
    codes = [str(code).lower() for code in source.settings.good_quality]
    return next((column for column in found if _codes(column).is_in(codes).any()), found[0] if found else None)


def without_bad_values(
    value: Column, quality: Column, table: Table, source: Source, others: Collection[str] = ()
) -> Column:
    """`others` are the other columns' codes: those of a probe that was bad throughout do not show their kind."""
    codes = _codes(quality)
    good = codes.is_in(_good_codes(sorted({*codes.unique(), *others}), quality.heading, source))
    bad = ~good.to_numpy() & value.cells.is_not_null().to_numpy()
    if not bad.any():
        return value
    lines = spell_lines(table.lines[bad])
    source.note(f"{count(bad.sum(), 'value')} that '{quality.heading.name}' marks as not valid skipped: {lines}.")
    return Column(value.heading, value.cells.clone().scatter(np.flatnonzero(bad), None))


def apply_quality_columns(table: Table, source: Source) -> Table:
    """In a wide table, "DO quality" speaks for "DO"."""
    by_name = {plain(column.heading.name): column for column in table.columns}
    pairs = [
        (value, quality)
        for name, quality in by_name.items()
        if (owner := re.fullmatch(r"(.+?)[ .]+(?:quality|validity)", name))
        and (value := by_name.get(owner[1]) or by_name.get(f"{owner[1]} value"))
    ]
    if {"health", "batch"} <= by_name.keys():  # our own export, whose codes a replay reads itself
        pairs = [(value, quality) for value, quality in pairs if not value.heading.name.endswith("_signal")]
    qualities = [quality for _, quality in pairs]
    codes = {code for quality in qualities for code in _codes(quality).unique()}
    for value, quality in pairs:
        table = table.replacing(value, without_bad_values(value, quality, table, source, codes))
    return table.without(*qualities)


def _codes(quality: Column) -> pl.Series:
    return quality.cells.fill_null("").str.to_lowercase()


def _good_codes(codes: list[str], heading: Heading, source: Source) -> list[str]:
    if source.settings.good_quality:
        return [str(code).lower() for code in source.settings.good_quality]
    numbers = {code: number for code in codes if (number := _number(code)) is not None}
    words = [code for code in codes if code and code not in numbers]
    good = _good_numbers(numbers, heading)
    if good is not None and all(_GOOD.fullmatch(word) or _BAD.fullmatch(word) for word in words):
        return ["", *good, *filter(_GOOD.fullmatch, words)]
    if len(codes) == 1 and numbers.get(codes[0]) not in _CLASSIC_TROUBLES:
        source.note(f"every row has the {heading.name} {quote(codes[0])}, which is taken as good (logs.good_quality).")
        return codes
    raise InputError(
        f"it is not clear which of the codes in '{heading.name}' mean good: {', '.join(map(quote, codes[:12]))}. "
        'List them as logs.good_quality, such as ["0"], in the configuration or with --set (for inspect: '
        "--good-quality)."
    )


def _good_numbers(numbers: dict[str, int], heading: Heading) -> list[str] | None:
    """Zero is bad in OPC Classic and good in OPC UA, so the other codes must show which this is."""
    if heading.key in _VALIDITY.split() or (heading.key.endswith("validity") and {*numbers.values()} <= {0, 1}):
        return [code for code, number in numbers.items() if number == 1]
    if heading.key == "statuscode" or any(number >= 2**30 for number in numbers.values()):
        return [code for code, number in numbers.items() if number < 2**30]
    if 133 in numbers.values() and 192 not in numbers.values():  # Wonderware's mark of a first value
        return None
    if not numbers or any(128 <= number < 256 for number in numbers.values()):
        return [code for code, number in numbers.items() if number & 0x80]
    return None


def _number(code: str) -> int | None:
    if re.fullmatch("0x[0-9a-f]{1,8}", code):
        return int(code, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0+)?", code)
    return int(whole[1]) % 2**32 if whole else None
