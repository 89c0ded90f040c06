"""The unknown constants behind the estimates' errors: the sensors' offsets, the error of kla, and the start."""

from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.invariant.design import Statements
from opcua_softsensor.estimators.invariant.memory import Memory
from opcua_softsensor.times import HOUR

# Sensors share a calibration gas and a saturation, so their offsets are partly one offset.
_OFFSET_CORRELATION = 0.5


def prior_covariance(bounds: Floats, sensors: int) -> Floats:
    """A standard deviation of one whole bound, so that the band still holds errors that are all at their limits."""
    correlation = np.eye(len(bounds))
    correlation[:sensors, :sensors] += _OFFSET_CORRELATION * (1 - np.eye(sensors))
    return correlation * np.outer(bounds, bounds)


def drift_covariance(statements: Statements, size: int) -> Floats:
    """Per hour."""
    return np.diag(np.concatenate([statements.drift, np.zeros(size - len(statements.drift))]))


def hours_since_correction(memory: Memory, times: Floats) -> Floats:
    return (times - memory.corrected_at) / HOUR


def with_bounds(memory: Memory, statements: Statements) -> Memory:
    """Allow for the stated bounds. One that has been raised reopens what the laboratory had settled."""
    bounds = np.concatenate([statements.accuracy * memory.saturation, [statements.transfer_bound], memory.start_bounds])
    if (bounds <= memory.error_bounds).all():
        return memory
    added = np.sqrt(np.maximum(bounds**2 - memory.error_bounds**2, 0))
    covariance = memory.error_covariance + prior_covariance(added, len(memory.held))
    return replace(memory, error_covariance=covariance, error_bounds=np.maximum(bounds, memory.error_bounds))
