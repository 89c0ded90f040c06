"""One reactor's results from a sheet that may hold several reactors', with replicate columns as rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading, is_replicate
from opcua_softsensor.logs.labels import for_reactor, refuse_unpicked
from opcua_softsensor.logs.log import plain
from opcua_softsensor.logs.samples import SampleRow, Samples
from opcua_softsensor.logs.signals.turns import are_close

_MEAN = re.compile(r"(?:mean|average|avg)(?: ?(?:±|\+/?-) ?\w+)?|(?:±|\+/?-) ?\w+ ?mean")


def own_samples(samples: Samples, wanted: Sequence[str], reactor: str, label: str) -> Samples:
    """`wanted` are the columns that will be asked for. `label` is what files call the reactor."""
    samples = _without_other_reactors(samples, wanted, label)
    for name in dict.fromkeys(wanted):
        refuse_unpicked(name, _headings(samples), samples.labels, reactor, least=1)
        samples = _with_replicates(_with_doubts_noted(samples, name), name)
    return samples


def _headings(samples: Samples) -> list[Heading]:
    return [Heading(name, unit, tuple(samples.aliases.get(name, ()))) for name, unit in samples.units.items()]


def _without_other_reactors(samples: Samples, wanted: Sequence[str], label: str) -> Samples:
    old = _headings(samples)
    new, others = for_reactor(old, samples.labels, label)
    if new == old:
        return samples
    asked = set(map(plain, wanted))
    kept = {
        one.name: other
        for one, other in zip(old, new, strict=True)
        if other.name not in others or plain(other.name) in asked
    }
    # Its own column goes before one of that name without a label.
    own = {heading.name for name, heading in kept.items() if heading.name != name}
    kept = {name: heading for name, heading in kept.items() if heading.name != name or name not in own}
    rows = [
        replace(
            row,
            values={kept[name].name: value for name, value in row.values.items() if name in kept},
            texts={kept[name].name: text for name, text in row.texts.items() if name in kept},
        )
        for row in samples.rows
    ]
    return replace(
        samples,
        rows=tuple(row for row in rows if row.values or row.texts),
        units={heading.name: heading.unit for heading in kept.values()},
        aliases={heading.name: heading.aliases for heading in kept.values()},
        notes=(*samples.notes, f"{samples.file}: only the results of '{label}' are used."),
    )


def _with_doubts_noted(samples: Samples, name: str) -> Samples:
    """Rows of one time count as replicates, though nothing may say that they are another reactor's."""
    column = next((own for own in samples.units if plain(own) == plain(name)), name)
    rows = [row for row in samples.rows if column in row.values]
    pairs = [(one, other) for one, other in pairwise(rows) if one.taken == other.taken]
    early, late = (np.array([pair[side].values[column] for pair in pairs]) for side in (0, 1))
    if are_close(early, late):
        return samples
    note = (
        f"{samples.file}: rows of one time, such as lines {pairs[0][0].line} and {pairs[0][1].line}, differ more in "
        f"'{column}' than replicates do, and all count. If they are from several reactors, add a column for that."
    )
    return replace(samples, notes=(*samples.notes, note))


def _with_replicates(samples: Samples, name: str) -> Samples:
    """Columns such as "biomass/A", "biomass 2" or "biomass rep 3" all count as "biomass"."""
    columns, are_named = _replicate_columns(samples, name)
    if len(columns) < 2:
        return _with_mean(samples, name)
    units = {samples.units[column] for column in columns} - {None}
    values = [np.array([row.values.get(column, np.nan) for row in samples.rows]) for column in columns]
    listed = ", ".join(f"'{column}'" for column in columns)
    if len(units) > 1 or not (are_named or all(are_close(values[0], other) for other in values[1:])):
        if plain(columns[0]) == plain(name):  # it has a name, and the nameless ones beside it are something else
            return samples
        raise InputError(
            f"{samples.file}: {listed} differ too much to be replicates of '{name}', and may be from several "
            "vessels. Give one of them as the `column` in the reactor's lab table, or write 'rep' into their names."
        )
    others = {column: unit for column, unit in samples.units.items() if column not in columns}
    return replace(
        samples,
        rows=tuple(own for row in samples.rows for own in _rows_of_replicates(row, columns, name)),
        units={name: next(iter(units), None), **others},
        notes=(*samples.notes, f"{samples.file}: {listed} are taken as replicates of '{name}', and each counts."),
    )


def _replicate_columns(samples: Samples, name: str) -> tuple[list[str], bool]:
    """The columns, and whether their names say outright that they are replicates."""
    columns = list(samples.units)
    if own := next((column for column in columns if plain(column) == plain(name)), None):
        # A heading that is merged over several columns names only the first.
        spanned = [own]
        for column in columns[columns.index(own) + 1 :]:
            if not re.fullmatch(r"column \d+", column) or not any(column in row.values for row in samples.rows):
                break
            spanned.append(column)
        return spanned, False
    found = {column: suffix for column in columns if (suffix := _suffix(column, name)) and is_replicate(suffix)}
    return list(found), all(len(suffix) > 3 for suffix in found.values())


def _with_mean(samples: Samples, name: str) -> Samples:
    """A column "biomass mean" serves where there is no "biomass"."""
    means = [column for column in samples.units if _MEAN.fullmatch(_suffix(column, name))]
    means += [column for column in samples.units if plain(column) in (f"mean {plain(name)}", f"{plain(name)} ± sd")]
    if len(means) != 1:
        return samples
    return replace(samples, aliases={**samples.aliases, means[0]: (*samples.aliases.get(means[0], ()), name)})


def _suffix(column: str, name: str) -> str:
    """What follows the name. "OD6" is no replicate of "OD", so something must set it off."""
    found = re.fullmatch(rf"{re.escape(plain(name))}[ /.#(-]+([^()]+)\)?", plain(column))
    return (found[1].upper() if set(found[1]) == {"i"} else found[1]) if found else ""


def _rows_of_replicates(row: SampleRow, columns: list[str], name: str) -> Iterator[SampleRow]:
    """The row's other results, and its events, go with the first replicate."""
    values = [row.values[column] for column in columns if column in row.values]
    others = {column: value for column, value in row.values.items() if column not in columns}
    yield replace(row, values={**others, name: values[0]} if values else others)
    for value in values[1:]:
        yield replace(row, values={name: value}, texts={})
