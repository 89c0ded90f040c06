"""After a stretch without some input, the filter must doubt what it predicted from that input's last value.

Q knows nothing of that error, so the band would be as narrow after a lost day as before it. The doubt is added when the
inputs return: added earlier, it would let the probes drag the state to make up for the wrong input.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Frames, Results
from opcua_softsensor.estimators.kalman.noise import starting_covariance
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.models.system import System
from opcua_softsensor.times import DAY, MINUTE

_LOST = "milliseconds_without_inputs"
# Assumed: after a day, a state is as unknown as at the start of a batch, and at least by this share of its value.
_SHARE_OF_VALUE = 0.2
_NEGLIGIBLE = 5 * MINUTE  # so that a quick restart or reconnection leaves no trace

Run = Callable[[Belief, Frames, Tuning], tuple[Belief, Results]]


def run_through_outages(
    run: Run, system: System, belief: Belief, frames: Frames, tuning: Tuning
) -> tuple[Belief, Results]:
    if not len(frames.times) or (_LOST not in belief.memory and not np.count_nonzero(np.isinf(frames.least_inputs))):
        return run(belief, frames, tuning)
    lost = np.asarray(np.isneginf(frames.least_inputs).any(axis=1))
    edges = [0, *(np.flatnonzero(lost[1:] != lost[:-1]) + 1), len(lost)]
    parts = []
    for start, end in pairwise(edges):
        so_far = belief.memory.get(_LOST, np.zeros(1))
        since = frames.times[start] if belief.time is None else belief.time
        if so_far[0] > _NEGLIGIBLE and not lost[start]:
            doubt = min(so_far[0] / DAY, 1) ** 2 * _full_doubt(system, belief.mean, tuning)
            belief = replace(belief, covariance=belief.covariance + doubt)
        belief, results = run(belief, frames[start:end], tuning)
        if lost[start]:
            belief = replace(belief, memory={**belief.memory, _LOST: so_far + (frames.times[end - 1] - since)})
        parts.append(results)
    return belief, Results.join(parts)


def _full_doubt(system: System, mean: Floats, tuning: Tuning) -> Floats:
    start = starting_covariance(system, tuning)
    deviations = np.sqrt(np.diag(start))
    wanted = system.spread(_SHARE_OF_VALUE * np.abs(mean[entries]).mean() for entries in system.slices.values())
    scalable = (deviations > 0) & (system.spread(state.adapted for state in system.process.states) == 0)
    factors = np.maximum(np.divide(wanted, deviations, out=np.ones(len(mean)), where=scalable), 1)
    return np.asarray(start * np.outer(factors, factors))
