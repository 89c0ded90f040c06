"""What a filter with full uncertainty has learnt: for users to see, and to take into another batch or configuration."""

import zlib
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Learnt
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.doubts import DOUBT
from opcua_softsensor.modelling.quantities import ErrorState
from opcua_softsensor.modelling.system import System

ERRORS = "errors"  # in a belief's memory: a number for the name of each error state, by which it is known again

_FRESH = 0.5  # the share of its first variance that a constant regains in a new batch
_UNVOUCHED = 0.15  # the share of a living state that is in doubt where its band has counted no error of the model


def error_numbers(system: System) -> Floats:
    return np.array([zlib.crc32(error.name.encode()) for error in system.process.errors], float)


def learnt(system: System, belief: Belief, tuning: Tuning, leading: Floats) -> tuple[Learnt, ...]:
    """`leading` is the gradient of the estimate whose variance is shared out. A share is a squared correlation."""
    with_leading = belief.covariance @ leading
    variance, found = float(leading @ with_leading), []
    for error in system.process.errors:
        index, sd = system.slices[error.name].start, tuning[f"{DOUBT}.{error.doubt.name}"]
        own = max(float(belief.covariance[index, index]), 0)
        share = min(float(with_leading[index]) ** 2 / (own * variance), 1) if own * variance > 0 else 0.0
        found.append(Learnt(error.doubt, sd * float(belief.mean[index]), sd * own**0.5, share))
    return tuple(found)


def adopted(system: System, belief: Belief) -> Belief:
    """A belief that was made with other doubts, or with none. Those that it lacks start anew, as does its shadow."""
    old, new = belief.memory.get(ERRORS, np.empty(0)).tolist(), error_numbers(system).tolist()
    plain = system.size - len(new)
    pairs = [(plain + index, plain + old.index(number)) for index, number in enumerate(new) if number in old]
    to, source = np.array([*((index, index) for index in range(plain)), *pairs]).T
    mean, covariance = np.zeros(system.size), np.eye(system.size)
    mean[to], covariance[np.ix_(to, to)] = belief.mean[source], belief.covariance[np.ix_(source, source)]
    for state in system.process.states if new and not old and belief.time is not None else ():
        if state.living:
            entries = system.slices[state.name]
            covariance[entries, entries] += _UNVOUCHED**2 * np.outer(mean[entries], mean[entries]) * state.correlation
    memory = {key: value for key, value in belief.memory.items() if key not in (ERRORS, "shadow", "surprise")}
    return replace(belief, mean=mean, covariance=covariance, memory=memory | ({ERRORS: np.array(new)} if new else {}))


def carried_over(system: System, start: Belief, earlier: Belief) -> Belief:
    """`start`, with the errors of constants and the adapted parameters where the earlier batch left them.

    Half of what was learnt is kept: their covariance is the mean of what it was and what it is at a clean start.
    """
    lasting = (
        state.doubt.is_lasting if isinstance(state, ErrorState) else state.adapted for state in system.process.states
    )
    kept = np.flatnonzero(system.per_entry(lasting))
    if earlier.time is None or not np.isfinite(earlier.mean).all():
        return start
    mean, covariance, block = start.mean.copy(), start.covariance.copy(), np.ix_(kept, kept)
    covariance[kept], covariance[:, kept] = 0, 0
    mean[kept], covariance[block] = (
        earlier.mean[kept],
        _FRESH * start.covariance[block] + (1 - _FRESH) * earlier.covariance[block],
    )
    return replace(start, mean=mean, covariance=covariance)
