"""A name of its own for each column of a file."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from opcua_softsensor.logs.cells.headers import Heading, is_replicate, renamed
from opcua_softsensor.logs.cells.table import Block, NumberColumn
from opcua_softsensor.logs.labels import labelled
from opcua_softsensor.logs.source import Source

_MEASURED = ("value", "pv", "actual", "mean", "average", "avg")  # what the bare name means
_OTHER_ROLES = ("setpoint", "output", "mode", "sp", "sd", "std", "stdev")

_OfOneName = list[tuple[int, NumberColumn]]  # each with its block's place


def with_distinct_names(blocks: list[Block], source: Source) -> list[Block]:
    """Columns of one name are told apart by roles, titles or else numbers. The bare name picks none by chance."""
    # Blocks that start on different lines follow each other, and one name in them is one signal.
    by_name: dict[tuple[str, int], _OfOneName] = defaultdict(list)
    for index, block in enumerate(blocks):
        for signal in block.signals:
            by_name[signal.heading.name, block.first_line or int(block.lines[0])].append((index, signal))
    titles: dict[str, None] = {}
    headings: dict[int, Heading] = {}
    for (name, _), alike in by_name.items():
        headings.update(_named(name, alike, blocks, titles, source))
    if titles:
        source.labels[f"{source.path}: its columns have headings that tell them apart."] = tuple(titles)

    def final(signal: NumberColumn) -> NumberColumn:
        own = headings[id(signal)]
        if own.above in titles:
            own = replace(own, aliases=(*own.aliases, f"{own.above}/{signal.heading.name}"))
        return replace(signal, heading=own)

    return [replace(own, signals=tuple(final(one) for one in own.signals if id(one) in headings)) for own in blocks]


def _named(
    name: str, alike: _OfOneName, blocks: list[Block], titles: dict[str, None], source: Source
) -> dict[int, Heading]:
    """The new heading of each signal that stays, by its identity."""
    distinct = _distinct(alike, blocks)
    numbers = {id(own): f"{name} #{number}" for number, own in enumerate(distinct, 1) if len(distinct) > 1}
    signals = [signal for _, signal in alike]
    has_above = len({own.heading.above for own in signals} - {""}) > 1
    has_below = len({own.heading.below for own in signals}) > 1 or signals[0].heading.below.lower() in _OTHER_ROLES
    marks = {(own.heading.above * has_above, own.heading.below * has_below) for own in signals}
    if len(marks) < len(signals):
        if numbers:
            source.note(f"the name '{name}' is repeated, so these columns are '{name} #1' to '{name} #{len(numbers)}'.")
        return {id(own): renamed(own.heading, numbers[id(own)]) if numbers else own.heading for own in distinct}
    has_measured = any(own.heading.below.lower() in _MEASURED for own in signals)
    headings = {}
    for signal in signals:
        own = signal.heading
        role, title = own.below, own.above
        if role and has_below:
            is_meant = role.lower() in _MEASURED or not has_measured
            aliases = (name, *own.aliases) if is_meant else [old for old in own.aliases if not old.startswith(name)]
            own = replace(own, name=f"{name}/{role}", aliases=tuple(aliases))
            if not is_replicate(role) and role.lower() not in _MEASURED + _OTHER_ROLES:
                titles[role] = None
        elif role:
            own = replace(own, aliases=(*own.aliases, f"{name}/{role}"))
        if title and has_above:
            own, titles[title] = labelled(own, [title]), None
        elif title:
            own = replace(own, aliases=(*own.aliases, f"{title}/{name}"))
        headings[id(signal)] = replace(own, aliases=(*own.aliases, *filter(None, [numbers.get(id(signal))])))
    return headings


def _distinct(alike: _OfOneName, blocks: list[Block]) -> list[NumberColumn]:
    """Without copies and empty columns."""
    kept: _OfOneName = []
    for index, signal in alike:
        if not any(_is_copy(signal, own) and np.array_equal(blocks[index].times, blocks[at].times) for at, own in kept):
            kept.append((index, signal))
    return [signal for _, signal in kept if signal.has_values or signal.is_text] or [kept[0][1]]


def _is_copy(signal: NumberColumn, other: NumberColumn) -> bool:
    is_alike = signal.heading.unit == other.heading.unit and signal.texts == other.texts
    return is_alike and np.array_equal(signal.values, other.values, equal_nan=True)
