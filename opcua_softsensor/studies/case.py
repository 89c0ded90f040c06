"""What an offline study works on: one reactor with its logs and laboratory results."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.logs.log import plain
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.samples import read_samples
from opcua_softsensor.runtime.recording import Recording, record
from opcua_softsensor.runtime.schedule import Note
from opcua_softsensor.studies.samples import notes_of


@dataclass(frozen=True)
class Case:
    recording: Recording
    notes: tuple[Note, ...] = ()
    remarks: tuple[str, ...] = ()


def load_case(
    configuration: Configuration,
    logs: Sequence[Path],
    samples: Path | None = None,
    delay: int = 0,
    reactor: str | None = None,
) -> Case:
    design, settings = configuration.design(reactor), configuration.settings.logs
    log = read_logs(logs, settings)
    with configuration.blaming(f"reactors.{design.name}", only_keys=True):
        recording = record(design, log)
        if samples is None:
            return Case(recording, (), (*recording.remarks, *_unused_results(recording)))
        notes, remarks = notes_of(read_samples(samples, settings, log), recording, delay)
    if not any(len(own.times) for own in recording.readings[len(design.inputs) :]):
        recording = _extended(recording, notes)
    if late := sum(note.taken > recording.last_cycle for note in notes):
        remarks.append(f"{samples}: {late} row(s) skipped, as they were taken after the end of the log.")
    notes = [note for note in notes if note.taken <= recording.last_cycle]
    if unseen := sum(note.received > recording.last_cycle for note in notes):
        remarks.append(f"{samples}: {unseen} row(s) arrive after the last cycle, so only smoothing would use them.")
    return Case(recording, tuple(notes), (*recording.remarks, *remarks))


def _unused_results(recording: Recording) -> list[str]:
    """A samples file that is given as one more log would be ignored without a word."""
    design = recording.design
    signals = {plain(name) for signal in design.signals for name in (signal.name, signal.column)}
    columns = [design.lab_column(one.name) for one in design.estimator.laboratory if plain(one.name) not in signals]
    return [
        f"the column '{column}' is not used. If it holds laboratory results, give its file after --samples."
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
