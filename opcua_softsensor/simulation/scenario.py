"""What the stand-in plant does: the model's defaults, the configuration, its `simulation` table, and its inputs."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.section import Section, validate
from opcua_softsensor.configuration.simulation import SHAPES, Daylight, SimulationSettings, Steps, Valve, Wave
from opcua_softsensor.configuration.tuning import number
from opcua_softsensor.errors import InputError, SettingError, blame, unknown
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Input, Quantity
from opcua_softsensor.simulation.plants import OWN_EQUATIONS, load_plant

# (hours since the start, what the probes read) -> the input from now on
Course = Callable[[float, Mapping[str, float]], float]

_CLOUD_HOURS = 0.3  # how long a cloud hides the sun, on average
_CLOUD_EDGE_HOURS = 0.03
_LIGHT_UNDER_CLOUD = (0.25, 0.7)


@dataclass(frozen=True)
class Scenario:
    process: Process  # the plant's equations, which need not be the model's
    settings: SimulationSettings
    inputs: Mapping[str, float | Section]
    parameters: Mapping[str, float]
    start: Mapping[str, float]


def scenario_of(design: Design) -> Scenario:
    own = design.settings.simulation
    with blame("simulation"):
        given = validate(SimulationSettings, own)
        process = _equations(design, own.get("plant", design.process.scenario.get("plant", OWN_EQUATIONS)))
        defaults = validate(SimulationSettings, {**process.scenario, **design.process.scenario})
        merged = {
            key: {**getattr(defaults, key), **value} if isinstance(value, dict) else value
            for key, value in given
            if key in own
        }
        settings = defaults.model_copy(update=merged)
        _check_names(process, settings)
        inputs = {entry.name: _course(design, process, entry, defaults, given) for entry in process.inputs}
        parameters = {
            **_numbers("parameters", defaults.parameters, process.parameters),
            **design.parameters,
            **_numbers("parameters", given.parameters, process.parameters),
        }
        names = {state.name for state in process.states}
        configured = {name: value for name, value in design.settings.tuning.get("x0", {}).items() if name in names}
        start = _numbers("x0", {**defaults.x0, **configured, **given.x0}, process.states)
    return Scenario(process, settings, inputs, parameters, start)


def _equations(design: Design, name: str) -> Process:
    if name == OWN_EQUATIONS:
        return design.process
    plant = load_plant(name)
    offered = {quantity.name for quantity in (*plant.inputs, *plant.measurements)}
    if lacking := [signal.name for signal in design.signals if signal.name not in offered]:
        raise SettingError("plant", f'"{name}" has no {", ".join(lacking)}. Write "{OWN_EQUATIONS}" for this model.')
    return plant


def _course(
    design: Design, process: Process, quantity: Input, defaults: SimulationSettings, given: SimulationSettings
) -> float | Section:
    name = quantity.name
    signal = next((signal for signal in design.inputs if signal.name == name), None)
    # A plant with equations of its own does not follow what the model only assumes.
    if (
        signal
        and signal.constant is not None
        and name not in given.inputs
        and (signal.listed or process is design.process)
    ):
        return signal.conversion.apply(signal.constant)
    course = given.inputs.get(name, defaults.inputs.get(name, quantity.default))
    with blame(f"inputs.{name}"):
        if course is None:
            raise InputError("is needed to simulate the plant. Give a number, or a table such as { daylight = 600 }.")
        if not isinstance(course, dict):
            return number(course, quantity)
        for key in SHAPES.keys() & course.keys():
            shape = validate(SHAPES[key], course)
            if isinstance(shape, Valve):
                _check_known("watches", shape.watches, "measurement", process.measurements)
            return shape
        raise InputError(f"must be a number, or a table with one of: {', '.join(SHAPES)}.")


def _numbers(table: str, values: Mapping[str, object], quantities: Iterable[Quantity]) -> dict[str, float]:
    known = {quantity.name: quantity for quantity in quantities}
    numbers = {}
    for name, value in values.items():
        _check_known(f"{table}.{name}", name, "name", known.values())
        with blame(f"{table}.{name}"):
            numbers[name] = number(value, known[name])
    return numbers


def _check_names(process: Process, settings: SimulationSettings) -> None:
    signals = (*process.inputs, *process.measurements)
    tables = {"inputs": process.inputs, "noise": signals, "relative_noise": signals, "lab": process.estimates}
    for table, known in (tables | dict.fromkeys(("offset", "drift", "lag"), process.measurements)).items():
        for name in getattr(settings, table):
            _check_known(f"{table}.{name}", name, "name", known)
    events = {event.name: event for event in process.events}
    for planned in settings.events:
        _check_known("events", planned.event, "event", process.events)
        with blame("events"):
            events[planned.event].check(planned.amount)


def _check_known(key: str, name: str, kind: str, quantities: Iterable[Quantity]) -> None:
    names = [quantity.name for quantity in quantities]
    if name not in names:
        raise SettingError(key, unknown(kind, name, names))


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
