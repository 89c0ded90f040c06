"""The estimator over a run's cycles and notes, with no watch on the probes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Belief, Comparison, Estimator, Frames, Results, Sample
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.fitting.dataset import LoggedRun


class Filtered(NamedTuple):
    """`results` have each note entered when it was taken. A comparison knows only what had been received by then."""

    frames: Frames
    results: Results
    comparisons: dict[tuple[int, str], Comparison]  # by note and quantity


class _Stop(NamedTuple):
    """The belief just before a note is entered."""

    note: Note
    row: int
    belief: Belief


def run_filter(engine: Engine, run: LoggedRun, count: int, tuning: Tuning) -> Filtered:
    """Over the first `count` cycles."""
    estimator, cycles = engine.design.estimator, run.cycles[:count]
    frames = engine.frames(cycles, cycles.readings, tuning)
    by_row: dict[int, list[Note]] = {count - 1: []}
    for note in run.notes:
        if (row := run.row_of(note.taken)) < count:
            by_row.setdefault(row, []).append(note)
    belief, parts, done = estimator.start(tuning), [], 0
    stops, compared = [], {}
    for row, notes in sorted(by_row.items()):
        belief, results = estimator.run(belief, frames[done : row + 1], tuning)
        for note in notes:
            stops.append(_Stop(note, row, belief))
            belief, compared[note.number] = _enter(estimator, belief, note, tuning)
        if notes:
            after = estimator.describe(belief, tuning)
            results.value[-1], results.states[-1] = after.value[0], after.states[0]
        parts.append(results)
        done = row + 1
    for stop in _while_waiting(estimator, frames, stops, tuning):
        compared[stop.note.number] = _enter(estimator, stop.belief, stop.note, tuning)[1]
    comparisons = {(number, one.name): one for number, own in compared.items() for one in own}
    return Filtered(frames, Results.join(parts), comparisons)


def _while_waiting(estimator: Estimator, frames: Frames, stops: list[_Stop], tuning: Tuning) -> Iterator[_Stop]:
    """For each sample that was taken while earlier notes were awaited, the belief without those."""
    if all(stop.note.received <= stop.note.taken for stop in stops):
        return
    last_awaited: list[int] = []
    place, belief = 0, stops[0].belief
    for index, stop in enumerate(stops):
        awaited = [earlier for earlier in range(index) if stops[earlier].note.received > stop.note.taken]
        if not awaited or not isinstance(stop.note.entry, Sample):
            continue
        # Unless something has arrived since the last such sample, its belief only needs carrying on.
        if not last_awaited or awaited[: len(last_awaited)] != last_awaited:
            place, belief = awaited[0], stops[awaited[0]].belief
        for passed in range(place, index):
            if passed not in awaited:
                belief = _enter(estimator, belief, stops[passed].note, tuning)[0]
            belief = estimator.run(belief, frames[stops[passed].row + 1 : stops[passed + 1].row + 1], tuning)[0]
        place, last_awaited = index, awaited
        yield stop._replace(belief=belief)


def _enter(estimator: Estimator, belief: Belief, note: Note, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
    with suppress(InputError):  # a candidate may give no finite estimate to compare with
        return estimator.enter(belief, note.entry, tuning)
    return belief, ()
