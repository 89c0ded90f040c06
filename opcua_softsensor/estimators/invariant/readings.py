"""Each sensor's last reading at every frame. Sensors may report at any spacing, together or not."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Rows
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.invariant.gate import Excursion, Screening
from opcua_softsensor.estimators.invariant.memory import NEVER, Memory
from opcua_softsensor.times import HOUR


@dataclass(frozen=True)
class Moments(Rows):
    """One row for each moment, with a column for each sensor."""

    times: Floats
    held: Floats
    read_at: Floats
    departures: Floats  # of later readings that are set aside

    @classmethod
    def now(cls, memory: Memory) -> "Moments":
        return cls(memory.time, memory.held[None], memory.read_at[None], memory.departures[None])

    @classmethod
    def through(cls, memory: Memory, frames: Frames, screening: Screening) -> "Moments":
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
class Lines:
    """Straight lines from one reading to the next, with a column for each sensor. All is 0 where there is none."""

    falls: Floats
    intervals: Floats  # hours
    ages: Floats  # hours since each ended
    dismissed: Floats  # how far from it a rejected reading lay

    @classmethod
    def between(cls, starts: Moments, ends: Moments, renewed: Flags) -> "Lines":
        """One row for each frame."""
        columns = (starts.held - ends.held, (ends.read_at - starts.read_at) / HOUR, ends.ages, 0.0)
        return cls(*(np.where(renewed, column, 0) for column in columns))

    @classmethod
    def of_excursion(cls, excursion: Excursion, starts: Moments, ends: Moments, most_dismissed: float) -> "Lines":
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
