"""The courses that the stand-in plant's inputs take."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping

import numpy as np

from opcua_softsensor.configuration.section import Section
from opcua_softsensor.configuration.simulation import Daylight, Steps, Valve, Wave

# (hours since the start, what the probes read) -> the input from now on
Course = Callable[[float, Mapping[str, float]], float]

_CLOUD_HOURS = 0.3  # how long a cloud hides the sun, on average
_CLOUD_EDGE_HOURS = 0.03
_LIGHT_UNDER_CLOUD = (0.25, 0.7)


def course_of(shape: float | Section, start_hour: float, random: np.random.Generator) -> Course:
    match shape:
        case Steps():
            return _steps(shape, start_hour if shape.period == 24 else 0)
        case Daylight():
            return _Sky(shape, start_hour, random)
        case Wave(mean=mean, amplitude=amplitude, period=period, phase=phase):
            return lambda hours, _: mean + amplitude * math.sin(2 * math.pi * (hours - phase) / period)
        case Valve():
            return _Valve(shape)
    assert isinstance(shape, float)
    return lambda *_: shape


def _steps(shape: Steps, shift: float) -> Course:
    starts = [step[0] for step in shape.steps]

    def course(hours: float, _: Mapping[str, float]) -> float:
        moment = hours + shift + 1e-9  # a step on the hour must not be missed by rounding
        index = bisect_right(starts, moment % shape.period if shape.period else moment) - 1
        return shape.steps[index if shape.period else max(index, 0)][1]

    return course


class _Sky:
    """A half sine from sunrise to sunset, dimmed by clouds that come and go at random."""

    def __init__(self, shape: Daylight, start_hour: float, random: np.random.Generator) -> None:
        self._shape, self._start_hour, self._random = shape, start_hour, random
        self._hours, self._share, self._target = 0.0, 1.0, 1.0

    def __call__(self, hours: float, _: Mapping[str, float]) -> float:
        shape, passed, self._hours = self._shape, hours - self._hours, hours
        if shape.clouds and self._random.random() < -math.expm1(-passed / _CLOUD_HOURS):
            self._target = self._random.uniform(*_LIGHT_UNDER_CLOUD) if self._random.random() < shape.clouds else 1.0
        self._share += (self._target - self._share) * -math.expm1(-passed / _CLOUD_EDGE_HOURS)
        from_noon = ((self._start_hour + hours) % 24 - 12) / shape.day_length
        return shape.daylight * math.cos(math.pi * from_noon) * self._share if abs(from_noon) < 0.5 else 0.0


class _Valve:
    def __init__(self, shape: Valve) -> None:
        self._shape, self._open = shape, False

    def __call__(self, _: float, readings: Mapping[str, float]) -> float:
        shape = self._shape
        if (reading := readings.get(shape.watches)) is not None:
            sign = 1 if shape.on_at >= shape.off_at else -1
            self._open = sign * (reading - shape.off_at) > 0 if self._open else sign * (reading - shape.on_at) >= 0
        return shape.valve if self._open else 0.0
