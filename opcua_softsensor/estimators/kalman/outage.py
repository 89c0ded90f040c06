"""After a stretch without some input, the filter must doubt what it predicted from that input's last value.

Q knows nothing of that error, so the band would be as narrow after a lost day as before it. The doubt is added when the
inputs return: added earlier, it would let the probes drag the state to make up for the wrong input.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Frames, Results
from opcua_softsensor.estimators.kalman.tuning import starting_covariance
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.system import System
from opcua_softsensor.times import DAY, MINUTE

_LOST = "milliseconds_without_inputs"
# Assumed: after a day, a state is as unknown as at the start of a batch, and at least by this share of its value.
_SHARE_OF_VALUE = 0.2
_NEGLIGIBLE = 5 * MINUTE  # so that a quick restart or reconnection leaves no trace

Run = Callable[[Belief, Frames, Tuning], tuple[Belief, Results]]


@dataclass(frozen=True)
class Outage:
    milliseconds: float

    def added_covariance(self, system: System, mean: Floats, tuning: Tuning) -> Floats:
        """It grows with the square of the time, as the error from a wrong input grows in proportion to it."""
        start = starting_covariance(system, tuning)
        deviations = np.sqrt(np.diag(start))
        wanted = system.per_entry(_SHARE_OF_VALUE * np.abs(mean[entries]).mean() for entries in system.slices.values())
        scalable = (deviations > 0) & (system.per_entry(state.adapted for state in system.process.states) == 0)
        factors = np.maximum(np.divide(wanted, deviations, out=np.ones(len(mean)), where=scalable), 1)
        return np.asarray(min(self.milliseconds / DAY, 1) ** 2 * (start * np.outer(factors, factors)))


def run_through_outages(
    run: Run, system: System, belief: Belief, frames: Frames, tuning: Tuning
) -> tuple[Belief, Results]:
    if not len(frames.times) or not (is_in_outage(belief) or np.count_nonzero(np.isinf(frames.least_inputs))):
        return run(belief, frames, tuning)
    parts = []
    for rows, before, after in _stretches(belief, frames):
        if before > _NEGLIGIBLE and after is None:
            added = Outage(before).added_covariance(system, belief.mean, tuning)
            belief = replace(belief, covariance=belief.covariance + added)
        belief, results = run(belief, frames[rows], tuning)
        if after is not None:
            belief = replace(belief, memory={**belief.memory, _LOST: np.array([after])})
        parts.append(results)
    return belief, Results.join(parts)


def is_in_outage(belief: Belief) -> bool:
    return _LOST in belief.memory


def lengthened(before: Belief, after: Belief) -> Belief:
    """`after`, if an input was lost in the one frame between the two."""
    assert before.time is not None
    assert after.time is not None
    lost = float(before.memory.get(_LOST, (0.0,))[0]) + (after.time - before.time)
    return Belief(after.time, after.mean, after.covariance, {**after.memory, _LOST: np.array([lost])})


def outages(belief: Belief, frames: Frames) -> dict[int, Outage]:
    """Those that end before the frames do, by their last row."""
    return {
        rows.stop - 1: Outage(after)
        for rows, _, after in _stretches(belief, frames)
        if after is not None and after > _NEGLIGIBLE and rows.stop < len(frames)
    }


def _stretches(belief: Belief, frames: Frames) -> Iterator[tuple[slice, float, float | None]]:
    """Rows with or without all inputs, and for how long one was lost before and after them: None if it is back."""
    lost = np.asarray(np.isneginf(frames.least_inputs).any(axis=1))
    before = float(belief.memory.get(_LOST, (0.0,))[0])
    since = int(frames.times[0]) if belief.time is None else belief.time
    for start, end in pairwise([0, *(np.flatnonzero(lost[1:] != lost[:-1]) + 1).tolist(), len(lost)]):
        until = int(frames.times[end - 1])
        after = before + (until - since) if lost[start] else None
        yield slice(start, end), before, after
        before, since = after or 0.0, until
