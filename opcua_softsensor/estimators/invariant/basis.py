"""A whole oxygen profile from a few sensors, by proper orthogonal decomposition of simulated profiles."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.invariant.balance import MassBalance
from opcua_softsensor.modelling.integration import Integrator

# A further mode is fitted only if it gains more than a sensor error of this share of the deficit would cost.
_SENSOR_ERROR_IN_DEFICITS = 0.001
_RANK_TOLERANCE = 1e-9

_LEVELS = 12
_KINETIC_FACTOR = 1.6
_SNAPSHOTS_PER_LEVEL = 25
_RESIDENCE_TIMES_PER_LEVEL = 0.5
# Keeps a slow tube's start-up short. Its snapshots then cover less than the residence times above.
_MOST_HOURS_PER_LEVEL = 100.0


@dataclass(frozen=True)
class Reconstruction:
    matrix: Floats  # node, sensor
    misfit: Floats  # at each node, the snapshots' root-mean-square error over that of the deficit itself
    modes: int

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.misfit**2)))


class PodBasis:
    """`modes` has a column for each mode. `shapes` has the modes as rows, each scaled to its share of the deficit."""

    def __init__(self, snapshots: Floats) -> None:
        _, strengths, modes = np.linalg.svd(snapshots, full_matrices=False)
        kept = strengths > _RANK_TOLERANCE * strengths[0]
        self.modes: Floats = modes[kept].T
        self.shares: Floats = strengths[kept] ** 2 / np.sum(strengths**2)
        self.shapes: Floats = np.sqrt(self.shares * len(self.modes))[:, None] * self.modes.T

    def fit(self, sampling: Floats, modes: int) -> Reconstruction:
        """Least squares on the leading modes. `sampling` reads a profile at the sensors."""
        leading = self.modes[:, :modes]
        matrix = leading @ np.linalg.pinv(sampling @ leading, rcond=_RANK_TOLERANCE)
        errors = self.shapes - self.shapes @ sampling.T @ matrix.T
        return Reconstruction(matrix, np.sqrt(np.sum(errors**2, axis=0)), modes)

    def best_fit(self, sampling: Floats, most_modes: int | None = None) -> Reconstruction:
        """With as many modes as these sensors can tell apart: fewer where they are few or crowded."""
        most = min(len(sampling), self.modes.shape[1], most_modes or len(sampling))
        return min(
            (self.fit(sampling, modes) for modes in range(1, most + 1)),
            key=lambda fit: fit.error**2 + _SENSOR_ERROR_IN_DEFICITS**2 * np.sum(fit.matrix**2) / len(fit.matrix),
        )


def simulate_deficits(balance: MassBalance, integrator: Integrator, parameters: Floats, seed: int = 0) -> Floats:
    """One row for each snapshot, while every input steps through its usual range in a random order.

    The kinetics are not trusted, so their parameters step as well.
    """
    process, system, random = balance.process, balance.system, np.random.default_rng(seed)
    levels = np.empty((_LEVELS, len(process.inputs)))
    for column, entry in enumerate(process.inputs):
        levels[:, column] = random.permutation(np.linspace(*entry.span, _LEVELS))
    drives = balance.drives(np.zeros(1), levels, parameters)[1]
    factors = random.permuted(
        np.tile(np.geomspace(1 / _KINETIC_FACTOR, _KINETIC_FACTOR, _LEVELS), (len(parameters), 1)), axis=1
    )
    least, greatest = ([getattr(entry, end) for entry in process.parameters] for end in ("minimum", "maximum"))
    variants = np.clip(parameters * np.where(balance.is_kinetic, factors.T, 1), least, greatest)
    state, deficits = system.per_entry(state.initial for state in process.states), []
    for inputs, variant, (saturation, dilution) in zip(levels, variants, drives[:, 1:3], strict=True):
        hours = min(_RESIDENCE_TIMES_PER_LEVEL / dilution, _MOST_HOURS_PER_LEVEL) / _SNAPSHOTS_PER_LEVEL
        for _ in range(_SNAPSHOTS_PER_LEVEL):
            state = integrator.advance(state, inputs, inputs, variant, hours)
            deficits.append(saturation - state[system.slices[balance.oxygen.name]])
    return np.array(deficits)
