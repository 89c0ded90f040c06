"""The two things on the page that no journal keeps. Both take bounded memory."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from opcua_softsensor.arrays import Floats, Integers

_CHANGES_KEPT = 600
_EDGES_SHOWN = 60  # more would merge into a block on a phone
_TRUTHS_KEPT = 20_000


class Pulses:
    """A loop's latest changes of demand and pulse."""

    def __init__(self) -> None:
        self._changes: deque[tuple[int, float | None, bool | None]] = deque(maxlen=_CHANGES_KEPT)

    def add(self, time: int, demand: float | None, pulse: bool | None) -> None:
        if self._changes and time < self._changes[-1][0]:
            self._changes.clear()
        if not self._changes or self._changes[-1][1:] != (demand, pulse):
            self._changes.append((time, demand, pulse))

    def latest(self, start: int, now: int) -> tuple[Integers, Floats, Floats]:
        """Times, demands and pulses up to now, from `start` or from as far back as single pulses can be seen."""
        rows = np.array([*self._changes, (now, *self._changes[-1][1:])], float)
        edges = np.flatnonzero(np.abs(np.diff(rows[:, 2])) > 0)
        first = edges[-_EDGES_SHOWN] if len(edges) > _EDGES_SHOWN else 0
        rows = rows[max(first, int(rows[:, 0].searchsorted(start, "right")) - 1) :]
        return np.maximum(rows[:, 0].astype(np.int64), start), rows[:, 1], rows[:, 2]


class Truth:
    """What a simulated plant really held. When it is full, the older half loses every other row."""

    def __init__(self, names: Sequence[str], rows: int = _TRUTHS_KEPT) -> None:
        self._names = names
        self._rows = np.empty((rows, 1 + len(names)))
        self._count = 0

    def add(self, time: int, values: Mapping[str, float]) -> None:
        if self._count == len(self._rows):
            half = self._count // 2
            kept = np.vstack([self._rows[:half:2], self._rows[half:]])
            self._count = len(kept)
            self._rows[: self._count] = kept
        self._rows[self._count] = [time, *(values.get(name, np.nan) for name in self._names)]
        self._count += 1

    def at(self, times: Integers) -> Floats:
        """A row for each time and a column for each name; NaN where it is not known."""
        if not self._count:
            return np.full((len(times), len(self._names)), np.nan)
        known, *columns = self._rows[: self._count].T
        return np.column_stack([np.interp(times, known, column, np.nan, np.nan) for column in columns])
