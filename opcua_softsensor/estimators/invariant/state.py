"""What the observer carries between frames."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats

# The rows of `responses`. The equations are linear, so each cause of error has a row that obeys them too.
NOMINAL = 0  # the invariants, with every reading taken as true
START = 1  # what remains of a uniform error of 1 at the start
UNEVEN = 2  # a bound, mode by mode, on what remains of the start's departure from uniform
TRANSFER = 3  # the effect of a relative error of 1 in kla
ALLOWANCE = 4  # a bound on all that the sensors did not see
_SHARED_ROWS = 5

NEVER = -1e18  # the time of a reading that there has not been
UNKNOWN = -1.0  # the scatter of a sensor that has not given two readings since the start, a gap or an event


def offset_rows(sensors: int) -> slice:
    """The effect of a constant offset of 1 in each sensor."""
    return slice(_SHARED_ROWS, _SHARED_ROWS + sensors)


def reach_rows(sensors: int) -> slice:
    """The most that each sensor's error can do if it stays within the saturation, however it varies."""
    return slice(_SHARED_ROWS + sensors, _SHARED_ROWS + 2 * sensors)


@dataclass(frozen=True)
class ObserverState:
    """The unknown constants, `errors`, are each sensor's offset, kla's relative error and each species' start."""

    time: Floats  # of the last frame that did not fail; NEVER before the first
    inputs: Floats
    held: Floats  # each sensor's last reading in use
    read_at: Floats
    scatter: Floats  # the recent mean square of each sensor's change from one reading to the next
    set_aside: Floats  # sensor, time and value of each reading that was rejected since `read_at`
    saturation: Floats  # at the start
    x0: Floats
    start_bounds: Floats
    transport: Floats  # that whose modes `responses` are in
    responses: Floats  # row, species, mode
    noise: Floats  # the variance of each species that the readings' noise has left
    errors: Floats
    error_covariance: Floats
    error_bounds: Floats  # those that the covariance has allowed for
    corrected_at: Floats  # when the covariance held
    contradicted: Floats  # 1 for each species whose last laboratory result was outside its band

    @classmethod
    def of(cls, arrays: Mapping[str, Floats]) -> "ObserverState":
        """A stored belief may lack the outlier gate's arrays, which then start empty."""
        arrays = {"scatter": np.full(len(arrays["held"]), UNKNOWN), "set_aside": np.empty((0, 3)), **arrays}
        return cls(**{name: arrays[name] for name in cls.__dataclass_fields__})

    @property
    def departures(self) -> Floats:
        """How far each sensor's readings that are set aside lie from the one in use."""
        departures, sensors = np.zeros(len(self.held)), self.set_aside[:, 0].astype(int)
        np.maximum.at(departures, sensors, abs(self.set_aside[:, 2] - self.held[sensors]))
        return departures


def blank_memory(x0: Floats, start_bounds: Floats, inputs: int, sensors: int, nodes: int) -> ObserverState:
    species = len(x0)
    errors = sensors + 1 + species
    return ObserverState(
        time=np.array([NEVER]),
        inputs=np.zeros(inputs),
        held=np.zeros(sensors),
        read_at=np.full(sensors, NEVER),
        scatter=np.full(sensors, UNKNOWN),
        set_aside=np.empty((0, 3)),
        saturation=np.zeros(1),
        x0=x0,
        start_bounds=start_bounds,
        transport=np.zeros(species + 2 if nodes > 1 else 0),
        responses=np.zeros((reach_rows(sensors).stop, species, nodes)),
        noise=np.zeros(species),
        errors=np.zeros(errors),
        error_covariance=np.zeros((errors, errors)),
        error_bounds=np.zeros(errors),
        corrected_at=np.zeros(1),
        contradicted=np.zeros(species),
    )
