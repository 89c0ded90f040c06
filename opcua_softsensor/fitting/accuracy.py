"""A tuning as it will be used: the estimate published just before each sample, against holding the last result."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Rows
from opcua_softsensor.engine.cycles import Cycles, Quality, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.rewinding import Timeline
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.fitting.dataset import LoggedRun
from opcua_softsensor.fitting.observations import Method, Observations
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.times import cycle_end

ALL, NONE = 1, 0  # which results are entered; any other number is each so many

WORSE = 1.03  # times the error before

_PLAINLY_WORSE, _NOISE_SHARE = 1.1, 0.5
_FEWEST = 5  # results that can overrule a fit
_SPARSE_PER_RUN = 6


@dataclass(frozen=True)
class Published(Rows):
    """A row for each laboratory result. NaN where the estimate was Bad, or its run was not asked for."""

    value: Floats
    lower: Floats
    upper: Floats
    good: Floats  # 1 or 0
    held: Floats  # the last result that had been received; NaN before the first


@dataclass(frozen=True)
class Accuracy:
    """Root-mean-square errors of one quantity, over the results for which an earlier one could have been held."""

    name: str
    unit: str
    count: int
    error: float
    holding: float
    inside: float  # the share within the published band, which leaves out the laboratory's own noise

    @property
    def ratio(self) -> float:
        return self.error / self.holding if self.holding else np.inf


@dataclass(frozen=True)
class Publish:
    """A task for workers. It replays the `runs`, or else all, with `each` so many results entered."""

    each: int = ALL
    runs: Collection[int] | None = None

    def __call__(self, predictor: Predictor, changes: Mapping[str, float]) -> Published:
        results = results_of(predictor)
        columns = np.full((5, len(results)), np.nan)
        names = [estimate.name for estimate in predictor.design.estimator.estimates]
        for index, run, engine, tuning in predictor.runs(changes):
            rows = np.flatnonzero(results.run == index)
            if not len(rows) or (self.runs is not None and index not in self.runs):
                continue
            notes, own = _entered(run.notes, self.each), results[rows]
            subjects = [predictor.subjects[subject].name for subject in own.subject]
            before, column = own.row - 1, np.array([names.index(name) for name in subjects])
            times = run.cycles.times[np.maximum(before, 0)]
            columns[4, rows] = [_held(notes, name, time) for name, time in zip(subjects, times, strict=True)]
            with np.errstate(all="ignore"), suppress(InputError):  # an estimator may refuse a candidate
                for segment in _as_published(engine, run, notes, tuning, int(times.max())):
                    outcomes, place = segment.outcomes, before - run.row_of(int(segment.outcomes.times[0]))
                    here = np.flatnonzero((place >= 0) & (place < len(outcomes.times)))
                    here = here[outcomes.quality[place[here]] != Quality.LOST]
                    for field, name in enumerate(("value", "lower", "upper")):
                        columns[field, rows[here]] = getattr(outcomes.results, name)[place[here], column[here]]
                    columns[3, rows[here]] = outcomes.quality[place[here]] == Quality.GOOD
        return Published(*columns)


def results_of(predictor: Predictor) -> Observations:
    """Every laboratory result, in the order of `Published`."""
    observations = predictor.observations[Method(0, whole=True)]
    return observations[observations.subject >= len(predictor.design.probes)]


def sparse_step(results: Observations) -> int:
    """Each how many results a plant that samples less would have; or ALL if there are too few to thin out."""
    per_run = len(set(zip(results.run, results.note, strict=True))) / max(len(set(results.run)), 1)
    return ALL if per_run < 1.5 * _SPARSE_PER_RUN else max(3, round(per_run / _SPARSE_PER_RUN))


def accuracies(predictor: Predictor, published: Published, among: Flags | None = None) -> list[Accuracy]:
    results, found = results_of(predictor), []
    scored = _scored(results, published, among)
    for index in np.unique(results.subject[scored]):
        rows = scored & (results.subject == index)
        own, measured, subject = published[rows], results.measured[rows], predictor.subjects[index]
        value = shown(own)
        inside = float(np.mean((own.lower <= measured) & (measured <= own.upper)))
        errors = rms(value - measured), rms(own.held - measured)
        found.append(Accuracy(subject.name, subject.unit, len(measured), *errors, inside))
    return found


def harm(predictor: Predictor, before: Published, after: Published, among: Flags | None = None) -> list[str]:
    """The quantities whose error has grown by more than the laboratory's noise and chance explain."""
    results, harmed = results_of(predictor), []
    scored = _scored(results, before, among)
    for index in np.unique(results.subject[scored]):
        rows = scored & (results.subject == index)
        old, new = (shown(one)[rows] - results.measured[rows] for one in (before, after))
        growth = np.minimum(np.abs(new), 1e50) ** 2 - np.minimum(np.abs(old), 1e50) ** 2
        is_sure = growth.mean() > growth.std() / np.sqrt(len(growth)) or rms(new) > _PLAINLY_WORSE * rms(old)
        # With few results, a change that is small beside their own noise says nothing.
        is_seen = growth.mean() > _NOISE_SHARE * results.noise[rows].mean() / np.sqrt(len(growth))
        if rms(new) > WORSE * rms(old) and is_sure and is_seen and len(growth) >= _FEWEST:
            harmed.append(predictor.subjects[index].name)
    return harmed


def shown(published: Published) -> Floats:
    """Where there was no estimate, the user is left with the last result, or else with nothing."""
    return np.where(np.isnan(published.value), np.nan_to_num(published.held), published.value)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.clip(values, -1e100, 1e100) ** 2))) if len(values) else np.nan


def _scored(results: Observations, published: Published, among: Flags | None) -> Flags:
    """Where every result comes too late to be held, the estimate is still judged."""
    scored = np.isfinite(published.held)
    return (scored if scored.any() else results.row > 0) & (True if among is None else among)


def _entered(notes: Sequence[Note], each: int) -> list[Note]:
    samples = [note.number for note in notes if isinstance(note.entry, Sample)]
    withheld = set(samples) - set(samples[::each] if each else ())
    return [note for note in notes if note.number not in withheld]


def _held(notes: Sequence[Note], name: str, time: int) -> float:
    known = (note.entry for note in reversed(notes) if note.received <= time)
    return next((one.values[name] for one in known if isinstance(one, Sample) and name in one.values), np.nan)


def _as_published(engine: Engine, run: LoggedRun, notes: Sequence[Note], tuning: Tuning, end: int) -> Iterator[Segment]:
    """Each cycle once, knowing only the notes that had been received by its time."""
    cycle = engine.design.cycle

    def cycles(after: int, until: int) -> Cycles:
        return run.cycles[run.row_of(after + 1) : run.row_of(until + 1)]

    timeline = Timeline(engine, engine.start(int(run.cycles.times[0]) - cycle, tuning), Schedule((tuning,)), cycles)
    waiting = sorted((note for note in notes if note.received <= end), key=lambda note: note.received)
    while timeline.checkpoint.time < end:
        arrived = [note for note in waiting if note.received <= timeline.checkpoint.time + cycle]
        waiting = waiting[len(arrived) :]
        timeline.enter(*arrived)
        until = cycle_end(waiting[0].received, cycle) - cycle if waiting else end
        yield from (segment for segment, is_rerun in timeline.advance(until, waiting) if not is_rerun)
