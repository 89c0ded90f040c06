"""What offline work starts from: one reactor with its logs, and its samples file as notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.column_units import doubt_about_unit, is_misread
from opcua_softsensor.engine.recording import Recording, record
from opcua_softsensor.engine.schedule import Note, RefusalError, check_entry, check_time
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.logs.log import Log, Series, plain
from opcua_softsensor.logs.own_samples import own_samples
from opcua_softsensor.logs.samples import SampleRow, Samples
from opcua_softsensor.modelling.quantities import Quantity

_Columns = dict[str, tuple[str, units.Conversion]]


@dataclass(frozen=True)
class Case:
    recording: Recording
    notes: tuple[Note, ...] = ()
    remarks: tuple[str, ...] = ()


def case_of(
    configuration: Configuration, log: Log, samples: Samples | None, delay: int = 0, reactor: str | None = None
) -> Case:
    design = configuration.design(reactor)
    with configuration.blaming(f"reactors.{design.name}", only_keys=True):
        recording = record(design, log)
        if samples is None:
            return Case(recording, (), (*recording.remarks, *_unused_results(recording)))
        notes, remarks = notes_of(samples, recording, delay)
    if not any(len(own.times) for own in recording.readings[len(design.inputs) :]):
        recording = _extended(recording, notes)
    if late := sum(note.taken > recording.last_cycle for note in notes):
        remarks.append(f"{samples.file}: {late} row(s) skipped, as they were taken after the end of the log.")
    notes = [note for note in notes if note.taken <= recording.last_cycle]
    if unseen := sum(note.received > recording.last_cycle for note in notes):
        remarks.append(
            f"{samples.file}: {unseen} row(s) arrive after the last cycle, so only smoothing would use them."
        )
    return Case(recording, tuple(notes), (*recording.remarks, *remarks))


def with_optional_inputs(log: Log, design: Design) -> Log:
    """An input that the model can do without, and that this log lacks, is lost throughout.

    Not so if the log has no signal at all, or a column of nearly that name: those are mistakes, and are refused.
    """
    logged = [signal for signal in design.signals if signal.constant is None]
    others = [plain(one.name) for one in log.series if all(plain(one.name) != plain(s.column) for s in logged)]
    lacking = tuple(
        Series(signal.column, None, np.empty(0, np.int64), np.empty(0))
        for signal in logged
        if signal.drops_out and not log.has(signal.column)
        if not any(plain(signal.column) in name for name in others)
        and not get_close_matches(plain(signal.column), others)
    )
    return replace(log, series=(*log.series, *lacking)) if len(lacking) < len(logged) else log


def _unused_results(recording: Recording) -> list[str]:
    """A samples file that is given as one more log would be ignored without a word."""
    design = recording.design
    signals = {plain(name) for signal in design.signals for name in (signal.name, signal.column)}
    columns = [design.lab_column(one.name) for one in design.estimator.laboratory if plain(one.name) not in signals]
    return [
        f"the column '{column}' is not used. If it holds laboratory results, give its file after `samples`."
        for column in columns
        if plain(column) not in signals and recording.log.has(column)
    ]


def _extended(recording: Recording, notes: Sequence[Note]) -> Recording:
    """A log of inputs alone may end long before the run does. They hold, so the run goes on from sample to sample.

    It stops at a gap longer than the horizon, where a mistyped year would otherwise cost millions of cycles.
    """
    for taken in sorted(note.taken for note in notes):
        if taken - recording.last_cycle <= recording.design.settings.horizon:
            recording = recording.extended(taken)
    return recording


def notes_of(samples: Samples, recording: Recording, delay: int) -> tuple[list[Note], list[str]]:
    """The notes, and remarks on what was left out. `delay` applies to a result with no time of receipt."""
    design, path = recording.design, samples.file
    wanted = [design.lab_column(one.name) for one in (*design.estimator.laboratory, *design.estimator.events)]
    samples = own_samples(samples, wanted, design.name, design.label)
    results = _columns(samples, design, design.estimator.laboratory)
    events = _columns(samples, design, tuple(e for e in design.estimator.events if e.name not in results))
    if not results and not events and samples.rows:
        names = ", ".join(quantity.name for quantity in design.estimator.laboratory)
        raise InputError(
            f"{path} has no column for any of: {names}. Its columns are: {', '.join(samples.units)}. "
            f'Name one under [reactors.{design.name}.lab.NAME] with column = "...".'
        )
    used = {column for column, _ in (*results.values(), *events.values())}
    remarks = [*samples.notes, *_doubts_about_units(samples, design, results)]
    if unused := [column for column in samples.units if column not in used]:
        remarks.append(f"{path}: columns not used: {', '.join(unused)}.")
    for name, settings in design.settings.lab.items():
        if settings.column and samples.rows and name not in results:
            remarks.append(f"{path}: there is no column '{settings.column}', so it gives no result for {name}.")
    notes: list[Note] = []
    for row in samples.rows:
        if row.taken <= recording.start:
            remarks.append(f"{path}, line {row.line}: skipped, as it was taken at or before the start of the log.")
            continue
        entries, refusals = _possible(design, list(_entries(row, results, events)))
        remarks += [f"{path}, line {row.line}: refused: {refusal}" for refusal in refusals]
        if not entries and not refusals:
            remarks.append(f"{path}, line {row.line}: skipped, as it has no result.")
        for entry in entries:
            received = row.taken + delay * isinstance(entry, Sample) if row.received is None else row.received
            try:
                check_time(row.taken, received, recording.start, design.settings.horizon)
                notes.append(Note(len(notes) + 1, entry, row.taken, max(received, row.taken)))
            except RefusalError as error:
                remarks.append(f"{path}, line {row.line}: refused on its receipt: {error}")
    return notes, remarks


def _columns(samples: Samples, design: Design, quantities: tuple[Quantity, ...]) -> _Columns:
    columns = {}
    for quantity in quantities:
        settings = design.settings.lab.get(quantity.name)
        wanted, unit = design.lab_column(quantity.name), settings and settings.unit
        with blame(f"lab.{quantity.name}"):
            required = settings and settings.column and samples.rows and not any(map(samples.column, _named(design)))
            if (column := samples.find(wanted) if required else samples.column(wanted)) is None:
                continue
            stated = samples.units[column]
            if stated and unit and is_misread(stated, unit):
                stated = None
            if stated and unit and units.conversion(stated, unit) != units.Conversion():
                raise InputError(
                    f"'{column}' in {samples.file} is in {stated}, but unit says {unit}. Correct one, or if the "
                    "file's is wrong, replace it with logs.units."
                )
            columns[quantity.name] = column, units.conversion(stated or unit or quantity.unit, quantity.unit)
    return columns


def _doubts_about_units(samples: Samples, design: Design, results: _Columns) -> Iterator[str]:
    for quantity in (one for one in design.estimator.laboratory if one.name in results):
        column, settings = results[quantity.name][0], design.settings.lab.get(quantity.name)
        stated, unit = samples.units[column], settings and settings.unit
        if stated and unit and is_misread(stated, unit):
            yield f"{samples.file}: the column '{column}' is taken to be in {unit}, not in '{stated}'."
        elif not stated and not unit:
            values = np.array([row.values[column] for row in samples.rows if column in row.values])
            yield from (f"{samples.file}: {doubt}" for doubt in doubt_about_unit(column, values, quantity))


def _named(design: Design) -> list[str]:
    """A file may lack some of the configured columns, but one that lacks them all is the wrong file."""
    return [
        *(settings.column or name for name, settings in design.settings.lab.items()),
        *(e.name for e in design.estimator.events),
    ]


def _entries(row: SampleRow, results: _Columns, events: _Columns) -> Iterator[Sample | Jump]:
    for columns in (results, events):
        for name, (column, conversion) in columns.items():
            if column in row.values:
                value = conversion.apply(row.values[column])
                yield Sample({name: value}) if columns is results else Jump(name, value)


def _possible(design: Design, entries: list[Sample | Jump]) -> tuple[list[Sample | Jump], list[str]]:
    """One row's possible results as one sample, then its events. One wrong cell does not cost the others."""
    values: dict[str, float] = {}
    jumps: list[Sample | Jump] = []
    refusals = []
    for entry in entries:
        try:
            check_entry(design.estimator, entry)
        except RefusalError as error:
            refusals.append(str(error))
            continue
        if isinstance(entry, Sample):
            values.update(entry.values)
        else:
            jumps.append(entry)
    return ([Sample(values), *jumps] if values else jumps), refusals
