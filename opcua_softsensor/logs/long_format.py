"""Historians' exports, with one row per tag and time."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.headers import Heading, read_heading
from opcua_softsensor.logs.layout import is_value
from opcua_softsensor.logs.log import plain
from opcua_softsensor.logs.source import Source, count, quote, spell_lines
from opcua_softsensor.logs.table import MOST_COLUMNS, Column, Table

_TAG = (
    "varname tagname tag tagpath variablename variable signalname signal pointname point itemname item nodeid "
    "parameter analyte quantity field metric channel sensor measurement name tagid valueid itemid"
)
_VALUE = "varvalue value realvalue tagvalue val wert valor valeur reading result"
_VALIDITY = "validity valid isvalid"
_QUALITY = f"{_VALIDITY} quality qualitycode opcquality statuscode status"
_GOOD = re.compile(r"(good|ok|valid|true|yes|gut|normal)(?![^\W\d_]).*|good.*")
_BAD = re.compile(r"(bad|uncertain|invalid|false|no\b|schlecht|error|fault|fail|doubt|question|suspect|stale).*")
_CLASSIC_TROUBLES = (*range(4, 33, 4), 64, 68, 80, 84, 88)  # such as 24, a failure of communication


@dataclass(frozen=True)
class LongColumns:
    tag: Column
    value: Column
    quality: Column | None
    unit: Column | None


def find_long_columns(table: Table) -> LongColumns | None:
    tag, value = _named(table, _TAG), _named(table, _VALUE)
    if tag is None or value is None or (all(map(is_value, tag.sample())) and "id" not in tag.heading.key):
        return None
    return LongColumns(tag, value, _named(table, _QUALITY), _named(table, "unit units engunits uom einheit"))


def is_marker(tags: pl.Series) -> Flags:
    """WinCC's rows such as $RT_OFF$ and $RT_COUNT$ are about the archive itself."""
    return tags.str.contains(r"^\$.*\$$").fill_null(value=True).to_numpy()


def split_by_tag(columns: LongColumns, heading: Heading) -> list[tuple[Heading, pl.Series]]:
    """Each tag's heading and rows."""
    keys = {"tag": columns.tag.cells, "unit": columns.unit.cells if columns.unit else None}
    groups = pl.DataFrame(keys).with_row_index().group_by("tag", "unit", maintain_order=True).agg("index")
    if len(groups) > MOST_COLUMNS:
        raise InputError(f"'{columns.tag.heading.name}' has more than {MOST_COLUMNS} tags. Export fewer.")
    return [
        (replace(own := read_heading(tag, unit or ""), unit=own.unit or heading.unit), rows)
        for tag, unit, rows in zip(groups["tag"], groups["unit"], groups["index"], strict=True)
    ]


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
    qualities = [quality for _, quality in pairs]
    codes = {code for quality in qualities for code in _codes(quality).unique()}
    for value, quality in pairs:
        checked = without_bad_values(value, quality, table, source, codes)
        table = replace(table, columns=tuple(checked if other is value else other for other in table.columns))
    return table.without(*qualities)


def _codes(quality: Column) -> pl.Series:
    return quality.cells.fill_null("").str.to_lowercase()


def _named(table: Table, names: str) -> Column | None:
    by_key = {column.heading.key: column for column in reversed(table.columns)}
    return next((by_key[name] for name in names.split() if name in by_key), None)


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
    if not numbers or any(128 <= number < 256 for number in numbers.values()):
        return [code for code, number in numbers.items() if number & 0x80]
    return None


def _number(code: str) -> int | None:
    if re.fullmatch("0x[0-9a-f]{1,8}", code):
        return int(code, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0+)?", code)
    return int(whole[1]) % 2**32 if whole else None
