"""Fewer rows for a plot, without losing a spike or a bad moment."""

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.engine.cycles import History

ROWS = 1600  # in a plot


class Buckets:
    """Rows grouped by time. Each group becomes two rows, at its first and last time, which span all that it held."""

    def __init__(self, times: Integers, width: int) -> None:
        self._firsts = np.flatnonzero(np.diff(times // width, prepend=times[0] // width - 1))
        self._lasts = np.append(self._firsts[1:], len(times)) - 1
        self.times: Integers = np.column_stack([times[self._firsts], times[self._lasts]]).ravel()

    def extremes(self, values: Floats) -> Floats:
        """The least and the greatest, in the order of the group's own trend."""
        least, greatest = np.fmin.reduceat(values, self._firsts), np.fmax.reduceat(values, self._firsts)
        falling = values[self._firsts] > values[self._lasts]
        pairs = np.stack([np.where(falling, greatest, least), np.where(falling, least, greatest)], axis=1)
        return pairs.reshape(len(self.times), values.shape[1])

    def least(self, values: Floats) -> Floats:
        return np.fmin.reduceat(values, self._firsts).repeat(2, axis=0)

    def greatest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values, self._firsts).repeat(2, axis=0)

    def worst(self, grades: Integers) -> Integers:
        return np.maximum.reduceat(grades, self._firsts).repeat(2, axis=0)

    def history(self, history: History) -> History:
        # Of the states of health, 1 is the gravest and 0 the mildest.
        gravity = self.worst(-history.health % 5)
        return History(
            times=self.times,
            value=self.extremes(history.value),
            sd=self.greatest(history.sd),
            lower=self.least(history.lower),
            upper=self.greatest(history.upper),
            quality=self.worst(history.quality),
            health=-gravity % 5,
            signals=self.extremes(history.signals),
            signal_quality=self.worst(history.signal_quality),
            predicted=self.extremes(history.predicted),
            innovations=self.extremes(history.innovations),
            scores=self.extremes(history.scores),
        )


def bucket_width(span: int, cycle: int, rows: int) -> int | None:
    """A whole number of cycles that leaves about so many rows, or None if there are no more than that anyway."""
    return None if span <= rows * cycle else -(-2 * span // (rows * cycle)) * cycle


def thinned(times: Integers, values: Floats, rows: int = ROWS) -> tuple[Integers, Floats]:
    if len(times) <= rows:
        return times, values
    buckets = Buckets(times, 2 * int(times[-1] - times[0]) // rows + 1)
    return buckets.times, buckets.extremes(values)
