"""The stand-in plant's probes and meters, with their lag, drift and noise."""

import math
from collections.abc import Sequence

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.simulation import SimulationSettings
from opcua_softsensor.models.quantities import Input, Measurement


class Instruments:
    def __init__(
        self, quantities: Sequence[Input | Measurement], settings: SimulationSettings, random: np.random.Generator
    ) -> None:
        def column(table: dict[str, float], defaults: Sequence[float] | None = None) -> Floats:
            pairs = zip(quantities, defaults or [0.0] * len(quantities), strict=True)
            return np.array([table.get(quantity.name, default) for quantity, default in pairs], dtype=float)

        self._noise = column(settings.noise, [math.sqrt(getattr(q, "variance", 0)) for q in quantities])
        self._relative_noise = column(settings.relative_noise, [getattr(q, "relative_noise", 0) for q in quantities])
        self._offset, self._drift = column(settings.offset), column(settings.drift)
        self._lag = np.maximum(column(settings.lag), 1e-300)
        self._least, self._greatest = (
            np.array([getattr(q, end) for q in quantities]) for end in ("minimum", "maximum")
        )
        self._uniform, self._random = settings.noise_shape == "uniform", random
        self._sensed: Floats | None = None
        self._hours = 0.0

    def sense(self, truth: Floats, hours: float) -> Floats:
        """What they would read without noise. Call it once for each time."""
        if self._sensed is None:
            self._sensed = truth
        self._sensed = truth + (self._sensed - truth) * np.exp(-np.minimum((hours - self._hours) / self._lag, 700))
        self._hours = hours
        return self._sensed + self._offset + self._drift * hours

    def read(self, sensed: Floats) -> Floats:
        draws = self._random.uniform(-1, 1, len(sensed)) if self._uniform else self._random.standard_normal(len(sensed))
        noisy = sensed + draws * (self._noise + self._relative_noise * np.abs(sensed))
        return np.asarray(np.minimum(np.maximum(noisy, self._least), self._greatest))
