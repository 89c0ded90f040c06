"""The extended Kalman filter of a local sinusoid, with which Li (2002, section 3.3.3) smooths irradiance.

    dI/dt = r      dr/dt = -w^2 I      dw/dt = 0      measured: I

Its solution is known, so a step of any length is one rotation. A carry is the mean, then P.

The thesis has a Q of 10 for the rate, which has probably lost its exponent: with it, smoothed daylight is worse than
the raw signal. So that Q is larger here, and so is P0 of the rate and the frequency.
"""

from functools import cache
from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.estimators.kalman.equations import predict, update
from opcua_softsensor.estimators.kalman.tuning import variance
from opcua_softsensor.estimators.tuning import Tuning, tunable
from opcua_softsensor.modelling.quantities import Input, Output, Quantity
from opcua_softsensor.numerics.calls import BUILDING, Scan, dense_function

CARRY_SIZE = 12
VARIANCES = slice(3, 8, 4)  # of the value and the rate

_FREQUENCIES = (1e-3, 12.0)  # rad/h
# The variances below are for irradiance, and scale with the square of an input's span.
_IRRADIANCE_SPAN = 2500.0


class Harmonic:
    def __init__(self, entry: Input) -> None:
        name, width = entry.name, entry.width
        value = Output(
            name=f"{name}_filtered", unit=entry.unit, description=f"The input {name}, smoothed",
            minimum=entry.minimum, maximum=entry.maximum, span=entry.span, expression=entry.symbol,
        )  # fmt: skip
        rate = Output(
            name=f"{name}_rate", unit=f"{entry.unit}/h", description=f"How fast the input {name} changes",
            span=(-width, width), expression=0,
        )  # fmt: skip
        frequency = Quantity(
            name=f"{name}_frequency", unit="rad/h", minimum=_FREQUENCIES[0], maximum=_FREQUENCIES[1], span=(0, 3)
        )
        scale = (width / _IRRADIANCE_SPAN) ** 2
        starting, hourly = "Variance at the start of a batch", "Variance that it gains in an hour"
        self.estimates = value, rate
        self.tunables = (
            tunable("x0", frequency, 1.4, "Angular frequency of the input at the start of a batch"),
            variance("P0", rate, 1e5 * scale, starting),
            variance("P0", frequency, 0.5, starting),
            variance("Q", value, 0, hourly, per="h"),
            variance("Q", rate, 1e5 * scale, hourly, per="h"),
            variance("Q", frequency, 0.007, hourly, per="h"),
            variance("R", entry, 2400 * scale, "Variance of the input's mean over one cycle", least=1e-30),
        )
        self._keys = [entry.key for entry in self.tunables]

    def start(self, tuning: Tuning) -> Floats:
        """The value is unknown until the first reading, which it then takes."""
        frequency, rate_variance, frequency_variance = (tuning[key] for key in self._keys[:3])
        return np.concatenate([[0, 0, frequency], np.diag([-1, rate_variance, frequency_variance]).ravel()])

    def run(self, carry: Floats, hours: Floats, readings: Floats, tuning: Tuning) -> Floats:
        """The carry after each reading, which comes `hours` after the one before."""
        noise = np.array([tuning[key] for key in self._keys[3:]])
        return _scan()(carry, np.column_stack([hours, readings]), noise)[0]


@cache
def _scan() -> Scan:
    with BUILDING:
        return Scan(_build_step())


def _build_step() -> Any:
    carry, row, noise = (casadi.SX.sym("v", size) for size in (CARRY_SIZE, 2, 4))
    mean, covariance = carry[:3], casadi.reshape(carry[3:], 3, 3)
    (hours, reading), intensities, reading_variance = casadi.vertsplit(row), casadi.diag(noise[:3]), noise[3]

    predicted = _rotated(mean, hours)
    transition, halfway = (casadi.jacobian(_rotated(mean, time), mean) for time in (hours, hours / 2))
    gained = transition @ intensities @ transition.T + 4 * halfway @ intensities @ halfway.T + intensities
    covariance = predict(covariance, transition, hours / 6 * gained)  # Simpson's rule on the noise

    present = casadi.fabs(reading) < casadi.inf
    innovation = casadi.if_else(present, reading - predicted[0], 0)
    gain = present * covariance[:, 0] / (covariance[0, 0] + reading_variance)
    corrected, covariance = update(predicted, covariance, innovation, gain, casadi.SX.eye(3)[0, :], reading_variance)
    corrected[2] = casadi.fmin(casadi.fmax(casadi.fabs(corrected[2]), _FREQUENCIES[0]), _FREQUENCIES[1])

    following = casadi.vertcat(corrected, casadi.vec(casadi.tril2symm(casadi.tril(covariance))))

    first = casadi.vertcat(reading, carry[1:3], reading_variance, carry[4:])
    following = casadi.if_else(carry[3] < 0, casadi.if_else(present, first, carry), following)
    return dense_function("harmonic", [carry, row, noise], [following, casadi.SX(0)])


def _rotated(mean: Expression, hours: Expression) -> Expression:
    value, rate, frequency = casadi.vertsplit(mean)
    cosine, sine = casadi.cos(frequency * hours), casadi.sin(frequency * hours)
    return casadi.vertcat(value * cosine + rate * sine / frequency, rate * cosine - value * frequency * sine, frequency)
