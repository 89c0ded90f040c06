"""What is to be predicted: readings and laboratory results, in one flat table that no candidate can change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Integers, Rows
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.fitting.dataset import Dataset, LoggedRun

_NOISE_IN_SPANS = 0.005  # for an estimator that states none


@dataclass(frozen=True)
class Method:
    """`ahead` is None to simulate with no correction, 0 for the estimator's innovations, or cycles to forecast."""

    ahead: int | None
    stride: int = 1  # forecasts start at every so many cycles
    coarse: bool = False
    whole: bool = False  # including what is held out


@dataclass(frozen=True)
class Subject:
    """A probe, or a quantity that the laboratory measures."""

    name: str
    unit: str
    laboratory: bool

    @property
    def label(self) -> str:
        return f"lab.{self.name}" if self.laboratory else self.name


@dataclass(frozen=True)
class Observations(Rows):
    """In the order of run, subject and time."""

    run: Integers
    subject: Integers  # the probes come first, in the design's order
    row: Integers  # of the run's cycles
    note: Integers  # the number of a laboratory result's note
    time: Integers
    measured: Floats  # in the unit that the log has
    earlier: Floats  # what "no change" predicts: the value when the prediction was made, or NaN
    noise: Floats  # a laboratory result's configured variance; 0 for a reading
    held_out: Flags


def subjects_of(dataset: Dataset, design: Design) -> tuple[Subject, ...]:
    names = {name for run in dataset.runs for n in run.notes if isinstance(n.entry, Sample) for name in n.entry.values}
    probes = []
    for probe, own in zip(design.probes, zip(*(run.probe_units for run in dataset.runs), strict=True), strict=True):
        if len({(conversion, power) for _, conversion, power in own}) > 1:
            raise InputError(f"the runs give {probe.name} in different units. Convert their logs to one.")
        probes.append(Subject(probe.name, own[0][0], False))
    return (*probes, *(Subject(q.name, q.unit, True) for q in design.estimator.laboratory if q.name in names))


def observations_of(dataset: Dataset, design: Design, method: Method) -> Observations:
    subjects = subjects_of(dataset, design)
    nothing = _part(0, dataset.runs[0], 0, np.empty(0, np.int64), np.empty(0), np.empty(0))
    parts = [part for index, run in enumerate(dataset.runs) for part in _parts(index, run, design, subjects, method)]
    found = Observations.join([nothing, *parts])
    return found if method.whole else found[~found.held_out]


def _parts(
    index: int, run: LoggedRun, design: Design, subjects: tuple[Subject, ...], method: Method
) -> Iterator[Observations]:
    cycles = run.cycles
    for column, subject in enumerate(subjects):
        if subject.laboratory:
            notes = [n for n in run.notes if isinstance(n.entry, Sample) and subject.name in n.entry.values]
            measured = np.array([n.entry.values[subject.name] for n in notes if isinstance(n.entry, Sample)], float)
            rows = np.array([run.row_of(note.taken) for note in notes], np.int64)
            part = _part(index, run, column, rows, measured, _last_received(notes, measured))
            part.note[:], part.noise[:] = [note.number for note in notes], _laboratory_noise(design, subject, measured)
            yield part
        else:
            lead = method.ahead or 0
            rows = np.arange(lead, len(cycles), method.stride if lead else 1)
            rows = rows[~np.isnan(cycles.readings[rows, column])]
            earlier = np.append(np.nan, cycles.values[:, len(design.inputs) + column])[rows + 1 - max(lead, 1)]
            yield _part(index, run, column, rows, cycles.readings[rows, column], earlier)


def _part(index: int, run: LoggedRun, subject: int, rows: Integers, measured: Floats, earlier: Floats) -> Observations:
    runs, subjects, notes = (np.full(len(rows), number, np.int64) for number in (index, subject, 0))
    times, noise = run.cycles.times[rows], np.zeros(len(rows))
    return Observations(runs, subjects, rows, notes, times, measured, earlier, noise, rows >= run.fitted)


def _last_received(notes: Sequence[Note], measured: Floats) -> Floats:
    """For each result, the newest of the others that was known when its sample was taken."""
    received = np.array([note.received for note in notes])
    known = (np.flatnonzero(received[:index] <= note.taken) for index, note in enumerate(notes))
    return np.array([measured[earlier[-1]] if len(earlier) else np.nan for earlier in known])


def _laboratory_noise(design: Design, subject: Subject, measured: Floats) -> Floats:
    span = next(quantity.span for quantity in design.estimator.laboratory if quantity.name == subject.name)
    absolute = design.tuning.get(f"lab_R.{subject.name}", (_NOISE_IN_SPANS * (span[1] - span[0])) ** 2)
    relative = design.tuning.get(f"lab_relative_noise.{subject.name}", 0)
    return np.asarray((absolute**0.5 + relative * np.abs(measured)) ** 2)
