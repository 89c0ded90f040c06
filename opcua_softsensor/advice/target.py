"""When an estimate will reach its target: when the near edge of its band does, its value, and the far edge."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from opcua_softsensor.advice.forecast import Course
from opcua_softsensor.arrays import Floats, Integers, first
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import NO_TARGET, target_key
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.quantities import State
from opcua_softsensor.times import DAY, HOUR


class Progress(IntEnum):
    NO_FORECAST = -1
    NO_TARGET = 0
    ON_THE_WAY = 1
    ALREADY_THERE = 2
    NOT_WITHIN_THE_HORIZON = 3

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Target:
    """`origin` is the estimate at the start of the batch, or when the target was written."""

    level: float
    origin: float
    is_rising: bool | None = None  # None if nobody has said
    can_grow: bool = False


@dataclass(frozen=True)
class Arrival:
    level: float
    is_rising: bool
    times: Floats  # the median, the earliest and the latest; NaN if that is not within the horizon

    def hours(self, now: Integers, value: Floats) -> tuple[Floats, Integers]:
        """For each moment, with its estimate: the three times as hours from then, and the progress."""
        hours = np.maximum(self.times - now[:, None], 0) / HOUR
        is_there = value >= self.level if self.is_rising else value <= self.level
        hours[is_there, :2] = 0
        on_the_way = np.where(np.isnan(hours[:, 0]), Progress.NOT_WITHIN_THE_HORIZON, Progress.ON_THE_WAY)
        return hours, np.where(is_there, Progress.ALREADY_THERE, on_the_way)


def targets_in_force(design: Design, tuning: Tuning) -> dict[int, float]:
    levels = (target_in_force(design, tuning, column) for column in range(len(design.estimator.estimates)))
    return {column: level for column, level in enumerate(levels) if level is not None}


def target_in_force(design: Design, tuning: Tuning, column: int) -> float | None:
    """One that a client has written or cleared, or else the configured one."""
    name = design.estimator.estimates[column].name
    level = tuning.get(target_key(name), design.limits[name].target if name in design.limits else None)
    return None if level == NO_TARGET else level


def target_of(design: Design, tuning: Tuning, column: int, level: float, seen: float, is_new: bool = False) -> Target:
    """`seen` is the estimate when the target was set, if that `is_new`; or else the earliest one at hand."""
    estimate = design.estimator.estimates[column]
    settings = design.settings.estimates.get(estimate.name)
    direction = settings and settings.target_direction
    can_grow = isinstance(estimate, State) and bool(estimate.living or estimate.name == "biomass")
    origin = seen if is_new else tuning.get(f"x0.{estimate.name}", seen)
    return Target(level, origin, direction == "rising" if direction else None, can_grow)


def arrival_of(course: Course, column: int, target: Target) -> Arrival:
    """A path that starts high in the band stays high in it, as its errors last. So the edges give the range."""
    value, lower, upper = (part[:, column] for part in (course.value, course.lower, course.upper))
    is_rising = target.is_rising
    if is_rising is None:
        # A culture that grows is on its way up, even if it started above the target and has been harvested since.
        tomorrow = np.interp(course.times[0] + DAY, course.times, value)
        is_rising = target.origin < target.level or (target.can_grow and bool(tomorrow > value[0]))
    sign, paths = (1, (value, upper, lower)) if is_rising else (-1, (value, lower, upper))
    times = [crossing(course.times, sign * (path - target.level)) for path in paths]
    return Arrival(target.level, is_rising, np.array(times))


def crossing(times: Integers, excess: Floats) -> float:
    """The first time at which `excess` reaches 0, or NaN."""
    row = first(excess >= 0)
    if row == len(times):
        return np.nan
    if not row or not np.isfinite(excess[row - 1 : row + 1]).all():
        return float(times[row])
    return float(np.interp(0, excess[row - 1 : row + 1], times[row - 1 : row + 1]))
