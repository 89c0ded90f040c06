"""Numbers from text cells: decimal marks, missing values, and units typed beside them."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import LONGEST_TIME, looks_like_time
from opcua_softsensor.logs.cells.table import Column, NumberColumn, Table
from opcua_softsensor.logs.source import Source, count, quote, spell_lines
from opcua_softsensor.unit_spelling import canonical

MISSING = [
    "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "#nv", "#n/d", "#n/b", "<na>", "null", "none", "nd", "n.d.",
    "-", "--", "---", "----", "?", "\u2013", "\u2014", ".",
]  # fmt: skip
_SWITCHES = {
    **dict.fromkeys(("true", "on", "wahr", "verdadero", "vrai", "yes", "open"), 1.0),
    **dict.fromkeys(("false", "off", "falsch", "falso", "faux", "no", "closed"), 0.0),
}
_WITH_UNIT = r"^([-+]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?) ?([^0-9.,:].*|1/.*)?$"
_DEVIATION = r"([0-9]) ?(?:(?:±|\+/?-) ?[0-9.,]+(?:[eE][-+]?[0-9]+)?(?: ?%$)?|\(±? ?[0-9.,]+\))"
_OTHER = {".": ",", ",": "."}
_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,' \xa0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?(?: ?[%°].{0,4}| \S{1,12})?")


def is_value(cell: str) -> bool:
    """Whether it looks like a number or a time, as a name or a remark does not."""
    return len(cell) < LONGEST_TIME and (bool(_NUMBER.fullmatch(cell)) or looks_like_time(cell))


def _thousands(mark: str) -> str:
    """A number whose one mark may as well group thousands."""
    return rf"^[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}(?: ?[^0-9.,eE].*)?$"


def _grouped(mark: str) -> str:
    """A number that proves `mark` to be its decimal mark by grouping thousands with the other one."""
    group = f"[{_OTHER[mark]}][0-9]{{3}}"
    return rf"^[-+]?[1-9][0-9]{{0,2}}(?:(?:{group})+[{mark}][0-9]+|(?:{group}){{2,}})$"


class NumberReader:
    """Reads the columns of one table. Where a column leaves its decimal mark in doubt, the others settle it."""

    def __init__(self, table: Table, source: Source) -> None:
        self._table = table
        self._source = source

    def read(self, column: Column, report: bool = True) -> NumberColumn:
        column = self._without_deviations(column)
        cells, numbers = self._cast(column)
        values = numbers.to_numpy(writable=True)
        rows = np.flatnonzero(~np.isfinite(values) & cells.is_not_null().to_numpy())
        heading = column.heading
        if len(rows):
            rows = rows[~cells.gather(rows).str.to_lowercase().is_in(MISSING).to_numpy()]
        if len(rows):
            values[rows], unit = _second_try(cells.gather(rows), heading.unit, alone=not np.isfinite(values).any())
            heading = replace(heading, unit=unit)
        values[np.isinf(values) | np.isin(values, self._source.settings.missing)] = np.nan
        texts = rows if self._source.is_samples else rows[:0]
        rows = rows[np.isnan(values[rows])]
        is_text = len(rows) > 0 and not np.isfinite(values).any()
        if report and len(rows) and not (is_text and self._source.is_samples):
            self._report(column, rows, is_text)
        bad = column.bad
        if len(rows):  # such as "I/O Timeout", which historians write in place of a number
            bad = np.zeros(len(values), bool) if bad is None else bad.copy()
            bad[rows] = True
        return NumberColumn(
            heading, values, dict(zip(texts.tolist(), column.cells.gather(texts), strict=True)), is_text, bad
        )

    def for_lines(self, lines: Integers) -> "NumberReader":
        """For columns that hold only these lines. The whole table still shows the decimal mark."""
        reader = NumberReader(replace(self._table, lines=lines), self._source)
        reader._marks_shown, reader._may_have_decimal_commas = self._marks_shown, self._may_have_decimal_commas
        return reader

    def _without_deviations(self, column: Column) -> Column:
        if not column.cells.head(5000).str.contains(_DEVIATION).any():
            return column
        self._source.note(f"'{column.heading.name}' has means with their deviations, and the means are used.")
        return replace(column, cells=column.cells.str.replace(_DEVIATION, "${1}"))

    def _report(self, column: Column, rows: Integers, is_text: bool) -> None:
        name, example = column.heading.name, quote(column.cells[int(rows[0])])
        if is_text:
            self._source.note(
                f"'{name}' holds no numbers, only text such as {example} on line {self._table.lines[rows[0]]}."
            )
        else:
            lines = spell_lines(self._table.lines[rows])
            self._source.note(f"'{name}' has {count(len(rows), 'unreadable cell')}, such as {example}: {lines}.")

    def _cast(self, column: Column) -> tuple[pl.Series, pl.Series]:
        """The cells with decimal points, and their numbers. Most columns show their mark in their first rows."""
        cells, head = column.cells, column.cells.head(100)
        if _shows(head, ",") and not cells.str.contains(".", literal=True).any():
            self._source.facts["Decimal mark"] = "comma"
            cells = cells.str.replace(",", ".", literal=True)
            return cells, cells.cast(pl.Float64, strict=False)
        numbers = cells.cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count() and _shows(head, "."):
            return cells, numbers
        mended = self._with_points(column)
        return mended, numbers if mended is cells else mended.cast(pl.Float64, strict=False)

    def _with_points(self, column: Column) -> pl.Series:
        """The cells with a decimal point and no grouping."""
        cells = column.cells
        has_commas = cells.str.contains(",", literal=True).any()
        if not has_commas and not self._may_have_decimal_commas:
            return cells
        for mark in ".,":
            if cells.str.contains(_grouped(mark)).any() and not _shows(cells, _OTHER[mark]):
                return self._ungrouped(cells, mark)
        shown = {mark for mark in ".," if _shows(cells, mark)}
        for mark in {".", ","} - shown:
            doubtful = cells.str.contains(_thousands(mark)).fill_null(value=False)
            if doubtful.any() and self._mark_of_doubtful(column, doubtful.arg_max() or 0, mark, shown) != mark:
                return self._ungrouped(cells, _OTHER[mark])
        if has_commas and ("," in shown or cells.str.contains(_thousands(",")).any()):
            self._source.facts["Decimal mark"] = "comma"
        return cells.str.replace(",", ".", literal=True) if has_commas else cells

    def _ungrouped(self, cells: pl.Series, mark: str) -> pl.Series:
        is_grouped = cells.str.contains(f"{_grouped(mark)}|{_thousands(_OTHER[mark])}").fill_null(value=False)
        cells = cells.str.replace_all(_OTHER[mark], "", literal=True).zip_with(is_grouped, cells)
        return cells.str.replace(",", ".", literal=True)

    def _mark_of_doubtful(self, column: Column, row: int, mark: str, shown: set[str]) -> str:
        """The decimal mark of a column in which every `mark` stands before three digits, as in 1,234."""
        others, stated = shown or self._marks_shown, self._source.settings.decimal
        if others == {mark}:
            return mark
        if stated:
            return stated
        if not others and (mark == "." or self._table.delimiter == ";"):
            if mark == ",":
                self._source.note("commas are read as decimal marks, as is usual between semicolons (logs.decimal).")
            return mark
        raise InputError(
            f"line {self._table.lines[row]}: {quote(column.cells[row])} in '{column.heading.name}' is ambiguous: "
            f"'{mark}' may be the decimal mark or may group thousands. {remedy('decimal', '.', ',')}"
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        return {mark for mark in ".," if any(_shows(column.cells, mark) for column in self._table.columns)}

    @cached_property
    def _may_have_decimal_commas(self) -> bool:
        columns = self._table.columns
        return self._source.settings.decimal == "," or any(_shows(column.cells, ",") for column in columns)


def _shows(cells: pl.Series, mark: str) -> bool:
    """Whether some cell can only be read with this decimal mark."""
    if not cells.str.contains(mark, literal=True).any():
        return False
    decimal = rf"^[-+]?[0-9]*[{mark}][0-9]+(?:[eE][-+]?[0-9]+)?(?: ?[\p{{L}}%°].*)?$"
    for part in (cells.head(100), cells):
        if (part.str.contains(decimal) & ~part.str.contains(_thousands(mark))).any():
            return True
    return False


def _second_try(cells: pl.Series, unit: str | None, alone: bool) -> tuple[Floats, str | None]:
    """Cells that are not plain numbers. `alone` says that the column has no others, so they may give it its unit."""
    cells = cells.str.normalize("NFKC").str.replace_all("[\u2212\u2013]", "-").str.strip_prefix("'")
    cells = cells.str.replace_all(r"([0-9])[ '\u2019]([0-9]{3})\b", "${1}${2}")
    number, suffixes = cells.str.extract_groups(_WITH_UNIT).struct.unnest().get_columns()
    values = number.cast(pl.Float64, strict=False).to_numpy(writable=True)
    written = suffixes.drop_nulls().unique(maintain_order=True).head(20).to_list()
    if unit is None and alone and written and suffixes.null_count() == number.null_count():
        unit = canonical(written[0])
    understood = suffixes.is_null().to_numpy(writable=True)
    for suffix in written:
        if unit and (conversion := _conversion(canonical(suffix) or suffix, unit)):
            rows = suffixes.eq_missing(suffix).to_numpy()
            values[rows], understood[rows] = conversion.apply(values[rows]), True
    switches = cells.str.to_lowercase().replace_strict(_SWITCHES, default=None, return_dtype=pl.Float64).to_numpy()
    values = np.where(understood, values, np.nan)
    # Among measured numbers, or throughout under a unit, "off" says that the probe was off, not that it read zero.
    is_measured = canonical(unit or "") not in (None, "1") and not (switches == 1).any()
    is_switch = alone and not np.isfinite(values).any() and not is_measured
    return switches if is_switch else values, unit


def _conversion(written: str, unit: str) -> units.Conversion | None:
    if written == unit:
        return units.Conversion()
    if canonical(written) and canonical(unit) and units.convertible(written, unit):
        return units.conversion(written, unit)
    return None
