"""The stand-in plant's process noise, and its probes' lag, drift and noise."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import exprel

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.simulation import SimulationSettings
from opcua_softsensor.modelling.quantities import Input, Measurement
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import BUILDING, Buffered

_PROBING_HOURS = 1e-4
_NUDGE_IN_SPANS = 1e-6


class Disturbance:
    """Noise that enters early in a cycle has partly decayed by its end. At a rate a, what is left has the variance

        Q (1 - exp(-2 a hours)) / (2 a)

    Each state decays at its own rate. What it passes on to the others shows from the next cycle.
    """

    def __init__(self, system: System, tuning: Mapping[str, float], random: np.random.Generator) -> None:
        states = system.process.states
        self._system, self._random = system, random
        self._intensities = system.per_entry(tuning.get(f"Q.{state.name}", state.process_noise) for state in states)
        self._nudges = _NUDGE_IN_SPANS * system.per_entry(state.width for state in states)
        self._roots = [_root(state.correlation) for state in states]
        with BUILDING:
            self._substep = Buffered(system.substep)

    def added_to(self, x: Floats, u: Floats, p: Floats, hours: float) -> Floats:
        """`x` is the undisturbed state at the end of those hours."""
        draws = np.concatenate([root @ self._random.standard_normal(len(root)) for root in self._roots])
        variances = self._intensities * hours * exprel(-2 * self._decay_rates(x, u, p) * hours)
        return np.asarray(np.clip(x + draws * np.sqrt(variances), self._system.minimum, self._system.maximum))

    def _decay_rates(self, x: Floats, u: Floats, p: Floats) -> Floats:
        """A field is nudged as a whole, so that transport, which only moves a disturbance, is not taken for decay."""
        unnudged, kept = self._substep(x, u, p, _PROBING_HOURS)[0], np.ones(len(x))
        for entries in self._system.slices.values():
            if self._intensities[entries].any():
                nudged = x.copy()
                nudged[entries] += self._nudges[entries]
                moved = self._substep(nudged, u, p, _PROBING_HOURS)[0] - unnudged
                kept[entries] = moved[entries].sum() / self._nudges[entries].sum()
        # Growth within one cycle is slight, and a switch in the equations could pass for an enormous one.
        return np.asarray(-np.log(np.fmax(np.fmin(kept, 1), 1e-6)) / _PROBING_HOURS)


def _root(correlation: Floats) -> Floats:
    """The matrix that turns independent draws into ones with this correlation."""
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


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
