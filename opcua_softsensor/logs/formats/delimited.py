"""Delimited text, including the dialects of Campbell loggers, Sartorius MFCS and BlueSens."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Integers, first
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import looks_like_time
from opcua_softsensor.logs.cells.headers import Heading, read_heading
from opcua_softsensor.logs.cells.numbers import is_value
from opcua_softsensor.logs.cells.table import MOST_COLUMNS, Table
from opcua_softsensor.logs.formats import fields
from opcua_softsensor.logs.formats.grid import assemble
from opcua_softsensor.logs.formats.layout import ROWS_TO_LOOK_AT, Layout, Row, find_layout
from opcua_softsensor.logs.formats.sections import Grid, find_tables
from opcua_softsensor.logs.source import Source, count, spell_lines

_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "spaces"}
_LONGEST_PREAMBLE = 50_000  # lines


def read_delimited(utf8: bytes, source: Source) -> list[Table]:
    if re.match(rb"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*\{)", utf8[:100]):
        raise InputError("it is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    lines = fields.split_lines(utf8)
    filled = lines.str.contains(r"\S").arg_true()
    skipped = _preamble(lines, filled, source)
    sample = _sample(lines, filled.slice(skipped))
    if not sample:
        raise InputError("it is empty. Export it again.")
    delimiter = source.settings.delimiter or _find_delimiter(sample)
    source.facts["Delimiter"] = _NAMES.get(delimiter, delimiter)
    if delimiter == " ":
        lines, delimiter = _spaces_to_tabs(lines, sample), "\t"
    lines = fields.mend_quotes(lines, delimiter)
    separator = f"\\x{ord(delimiter):02x}"
    is_row = lines.str.contains(f'[^\\s"{separator}]').to_numpy(writable=True)
    is_row[: filled[skipped]] = False
    has_number = lines.str.contains(f'(?:^|{separator})[" ]*[-+]?[.,]?[0-9]').to_numpy()

    def rows(numbers: Integers) -> list[Row]:
        texts = lines.gather(numbers - 1)
        found = [Row(int(line), fields.split_one(text, delimiter)) for line, text in zip(numbers, texts, strict=True)]
        fields.check_size(0, max((len(row.cells) for row in found), default=0))
        return [row for row in found if row.filled]

    def table(numbers: Integers, layout: Layout, source: Source) -> Table:
        if not len(numbers):
            raise InputError("it has no rows of data.")
        if source.is_samples and len(blank := np.flatnonzero(~is_row[numbers[0] : numbers[-1]]) + numbers[0] + 1):
            source.note(f"{count(len(blank), 'empty row')} skipped: {spell_lines(blank)}.")
        is_closed = utf8.endswith(b"\n") or numbers[-1] < len(lines)
        return _table(lines.gather(numbers - 1), numbers, delimiter, layout, source, is_closed)

    grid = Grid(np.flatnonzero(is_row) + 1, np.flatnonzero(is_row & ~has_number) + 1, rows, _layout, table)
    return find_tables(grid, source)


def _sample(lines: pl.Series, filled: pl.Series) -> list[str]:
    return lines.gather(filled.head(ROWS_TO_LOOK_AT)).str.slice(0, 200_000).to_list()


def _preamble(lines: pl.Series, filled: pl.Series, source: Source) -> int:
    """How many filled lines to pass over, where the table starts too far down to be among the first rows."""
    if len(filled) <= ROWS_TO_LOOK_AT // 2:
        return 0
    if stated := source.settings.header_line:
        return max(0, min(int((filled < stated).sum()), len(filled)) - ROWS_TO_LOOK_AT // 2)
    top = lines.gather(filled.head(_LONGEST_PREAMBLE))
    # Rows of data have two numbers that a delimiter sets off, and most of them have as many fields as the next.
    is_data = top.str.contains(r'(?:^|[\t;,|])[" ]*[-+]?[0-9].*[\t;,|][" ]*[-+]?[0-9]').to_numpy()
    # A table may have begun with rows that have only their times.
    is_timed = top.head(ROWS_TO_LOOK_AT).str.contains(r'^[" ]*[0-9]|[\t;,|][" ]*[0-9]|[0-9]:[0-9]').to_numpy()
    if is_timed[ROWS_TO_LOOK_AT // 2 :].mean() > 0.8 or not is_data.any():
        return 0
    if top.head(ROWS_TO_LOOK_AT).str.contains(r'^"?\[[^\]]*\]"?[\t;,]*$').sum() > 1 and is_data[:ROWS_TO_LOOK_AT].any():
        return 0
    sizes = top.str.count_matches(r"[\t;|]" if top.filter(is_data).str.contains(r"[\t;|]").mean() else ",").to_numpy()
    usual = np.bincount(sizes[is_data], weights=sizes[is_data]).argmax()
    start = first(is_data & (sizes == usual))
    return start - 20 if start > ROWS_TO_LOOK_AT // 2 else 0


def _find_delimiter(sample: list[str]) -> str:
    """The one that leaves most of the text as whole numbers and times."""
    if declared := re.fullmatch(r'"?sep=([\t -!#-~])"?[,;\s]*', sample[0], re.IGNORECASE):
        return declared[1]
    body = sample[len(sample) // 2 :][-30:]

    def merit(delimiter: str, lines: list[str]) -> int:
        rows = [fields.split_one(line, delimiter)[:200] for line in lines]
        return sum(len(cell) + 1 for row in rows if sum(map(bool, row)) > 1 for cell in row if is_value(cell))

    merits = {delimiter: merit(delimiter, body) for delimiter in "\t;|,"}
    if not any(merits.values()) and all(is_value(line.strip('\t;|," ')) for line in body):  # only times down there
        merits = {delimiter: merit(delimiter, sample) for delimiter in merits}
    best = max(merits, key=lambda delimiter: merits[delimiter])
    # In rows that are mostly empty a decimal comma scores higher, but no header has it.
    headers = [line for line in sample if re.match(r"\W*[^\W\d]", line)]
    named = [own for own in merits if merits[own] and any(own in line for line in headers)]
    if best == "," and named:
        best = max(named, key=lambda delimiter: merits[delimiter])
    if merits[best] and any(best in line and re.search(r"[^\W\d]", line) for line in sample):
        return best
    spaced = [line.split() for line in body]
    if sum(len(row) > 1 and all(map(is_value, row)) for row in spaced) > len(spaced) / 2:
        return " " if not merits[best] or not any(re.search(r"[\t;|]|,\S*,|\.\d*,", line) for line in body) else best
    return best if merits[best] else max("\t;,", key=sample[-1].count)


def _spaces_to_tabs(lines: pl.Series, sample: list[str]) -> pl.Series:
    lines = lines.str.strip_chars().str.replace_all(r"\s+", "\t").str.replace_all(r"\t([\[(])", " ${1}")
    if not any(re.search(r"(?i)\bdate\s+time\b", line) for line in sample):
        lines = lines.str.replace(r"([0-9][-/.][0-9]+[-/.][0-9]+)\t([0-9]{1,2}:)", "${1} ${2}")
    return lines.str.replace(r"\t([AP]M)\b", " ${1}")


def _layout(head: list[Row], source: Source) -> Layout:
    if len(head) > 1 and head[0].cells[0] == "TOA5":
        source.facts["Format"] = "Campbell TOA5"
        if len(head) < 5:
            raise InputError("there are no rows of data below the header.")
        units = [*head[2].cells, *[""] * len(head[1].cells)]
        return Layout(tuple(map(read_heading, head[1].cells, units)), head[1].cells, head[4].line, head[1].line)
    layout = find_layout(head, source)
    keys = [heading.key for heading in layout.headings]
    if "pdattime" in keys:
        source.facts["Format"] = "Sartorius MFCS export"
    elif keys == ["date", "time", "concentration", "pressure"]:
        source.facts["Format"] = "BlueSens"
        if max(head[-1].filled) == 4 or any(max(row.filled, default=0) == 4 for row in head[-10:]):
            # Its rows have a field before the pressure that its header leaves out.
            return replace(layout, headings=(*layout.headings[:3], Heading(""), layout.headings[3]))
    return layout


def _table(body: pl.Series, lines: Integers, delimiter: str, layout: Layout, source: Source, is_closed: bool) -> Table:
    sizes = fields.count_fields(body, delimiter)
    named = max(len(layout.headings), min(len(layout.header), int(sizes.max())))
    too_long = sizes > named
    mostly_long = too_long.mean() > 0.5
    width = min(int(np.quantile(sizes, 0.9, method="higher")), MOST_COLUMNS) if mostly_long else named
    columns = fields.split_fields(body, delimiter, max(width, named) + int(too_long.any()))
    if not is_closed and len(sizes) > 2 and sizes[-1] < sizes[:-1].min() and not body[-1].endswith(delimiter):
        source.note(f"line {lines[-1]} is cut short, so its last cell is skipped.")
        last = min(int(sizes[-1]), len(columns)) - 1
        columns[last] = columns[last].clone().scatter(len(lines) - 1, None)
    if mostly_long:
        if _has_unnamed_tail(columns, named, layout, delimiter):
            source.note(
                f"the rows have more fields than the header's {named}. The names are taken to be those of the first "
                "fields, and the others are named by their number."
            )
            named = width
        else:
            columns = _without_surplus(columns, named, lines[first(too_long)], delimiter, source)
    elif too_long.any():
        keep = ~too_long | _in_line(columns, named, too_long, delimiter)
        for rows, fate in ((too_long & keep, "the surplus is ignored"), (~keep, "skipped, as the cells seem shifted")):
            if rows.any():
                source.note(
                    f"{count(rows.sum(), 'row')} with more cells than the header ({fate}): {spell_lines(lines[rows])}."
                )
        columns, lines = [column.filter(pl.Series(keep)) for column in columns], lines[keep]
    return replace(assemble(columns[:named], lines, layout, source), delimiter=delimiter)


def _has_unnamed_tail(columns: list[pl.Series], named: int, layout: Layout, delimiter: str) -> bool:
    """Whether the surplus is numbers at the rows' end, with no sign that the fields have shifted under the names."""
    heads = [column.drop_nulls().head(50) for column in columns]
    if (
        named < 2
        or not all(map(len, heads[:named]))
        or not any(is_value(cell) for own in heads[named:] for cell in own)
    ):
        return False
    if delimiter == "," and not any(own.str.contains(r"^[-+]?[0-9]*\.[0-9]+$").any() for own in heads):
        return False  # the numbers may have been cut at their decimal commas
    is_time = [bool(len(own)) and looks_like_time(own[0]) for own in heads]
    says_time = [own.time_likeness() > 0 for own in layout.headings] + [False] * len(heads)
    counts_rows = heads[0].to_list() == [str(row + 1) for row in range(len(heads[0]))]  # as R writes, without a name
    return not counts_rows and all(says for has, says in zip(is_time, says_time, strict=False) if has)


