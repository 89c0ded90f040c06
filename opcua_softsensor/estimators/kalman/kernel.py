"""What the filter's driver and its kernels pass between them."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.noise import Constants
from opcua_softsensor.models.system import System


def slices(*sizes: int) -> list[slice]:
    return [slice(sum(sizes[:index]), sum(sizes[: index + 1])) for index in range(len(sizes))]


class Layout:
    """Flat rows cross into compiled code at no cost. This says where each thing is in them.

    A *step* is one prediction and correction, the *carry* is the belief after it, and the *report* is its result.
    """

    def __init__(self, system: System) -> None:
        process = system.process
        inputs, probes, estimates = len(process.inputs), len(process.measurements), len(process.estimates)
        self.size = system.size

        self.hours = 0
        _, self.previous_inputs, self.inputs, self.final_inputs, self.readings = slices(1, *[inputs] * 3, probes)
        self.mean, self.covariance, self.rejections = slices(self.size, self.size**2, probes)
        self.diagonal = slice(self.covariance.start, self.covariance.stop, self.size + 1)

        self.regular, self.error, self.broken_condition = 0, 1, 2
        _, self.value, self.sd, self.lower, self.upper, *per_probe = slices(3, *[estimates] * 4, *[probes] * 4)
        self.predicted, self.noise_sd, self.innovation_sd, self.rejected = per_probe
        self.description = slice(self.broken_condition, self.upper.stop)
        self.per_probe = slice(self.predicted.start, self.rejected.stop)
        self.report_size = self.rejected.stop

    def belief(self, carry: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance in a carry, as views."""
        return carry[self.mean], carry[self.covariance].reshape(self.size, self.size)

    def carry(self, mean: Floats, covariance: Floats, rejections: Floats) -> Floats:
        return np.concatenate((mean, covariance.ravel(), rejections))


class Links(NamedTuple):
    """Predictions as the smoother needs them, one for each step."""

    means: Floats
    covariances: Floats
    crosses: Floats  # the covariance of the predicted state (rows) with the state before it (columns)


class Kernel(Protocol):
    @property
    def longest_block(self) -> int:
        """The most steps that are worth passing at once."""

    def run(self, carry: Floats, steps: Floats, constants: Constants, substeps: int) -> tuple[Floats, Floats]:
        """The carry and the report of each step. Bounds and failures are the driver's concern."""

    def step(self, carry: Floats, step: Floats, constants: Constants, substeps: int) -> list[Floats]:
        """The same for one step, with no rows."""

    def link(self, carries: Floats, steps: Floats, constants: Constants, substeps: int) -> Links:
        """The prediction of each step from the carry before it."""

    def describe(self, carries: Floats, inputs: Floats, constants: Constants) -> Floats:
        """The `description` part of a report, for each carry and its row of inputs."""


def joseph_update(covariance: Any, gain: Any, sensitivity: Any, noise: Any) -> Any:
    """(I - K H) P (I - K H)' + K R K', which holds for any gain K. On arrays or on symbols, in O(n^2)."""
    reduced = covariance - gain @ (sensitivity @ covariance)
    return reduced - (reduced @ sensitivity.T - gain @ noise) @ gain.T


class Progress(NamedTuple):
    """Where the driver stands: the carry, the sub-steps in use, and for how long fewer would have done."""

    carry: Floats
    substeps: int
    calm: int
