"""One file, read: its blocks, each column under a name of its own, and what was understood."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.formats import read_file
from opcua_softsensor.logs.headers import renamed
from opcua_softsensor.logs.source import Hints, Source
from opcua_softsensor.logs.table import Block, Signal


@dataclass(frozen=True)
class Recording:
    source: Source
    blocks: tuple[Block, ...]

    @property
    def elapsed(self) -> bool:
        return self.blocks[0].elapsed

    @property
    def notes(self) -> list[str]:
        return [f"{self.source.path}: {note}" for note in self.source.notes]


def read_recording(path: Path, settings: LogSettings, hints: Hints, is_samples: bool = False) -> Recording:
    source = Source(Path(path), settings, hints, is_samples)
    try:
        blocks = _with_distinct_names([block for block in read_file(source) if len(block.times)], source)
        if not blocks or not (is_samples or any(_has_values(signal) for block in blocks for signal in block.signals)):
            raise InputError(" ".join(["it has no valid numbers beside its times.", *source.notes[:3]]))
        if len({block.elapsed for block in blocks}) > 1:
            raise InputError("some of its columns have dates and others elapsed time. Save them as separate files.")
    except InputError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{path}{separator}{error}") from None
    return Recording(source, tuple(blocks))


def _has_values(signal: Signal) -> bool:
    return bool(np.isfinite(signal.values).any())


def _with_distinct_names(blocks: list[Block], source: Source) -> list[Block]:
    """Copies and empty namesakes go. Other namesakes are numbered, so that the bare name picks neither."""
    # Blocks that start on different lines follow each other, and one name in them is one signal.
    namesakes: dict[tuple[str, int], list[tuple[int, Signal]]] = defaultdict(list)
    for index, block in enumerate(blocks):
        for signal in block.signals:
            alike = namesakes[signal.heading.name, int(block.lines[0])]
            if not any(
                _is_copy(signal, other) and np.array_equal(block.times, blocks[at].times) for at, other in alike
            ):
                alike.append((index, signal))
    signals: list[list[Signal]] = [[] for _ in blocks]
    for (name, _), alike in namesakes.items():
        distinct = [(index, signal) for index, signal in alike if _has_values(signal) or signal.is_text] or alike[:1]
        if len(distinct) > 1:
            source.note(
                f"the name '{name}' is repeated, so these columns are '{name} #1' to '{name} #{len(distinct)}'."
            )
        for number, (index, signal) in enumerate(distinct, 1):
            heading = renamed(signal.heading, f"{name} #{number}") if len(distinct) > 1 else signal.heading
            signals[index].append(replace(signal, heading=heading))
    return [replace(block, signals=tuple(own)) for block, own in zip(blocks, signals, strict=True)]


def _is_copy(signal: Signal, other: Signal) -> bool:
    is_alike = signal.heading.unit == other.heading.unit and signal.texts == other.texts
    return is_alike and np.array_equal(signal.values, other.values, equal_nan=True)
