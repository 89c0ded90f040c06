"""Each sensor's last reading at every frame. Sensors may report at any spacing, together or not."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Rows
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.invariant.memory import NEVER, Memory
from opcua_softsensor.times import HOUR


@dataclass(frozen=True)
class Moments(Rows):
    """One row for each moment, with a column for each sensor."""

    times: Floats
    held: Floats
    read_at: Floats

    @classmethod
    def now(cls, memory: Memory) -> "Moments":
        return cls(memory.time, memory.held[None], memory.read_at[None])

    @classmethod
    def through(cls, memory: Memory, frames: Frames) -> "Moments":
        """The memory's own moment, and then the end of each frame."""
        times = frames.times.astype(float)
        source = np.where(np.isfinite(frames.measurements), np.arange(1, len(times) + 1)[:, None], 0)
        latest = np.maximum.accumulate(np.vstack([np.zeros_like(source[0]), source])), np.arange(len(memory.held))
        return cls(
            np.concatenate([memory.time, times]),
            np.vstack([memory.held, frames.measurements])[latest],
            np.vstack([memory.read_at, times[:, None] - frames.ages])[latest],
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
