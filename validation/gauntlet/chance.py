"""What makes one simulated plant differ from the next: its constants, its weather and its probes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from opcua_softsensor.arrays import Floats

STEP = 5 / 60  # h between the rows of a log


@dataclass(frozen=True)
class Campaign:
    """One run of a plant. `start` is what its operator believes of the first state."""

    hours: Floats
    signals: dict[str, Floats]
    truth: dict[str, Floats]
    start: dict[str, float]


class Chance:
    def __init__(self, seed: int | list[int], days: float, has_mishap: bool = False) -> None:
        self.random = np.random.default_rng(seed)
        self.hours = np.arange(round(days * 24 / STEP) + 1) * STEP
        # The share of the culture that is left after each row: a quarter is drawn off once, and nobody says so.
        self.kept = np.ones(len(self.hours))
        self.kept[int(self.random.uniform(0.4, 0.6) * len(self.hours))] = 0.75 if has_mishap else 1

    def off(self, value: float, share: float = 0.12) -> float:
        return value * float(np.exp(self.random.normal(0, share)))

    def wander(self, sd: float, memory: float) -> Floats:
        """Noise that keeps its value for about `memory` hours."""
        kept = np.exp(-STEP / memory)
        kicks = self.random.normal(0, sd * np.sqrt(1 - kept**2), len(self.hours))
        kicks[0] = self.random.normal(0, sd)
        return np.asarray(lfilter([1], [1, -kept], kicks))

    def sun(self, noon: float, day_length: float = 12) -> Floats:
        height = np.maximum(np.cos(np.pi * np.minimum(np.abs(self.hours % 24 - 12) / day_length, 0.5)), 0)
        return np.asarray(noon * height * np.clip(0.85 + self.wander(0.15, 12) + self.wander(0.1, 0.3), 0.15, 1.05))

    def probe(self, true: Floats, noise: float, gain: float = 0.04, fouling: float = 0.0) -> Floats:
        """Off in gain, with white and slow noise, and a rare spike. `fouling` is the share of signal lost in a day."""
        size = len(self.hours)
        spikes = (self.random.random(size) < 0.003) * self.random.normal(0, 15 * noise, size)
        scale = self.off(1, gain) * np.exp(-self.random.uniform(0, fouling) * self.hours / 24)
        return np.asarray(true * scale + self.random.normal(0, noise, size) + self.wander(noise / 2, 4) + spikes)
