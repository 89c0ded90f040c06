"""Each sensor's last reading at every frame, with wild ones set aside. Sensors may report at any spacing.

Without kinetics, all that foretells a reading is the same sensor's last one.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Rows
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.invariant.matrices import StatedBounds
from opcua_softsensor.estimators.invariant.state import NEVER, UNKNOWN, ObserverState
from opcua_softsensor.times import HOUR

# Above 1 / threshold squared, so that one step of a steady ramp opens the gate for the next.
_SCATTER_WEIGHT = 0.05
# A rejected reading counts as this many standard deviations. Excursions in more than one reading of eight then open
# the gate, as they should: they are the process, or else noise that R understates.
_REJECTED_IN_SD = 3.0


@dataclass(frozen=True)
class Excursion:
    """Readings that one sensor had set aside, up to the frame `row` in which it was believed again."""

    row: int
    sensor: int
    times: Floats
    values: Floats


@dataclass(frozen=True)
class Screening:
    rejected: Flags  # frame, sensor
    departures: Floats  # the same: how far the readings that are still set aside lie from the one in use
    excursions: list[Excursion]
    scatter: Floats  # these two as ObserverState keeps them after the last frame
    set_aside: Floats

    def excursions_in(self, rows: slice) -> list[Excursion]:
        """With their rows counted from the first of these."""
        first, last = (bisect_left(self.excursions, row, key=attrgetter("row")) for row in (rows.start, rows.stop))
        return [replace(one, row=one.row - rows.start) for one in self.excursions[first:last]]


def screen(memory: ObserverState, frames: Frames, stated: StatedBounds) -> Screening:
    shape = frames.measurements.shape
    rejected, departures, scatter = np.zeros(shape, bool), np.zeros(shape), memory.scatter.copy()
    excursions, set_aside = [], []
    for sensor, column in enumerate(frames.measurements.T):
        gate, rows = _Gate(memory, sensor, stated), np.flatnonzero(np.isfinite(column))
        times, since = frames.times[rows] - frames.ages[rows, sensor], 0
        for row, time, value in zip(rows.tolist(), times.tolist(), column[rows].tolist(), strict=True):
            if aside := gate.aside:
                departures[since:row, sensor] = gate.departure
            if not gate.admits(time, value):
                rejected[row, sensor] = True
            elif aside:
                excursions.append(Excursion(row, sensor, *np.array(aside, dtype=float).T))
            since = row
        departures[since:, sensor], scatter[sensor] = gate.departure, gate.scatter
        set_aside += [(sensor, *reading) for reading in gate.aside]
    excursions.sort(key=attrgetter("row"))
    return Screening(rejected, departures, excursions, scatter, np.array(set_aside, dtype=float).reshape(-1, 3))


class _Gate:
    """One sensor's. It allows for noise, for the sensor's recent scatter, and for oxygen's own motion."""

    def __init__(self, memory: ObserverState, sensor: int, stated: StatedBounds) -> None:
        self.scatter = float(memory.scatter[sensor])
        self.aside = tuple((time, value) for own, time, value in memory.set_aside.tolist() if own == sensor)
        self._held, self._read_at = float(memory.held[sensor]), float(memory.read_at[sensor])
        self._noise = 2 * float(stated.variances[sensor])  # of a difference between two readings
        self._stated = stated

    @property
    def departure(self) -> float:
        return max((abs(value - self._held) for _, value in self.aside), default=0.0)

    def admits(self, time: float, value: float) -> bool:
        stated, change = self._stated, abs(value - self._held)
        share_of_gap = (time - self._read_at) / HOUR / stated.patience
        if share_of_gap > 1:  # there is nothing to compare with; this also keeps rejections from causing a gap
            self.scatter = UNKNOWN
        elif self.scatter == UNKNOWN:  # nor is a lone reading more credible than the next
            self.scatter = _SCATTER_WEIGHT * change * change
        else:
            sd = math.sqrt(max(self.scatter, self._noise))
            wild = stated.threshold and change > stated.threshold * sd + stated.unseen_change * share_of_gap
            if wild and len(self.aside) < stated.most_rejections:
                self._learn(_REJECTED_IN_SD * sd)
                self.aside += ((time, value),)
                return False
            self._learn(min(change, abs(value - self.aside[-1][1])) if self.aside else change)
        self._held, self._read_at, self.aside = value, time, ()
        return True

    def _learn(self, change: float) -> None:
        self.scatter += _SCATTER_WEIGHT * (change * change - self.scatter)


@dataclass(frozen=True)
class ReadingTimes(Rows):
    """One row for each moment, with a column for each sensor."""

    times: Floats
    held: Floats
    read_at: Floats
    departures: Floats  # of later readings that are set aside

    @classmethod
    def now(cls, memory: ObserverState) -> "ReadingTimes":
        return cls(memory.time, memory.held[None], memory.read_at[None], memory.departures[None])

    @classmethod
    def through(cls, memory: ObserverState, frames: Frames, screening: Screening) -> "ReadingTimes":
        """The memory's own moment, and then the end of each frame."""
        times = frames.times.astype(float)
        used = np.isfinite(frames.measurements) & ~screening.rejected
        source = np.where(used, np.arange(1, len(times) + 1)[:, None], 0)
        latest = np.maximum.accumulate(np.vstack([np.zeros_like(source[0]), source])), np.arange(len(memory.held))
        return cls(
            np.concatenate([memory.time, times]),
            np.vstack([memory.held, frames.measurements])[latest],
            np.vstack([memory.read_at, times[:, None] - frames.ages])[latest],
            np.vstack([memory.departures, screening.departures]),
        )

    @property
    def ages(self) -> Floats:
        """In hours."""
        return (self.times[:, None] - self.read_at) / HOUR

    def live(self, patience: float) -> Flags:
        """The sensors that keep up with the newest reading. If all fall silent together, all stay in use."""
        behind = self.read_at.max(axis=1, keepdims=True) - self.read_at
        live: Flags = (behind <= patience * HOUR) & (self.read_at > NEVER)
        return live


@dataclass(frozen=True)
class Interpolation:
    """Straight lines from one reading to the next, with a column for each sensor. All is 0 where there is none."""

    falls: Floats
    intervals: Floats  # hours
    ages: Floats  # hours since each ended
    dismissed: Floats  # how far from it a rejected reading lay

    @classmethod
    def between(cls, starts: ReadingTimes, ends: ReadingTimes, renewed: Flags) -> "Interpolation":
        """One row for each frame."""
        columns = (starts.held - ends.held, (ends.read_at - starts.read_at) / HOUR, ends.ages, 0.0)
        return cls(*(np.where(renewed, column, 0) for column in columns))

    @classmethod
    def of_excursion(
        cls, excursion: Excursion, starts: ReadingTimes, ends: ReadingTimes, most_dismissed: float
    ) -> "Interpolation":
        """Rejected readings are believed after all as far as they lie between their two neighbours.

        So a real shift counts from when it began, and a spike not at all.
        """
        at = excursion.row, excursion.sensor
        times = np.array([starts.read_at[at], *excursion.times, ends.read_at[at]])
        values = np.array([starts.held[at], *excursion.values, ends.held[at]])
        believed = values.clip(*sorted(values[[0, -1]]))
        excess = np.minimum(abs(values - believed), most_dismissed)
        columns = np.zeros((4, len(times) - 1, starts.held.shape[1]))
        columns[..., excursion.sensor] = (
            -np.diff(believed),
            np.diff(times) / HOUR,
            (ends.times[excursion.row] - times[1:]) / HOUR,
            np.maximum(excess[:-1], excess[1:]),
        )
        return cls(*columns)
