"""One file, read: its blocks, each column under a name of its own, and what was understood."""

from dataclasses import dataclass, replace
from pathlib import Path

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading, read_unit
from opcua_softsensor.logs.cells.table import MICROSECONDS, Block
from opcua_softsensor.logs.formats import read_file
from opcua_softsensor.logs.labels import find_label, label_of, without_label
from opcua_softsensor.logs.log import plain, spell_some
from opcua_softsensor.logs.signals.repeated_names import with_distinct_names
from opcua_softsensor.logs.source import Hints, Source
from opcua_softsensor.times import DAY, spell_duration

_LONGEST_SHIFT = 50 * 366 * DAY


@dataclass(frozen=True)
class LogFile:
    source: Source
    blocks: tuple[Block, ...]

    @property
    def elapsed(self) -> bool:
        return self.blocks[0].elapsed

    @property
    def notes(self) -> list[str]:
        return [f"{self.source.path}: {note}" for note in self.source.notes]


def read_log_file(
    path: Path, settings: LogSettings, hints: Hints, is_samples: bool = False, reactor: str | None = None
) -> LogFile:
    source = Source(Path(path), settings.for_file(path), hints, is_samples, reactor)
    try:
        blocks = with_distinct_names([block for block in read_file(source) if len(block.times)], source)
        blocks = _shifted(_with_stated_units(_selected(blocks, source), source), source)
        if not blocks or not (is_samples or any(signal.has_values for block in blocks for signal in block.signals)):
            raise InputError(" ".join(["it has no valid numbers beside its times.", *source.notes[:3]]))
        if len({block.elapsed for block in blocks}) > 1:
            raise InputError("some of its columns have dates and others elapsed time. Save them as separate files.")
    except InputError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{path}{separator}{error}") from None
    return LogFile(source, tuple(blocks))


def _selected(blocks: list[Block], source: Source) -> list[Block]:
    """A label that is the only one picked of its kind leaves the names."""
    wanted, labels = source.settings.select, dict(source.labels)
    picks = {sentence: {find_label(own, rivals) for own in wanted} - {None} for sentence, rivals in labels.items()}
    if wanted and labels and not any(picks.values()):
        known = spell_some([label for rivals in labels.values() for label in rivals])
        source.note(f"it has none of the labels in logs.select, but: {known}.")
    for sentence, rivals in labels.items():
        if picks[sentence]:
            blocks = _picked(blocks, rivals, [label for label in rivals if label in picks[sentence]])
            source.labels[sentence] = tuple(label for label in rivals if label in picks[sentence])
        if len(picks[sentence]) == 1:
            del source.labels[sentence]
    return blocks


def _picked(blocks: list[Block], rivals: tuple[str, ...], picked: list[str]) -> list[Block]:
    def change(heading: Heading) -> Heading | None:
        label = label_of(heading, rivals)
        if label is None:
            return heading
        return None if label not in picked else heading if len(picked) > 1 else without_label(heading, label)

    return [block for block in (block.with_headings(change) for block in blocks) if block.signals]


def _with_stated_units(blocks: list[Block], source: Source) -> list[Block]:
    stated = {plain(name): unit for name, unit in source.settings.units.items()}

    def change(heading: Heading) -> Heading:
        name = next((own for own in map(plain, (heading.name, *heading.aliases)) if own in stated), None)
        if name is None:
            return heading
        unit = read_unit(stated[name])
        if heading.unit not in (None, unit):
            source.note(f"'{heading.name}' is taken to be in {unit or 'no unit'}, not in {heading.unit} (logs.units).")
        return replace(heading, unit=unit)

    return [block.with_headings(change) for block in blocks] if stated else blocks


def _shifted(blocks: list[Block], source: Source) -> list[Block]:
    """By the clock's offset, and from the end of a period to its middle."""
    offset = source.settings.clock_offset or 0
    period = 0 if source.is_samples else source.settings.averaged_over or 0
    if abs(offset) + period > _LONGEST_SHIFT:
        raise InputError("logs.clock_offset or logs.averaged_over is longer than 50 years. Correct it.")
    if offset:
        source.note(
            f"its times are moved {spell_duration(abs(offset))} {'on' if offset > 0 else 'back'} (logs.clock_offset)."
        )
    if period:
        source.note(f"its values are means of the {spell_duration(period)} before their times (logs.averaged_over).")
    shift = (offset - period // 2) * MICROSECONDS
    if not shift:
        return blocks
    return [
        replace(own, times=own.times + shift, received={row: time + shift for row, time in own.received.items()})
        for own in blocks
    ]
