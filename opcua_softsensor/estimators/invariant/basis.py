"""A whole oxygen profile from a few sensors, by proper orthogonal decomposition."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats

# A further mode is fitted only if it gains more than a sensor error of this share of the deficit would cost.
_SENSOR_ERROR_IN_DEFICITS = 0.001
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Reconstruction:
    matrix: Floats  # node, sensor
    misfit: Floats  # at each node, the snapshots' root-mean-square error over that of the deficit itself
    modes: int

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.misfit**2)))


class Basis:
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