def _without_surplus(
    columns: list[pl.Series], named: int, line: int, delimiter: str, source: Source
) -> list[pl.Series]:
    """Where most rows are longer than the header, no name is sure unless the surplus is plainly remarks."""
    filled = [column for column in columns if column.null_count() < len(column)]
    if len(filled) == named:
        source.note("the rows have empty fields that the header lacks, which are ignored.")
        return filled
    if not any(is_value(cell) for column in columns[named:] for cell in column.drop_nulls().head(50)):
        source.note("the rows end with text that has no name in the header, which is ignored.")
        return columns
    advice = "If the numbers have decimal commas, save it with semicolons between the fields. " * (delimiter == ",")
    raise InputError(
        f"line {line} and most others have more fields than the header's {named}, so the names cannot be matched to "
        f"the columns. {advice}Give every column a name."
    )


def _in_line(columns: list[pl.Series], named: int, too_long: Flags, delimiter: str) -> Flags:
    """Which rows have every number near its column's range, so that the surplus must be at their end."""
    fits = np.ones(len(too_long), dtype=bool)
    for column, following in pairwise(columns[: named + 1]):
        values = column.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
        usual = values[~too_long & (np.abs(values) < 1e150)]
        if len(usual):
            is_empty = column.str.contains("(?i)^(#?n/?a|nan)$").fill_null(value=True).to_numpy()
            margin = max(np.ptp(usual), 0.1 * np.abs(usual).max())
            fits &= ((values >= usual.min() - margin) & (values <= usual.max() + margin)) | is_empty
        if len(usual) and delimiter == "," and np.mean(usual % 1 != 0) > 0.5:  # 8,3 typed for 8.3
            is_cut = column.str.contains("^-?[0-9]+$") & following.str.contains("^[0-9]+$")
            fits &= ~is_cut.fill_null(value=False).to_numpy()
    last, surplus = (column.str.contains(r"^[-+.]?[0-9]") for column in columns[named - 1 : named + 1])
    ends_in_a_remark: Flags = (last & ~surplus).fill_null(value=False).to_numpy()
    return fits | ends_in_a_remark
