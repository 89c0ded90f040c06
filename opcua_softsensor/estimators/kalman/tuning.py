"""What a Kalman filter can be tuned with, and that tuning as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.tuning import (
    OUTLIER_TUNABLES,
    PARAMETERS,
    Tunable,
    Tuning,
    initial_correlations,
    parameter_tunables,
    share,
    tunable,
)
from opcua_softsensor.modelling.doubts import DOUBT, MEMORY
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import (
    LABORATORY_SD_IN_SPANS,
    ErrorState,
    LaggedState,
    Output,
    Quantity,
    State,
)
from opcua_softsensor.modelling.system import System
from opcua_softsensor.units import squared

SURPRISE_TUNABLES = (
    Tunable(
        group="surprise", name="threshold", default=14, unit="1", minimum=1, maximum=1e9, span=(0, 50),
        description="The cumulative sum of a probe's innovations, in standard deviations, that is a surprise",
    ),
    Tunable(
        group="surprise", name="alarm", default=12, unit="h", minimum=0, maximum=1e4, span=(0, 72),
        description="How long the estimates are Uncertain after a surprise",
    ),
    Tunable(
        group="surprise", name="lifted", default=30, unit="min", minimum=0, maximum=1e4, span=(0, 60),
        description="How long probes may be out of the culture, as for cleaning, before their jump is believed",
    ),
)  # fmt: skip

# Their squares and products still fit a double.
_SMALLEST_VARIANCE = 1e-30
_LARGEST_VARIANCE = 1e30


def kalman_tunables(process: Process) -> tuple[Tunable, ...]:
    if process.plain is not None:
        return (*kalman_tunables(process.plain), *_doubt_tunables(process), *SURPRISE_TUNABLES)
    states, probes = process.states, process.measurements
    return (
        *(tunable("x0", state, state.initial, "Value at the start of a batch") for state in states
          if not isinstance(state, LaggedState)),
        *(variance("P0", state, state.initial_variance, "Variance at the start of a batch") for state in states),
        *(variance("Q", state, state.process_noise, "Variance that it gains in an hour", per="h") for state in states),
        *(variance("R", probe, probe.variance, "Variance of one reading", _SMALLEST_VARIANCE) for probe in probes),
        *(share("relative_noise", probe.name, probe.relative_noise, "Share of the value added to the noise")
          for probe in probes),
        *(_laboratory_variance(estimate) for estimate in process.estimates),
        *(share("lab_relative_noise", estimate.name, _lab_noise(estimate)[1],
                "Share of a laboratory result added to its noise")
          for estimate in process.estimates),
        *(share("gain", state.name, 1, "Adaptation gain: 0 freezes the parameter")
          for state in states if state.adapted),
        *OUTLIER_TUNABLES,
        *parameter_tunables(process),
    )  # fmt: skip


def _doubt_tunables(process: Process) -> Iterator[Tunable]:
    for doubt in (error.doubt for error in process.errors):
        yield Tunable(
            group=DOUBT, name=doubt.name, default=doubt.sd, unit=doubt.unit, minimum=0,
            maximum=1e6 if doubt.unit != "1" or doubt.probe else 2, span=(0, 5 * doubt.sd or 1),
            description=f"{doubt.description}: its standard deviation",
        )  # fmt: skip
        yield Tunable(
            group=MEMORY, name=doubt.name, default=doubt.memory, unit="h", minimum=0.1, maximum=1e7,
            span=(0, 5 * doubt.memory), description=f"{doubt.description}: how long it lasts",
        )  # fmt: skip


def _lab_noise(estimate: Output) -> tuple[float, float]:
    return estimate.lab_noise or (LABORATORY_SD_IN_SPANS * estimate.width, 0)


def _laboratory_variance(estimate: Output) -> Tunable:
    default = max(_lab_noise(estimate)[0] ** 2, _SMALLEST_VARIANCE)
    return variance("lab_R", estimate, default, "Variance of one laboratory result", _SMALLEST_VARIANCE)


def variance(
    group: str, quantity: Quantity, default: float, description: str, least: float = 0, per: str = ""
) -> Tunable:
    return Tunable(
        group=group,
        name=quantity.name,
        default=default,
        unit=squared(quantity.unit, per),
        description=description,
        minimum=least,
        maximum=_LARGEST_VARIANCE,
        span=(0, quantity.width**2),
    )


@dataclass(frozen=True)
class FilterTuning:
    """The tuning, ordered like the system's vectors. A kernel built on symbols puts those here instead."""

    parameters: Floats
    intensities: Floats  # the diagonal of Q
    gains: Floats
    variances: Floats  # the diagonal of R
    relative_noise: Floats
    gate: Floats  # the values of `gate_tunables`
    correlation: Floats  # of the process noise

    @classmethod
    def of(cls, system: System, tuning: Tuning) -> "FilterTuning":
        process = system.process
        return cls(
            parameters=np.array([tuning[one.key or f"{PARAMETERS}.{one.name}"] for one in process.parameters], float),
            intensities=system.per_entry(_intensity(state, tuning) for state in process.states),
            gains=system.per_entry(tuning.get(f"gain.{state.name}", 1.0) for state in process.states),
            variances=tuning.vector("R", process.measurements),
            relative_noise=tuning.vector("relative_noise", process.measurements),
            gate=np.array([tuning[entry.key] for entry in gate_tunables(process)]),
            correlation=field_correlation(system, np.eye(len(process.states))),
        )

    @cached_property
    def flat(self) -> Floats:
        return np.concatenate(
            [self.parameters, self.intensities, self.gains, self.variances, self.relative_noise, self.gate]
        )

    @cached_property
    def process_noise(self) -> Floats:
        """Q, per hour."""
        return _covariance(self.intensities, self.correlation)


def gate_tunables(process: Process) -> tuple[Tunable, ...]:
    return OUTLIER_TUNABLES + SURPRISE_TUNABLES * (process.plain is not None)


def _intensity(state: State, tuning: Tuning) -> float:
    """That of an error keeps its variance at 1."""
    return 2 / tuning[f"{MEMORY}.{state.doubt.name}"] if isinstance(state, ErrorState) else tuning[f"Q.{state.name}"]


def starting_covariance(system: System, tuning: Tuning) -> Floats:
    states = system.process.states
    between = initial_correlations(tuning, [state.name for state in states])
    return _covariance(
        system.per_entry(state.starting_variance(tuning) for state in states), field_correlation(system, between)
    )


def field_correlation(system: System, between: Floats) -> Floats:
    """The correlation of all entries of x, from that between the named states.

    Each state is split into a part that its whole field shares, which carries the correlation with other states, and
    a remainder of its own. That keeps the result positive semi-definite for any valid `between`.
    """
    result = np.zeros((system.size, system.size))
    shared = np.zeros((system.size, len(between)))
    for index, state in enumerate(system.process.states):
        entries = system.slices[state.name]
        result[entries, entries] = state.correlation
        shared[entries, index] = state.correlation.sum(axis=1) / np.sqrt(state.correlation.sum())
    return result + shared @ (between - np.eye(len(between))) @ shared.T


def _covariance(variances: Floats, correlation: Floats) -> Floats:
    deviations = np.sqrt(variances)
    matrix: Floats = correlation * np.outer(deviations, deviations)
    np.fill_diagonal(matrix, variances)
    return matrix
