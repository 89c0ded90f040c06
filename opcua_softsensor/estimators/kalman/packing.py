"""Flat rows, in which beliefs and reports cross into compiled code at no cost."""

from typing import NamedTuple, Protocol

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.estimators.interface import BAND_IN_SD
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.quantities import State
from opcua_softsensor.modelling.system import System, stack

# A correction that shrinks a standard deviation by more than this leaves much rounding error in the variance.
_SAFE_SHRINKAGE = 1e-3

SURPRISE_SIZE, SURPRISE_SIZE_PER_PROBE = 5, 5


def slices(*sizes: int) -> list[slice]:
    return [slice(sum(sizes[:index]), sum(sizes[: index + 1])) for index in range(len(sizes))]


class Packing:
    """Where each thing is in those rows.

    A *step* is one prediction and update. It gives a *packed* belief, and a *report* of what is published.
    """

    def __init__(self, system: System) -> None:
        process = system.process
        inputs, probes, estimates = len(process.inputs), len(process.measurements), len(process.estimates)
        self.size = system.size

        self.hours = 0
        _, self.previous_inputs, self.inputs, self.final_inputs, self.readings = slices(1, *[inputs] * 3, probes)
        # Under full uncertainty the memory also holds the state of the test for surprises, and the shadow.
        self.is_full = process.plain is not None
        own = (SURPRISE_SIZE + SURPRISE_SIZE_PER_PROBE * probes, self.size + 2 * inputs) if self.is_full else (0, 0)
        self.mean, self.covariance, self.rejections, self.surprise, self.shadow = slices(
            self.size, self.size**2, probes, *own
        )
        self.gate = slice(self.rejections.start, self.surprise.stop)
        self.memory = slice(self.rejections.start, self.shadow.stop)
        self.point = slice(self.shadow.start, self.shadow.start + self.size) if self.is_full else self.mean
        self.diagonal = slice(self.covariance.start, self.covariance.stop, self.size + 1)

        self.regular, self.error, self.broken_condition = 0, 1, 2
        _, self.value, self.sd, self.lower, self.upper, *per_probe = slices(3, *[estimates] * 4, *[probes] * 4)
        self.predicted, self.noise_sd, self.innovation_sd, self.rejected = per_probe
        self.description = slice(self.broken_condition, self.upper.stop)
        self.per_probe = slice(self.predicted.start, self.rejected.stop)
        self.report_size = self.rejected.stop

    def belief(self, packed: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance in a packed belief, as views."""
        return packed[self.mean], packed[self.covariance].reshape(self.size, self.size)

    def packed(self, mean: Floats, covariance: Floats, *memory: Floats) -> Floats:
        return np.concatenate((mean, covariance.ravel(), *memory))


class Predictions(NamedTuple):
    """Predictions as the smoother needs them, one for each step."""

    means: Floats
    covariances: Floats
    crosses: Floats  # the covariance of the predicted state (rows) with the state before it (columns)


class Kernel(Protocol):
    @property
    def longest_block(self) -> int:
        """The most steps that are worth passing at once."""

    def run(self, packed: Floats, steps: Floats, tuned: FilterTuning, substeps: int) -> tuple[Floats, Floats]:
        """The packed belief and the report of each step. Bounds and failures are the driver's concern."""

    def link(self, packed_rows: Floats, steps: Floats, tuned: FilterTuning, substeps: int) -> Predictions:
        """The prediction of each step from the packed belief before it."""

    def describe(self, packed_rows: Floats, inputs: Floats, tuned: FilterTuning) -> Floats:
        """The `description` part of a report, for each packed belief and its row of inputs."""


class DriverState(NamedTuple):
    """Where the driver stands: the packed belief, the sub-steps in use, and for how long fewer would have done."""

    packed: Floats
    substeps: int
    calm: int


def description(system: System, broken: Expression, value: Expression, variance: Expression) -> Expression:
    """The broken condition, then each estimate's value, standard deviation and band."""
    estimates = system.process.estimates
    sd = casadi.sqrt(casadi.fabs(variance))  # not fmax, which would turn NaN into 0
    lower, upper = value - BAND_IN_SD * sd, value + BAND_IN_SD * sd
    for index, estimate in enumerate(estimates):
        if system.process.plain is not None and isinstance(estimate, State) and estimate.living:
            lower[index] = _positive_lower(value[index], sd[index])
            if not system.process.measurements:  # it is then a product of uncertain yields, which nothing checks
                upper[index] = _skewed_upper(value[index], sd[index])
        if estimate.minimum > -casadi.inf:
            lower[index] = casadi.fmin(casadi.fmax(lower[index], estimate.minimum), value[index])
        if estimate.maximum < casadi.inf:
            upper[index] = casadi.fmax(casadi.fmin(upper[index], estimate.maximum), value[index])
    return casadi.vertcat(broken, value, sd, lower, upper)


def _positive_lower(value: Expression, sd: Expression) -> Expression:
    """The usual bound down to a third of the value. From there it bends, with no kink, and never reaches 0."""
    share = BAND_IN_SD * sd / casadi.fmax(value, 1e-300)
    return value * casadi.if_else(share < 2 / 3, 1 - share, 1 / (9 * casadi.fmax(share, 2 / 3) - 3))


def _skewed_upper(value: Expression, sd: Expression) -> Expression:
    """The usual bound up to 1.5 times the value. A greater doubt is one of factors, which reach further up than down.

    The steeper slope follows a log-normal bound to about five times the value, and unlike that stays finite near 0.
    """
    reach = BAND_IN_SD * sd
    return value + reach + 2 * casadi.fmax(reach - value / 2, 0)


def report(
    system: System,
    mean: Expression,
    variances: Expression,
    error: Expression,
    described: Expression,
    probes: Expression,
) -> Expression:
    """A whole report. It starts with whether the step is regular: accurate, finite, and needing no mending."""
    count, estimates = len(system.process.measurements), len(system.process.estimates)
    noise_sd, innovation_sd = probes[count : 2 * count, 0], probes[2 * count : 3 * count, 0]
    finite = casadi.sum1(casadi.vertcat(described[1 : 1 + 2 * estimates], probes[:count, 0], innovation_sd))
    room = stack(
        [
            1 - error,
            variances,
            noise_sd - _SAFE_SHRINKAGE * innovation_sd,
            *(mean[index] - bound for index, bound in enumerate(system.minimum.tolist()) if bound > -casadi.inf),
            *(bound - mean[index] for index, bound in enumerate(system.maximum.tolist()) if bound < casadi.inf),
        ]
    )
    regular = casadi.logic_and(casadi.fabs(finite) < casadi.inf, casadi.mmin(room) >= 0)
    return casadi.vertcat(regular, error, described, probes)


def within_bounds(system: System, point: Expression) -> Expression:
    entries = casadi.vertsplit(point)
    for index, (least, greatest) in enumerate(zip(system.minimum.tolist(), system.maximum.tolist(), strict=True)):
        if least > -casadi.inf:
            entries[index] = casadi.fmax(entries[index], least)
        if greatest < casadi.inf:
            entries[index] = casadi.fmin(entries[index], greatest)
    return stack(entries)


def tangent_measurement(system: System) -> tuple[Expression, Expression]:
    """h(x) and H. A prediction may overshoot a bound, where h need not hold, so there h is continued by its tangent."""
    inside = within_bounds(system, system.x)
    measure = casadi.Function(
        "measure", [system.x, system.u, system.p], [system.measured, casadi.jacobian(system.measured, system.x)]
    )
    value, measurement_jacobian = measure(inside, system.u, system.p)
    return value + measurement_jacobian @ (system.x - inside), measurement_jacobian
