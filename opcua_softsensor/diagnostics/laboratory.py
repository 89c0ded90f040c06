"""A replay against its laboratory results, beside what naive rules would have said."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.diagnostics.consistency import Consistency, assess
from opcua_softsensor.engine.cycles import Quality, Segment
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.times import cycle_end


class _Result(NamedTuple):
    taken: int
    received: int
    number: int
    value: float


@dataclass(frozen=True)
class LaboratoryScore:
    """Root-mean-square errors of what could have been said when each sample was taken, all over the same results."""

    name: str
    unit: str
    count: int
    error: float
    bias: float  # the estimate minus the result
    holding: float  # the last result received; before any, the first estimate
    extrapolating: float  # the line through the last two
    alone: float  # the model without corrections; NaN if it was not run
    inside: int  # results within the bounds, widened by the laboratory's noise
    judged: int  # results that were received before the log's end, and so were compared with the bounds
    consistency: Consistency | None  # of those; None from an estimator that states no variance


class PriorEstimates:
    """A replay's estimates at the times of these samples, none of which knows its own sample."""

    def __init__(self, replay: Replay, notes: Sequence[Note]) -> None:
        design = replay.design
        self.first: Floats | None = None
        self.estimates: dict[int, Floats] = {}  # by note
        self._columns = {estimate.name: index for index, estimate in enumerate(design.estimator.estimates)}
        self._cycle = design.cycle
        self._samples = sorted((note for note in notes if isinstance(note.entry, Sample)), key=lambda note: -note.taken)
        self._taken = {note.number: note.taken for note in replay.case.notes}
        self._before = np.full(len(self._columns), np.nan)

    def add(self, segment: Segment) -> None:
        times, values = segment.outcomes.times, sound(segment, segment.outcomes.results.value)
        if self.first is None and (known := np.isfinite(values).all(axis=1)).any():
            self.first = values[known.argmax()]
        entered = {cycle_end(self._taken[number], self._cycle) for number in segment.comparisons}
        while self._samples and self._samples[-1].taken <= times[-1]:
            note = self._samples.pop()
            row = int(times.searchsorted(note.taken))
            # A row shows the results and events of its own cycle, so then the row before is the last without them.
            found = values[row] if times[row] not in entered else values[row - 1] if row else self._before
            self.estimates[note.number] = found = found.copy()
            for comparison in segment.comparisons.get(note.number, ()):
                if np.isfinite(values[row]).all():
                    found[self._columns[comparison.name]] = comparison.predicted
        self._before = values[-1]


def sound(segment: Segment, values: Floats) -> Floats:
    """NaN in the rows that are Bad."""
    return np.where((segment.outcomes.quality == Quality.LOST)[:, None], np.nan, values)


def laboratory_scores(
    replay: Replay, seen: PriorEstimates, alone: PriorEstimates | None = None
) -> Iterator[LaboratoryScore]:
    for column, quantity in enumerate(replay.design.estimator.estimates):
        results = _results(replay.case.notes, quantity.name)
        scored = [note for note in results if np.isfinite(seen.estimates[note.number][column])]
        if not scored or seen.first is None:
            continue
        measured = np.array([note.value for note in scored])
        errors = np.array([seen.estimates[note.number][column] for note in scored]) - measured
        naive = np.array([_naive(results, note.taken, seen.first[column]) for note in scored])
        unaided = np.array([alone.estimates[note.number][column] if alone else math.nan for note in scored])
        compared = [
            found for note in scored for found in replay.comparisons.get(note.number, ()) if found.name == quantity.name
        ]
        scores = np.array([(found.measured - found.predicted) / found.sd for found in compared if found.sd > 0])
        yield LaboratoryScore(
            quantity.name,
            quantity.unit,
            len(scored),
            error=_rms(errors),
            bias=float(errors.mean()),
            holding=_rms(naive[:, 0] - measured),
            extrapolating=_rms(np.clip(naive[:, 1], quantity.minimum, quantity.maximum) - measured),
            alone=_rms(unaided - measured),
            inside=sum(found.lower <= found.measured <= found.upper for found in compared),
            judged=len(compared),
            consistency=assess(scores, laboratory=True) if len(scores) else None,
        )


def _results(notes: Sequence[Note], name: str) -> list[_Result]:
    return sorted(
        _Result(note.taken, note.received, note.number, note.entry.values[name])
        for note in notes
        if isinstance(note.entry, Sample) and name in note.entry.values
    )


def _naive(results: Sequence[_Result], time: int, start: float) -> tuple[float, float]:
    """Holding, and extrapolating, the results that had been received by this time."""
    earlier = (results[index] for index in reversed(range(bisect_left(results, (time,)))))
    known = (result for result in earlier if result.received <= time)
    if (last := next(known, None)) is None:
        return start, start
    before = next((result for result in known if result.taken < last.taken), None)
    slope = 0.0 if before is None else (last.value - before.value) / (last.taken - before.taken)
    return last.value, last.value + slope * (time - last.taken)


def _rms(errors: Floats) -> float:
    return math.hypot(*errors) / math.sqrt(len(errors))
