"""What the stand-in plant does: the model's defaults, then the reactor's configuration, then its `simulation` table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.section import Section
from opcua_softsensor.configuration.simulation import SHAPES, SimulationSettings, Valve
from opcua_softsensor.configuration.tuning import number
from opcua_softsensor.configuration.validation import validate
from opcua_softsensor.errors import InputError, SettingError, blame, unknown
from opcua_softsensor.models.quantities import Input, Quantity


@dataclass(frozen=True)
class Scenario:
    settings: SimulationSettings
    inputs: Mapping[str, float | Section]
    parameters: Mapping[str, float]
    start: Mapping[str, float]


def scenario_of(design: Design) -> Scenario:
    process, own = design.process, design.settings.simulation
    with blame("simulation"):
        defaults, given = validate(SimulationSettings, dict(process.scenario)), validate(SimulationSettings, own)
        merged = {
            key: {**getattr(defaults, key), **value} if isinstance(value, dict) else value
            for key, value in given
            if key in own
        }
        settings = defaults.model_copy(update=merged)
        _check_names(design, settings)
        inputs = {signal.name: _course(design, signal.name, defaults, given) for signal in design.inputs}
        parameters = {
            **_numbers("parameters", defaults.parameters, process.parameters),
            **design.parameters,
            **_numbers("parameters", given.parameters, process.parameters),
        }
        names = {state.name for state in process.states}
        configured = {name: value for name, value in design.settings.tuning.get("x0", {}).items() if name in names}
        start = _numbers("x0", {**defaults.x0, **configured, **given.x0}, process.states)
    return Scenario(settings, inputs, parameters, start)


def _course(design: Design, name: str, defaults: SimulationSettings, given: SimulationSettings) -> float | Section:
    signal = next(signal for signal in design.inputs if signal.name == name)
    quantity = signal.quantity
    assert isinstance(quantity, Input)
    if signal.constant is not None and name not in given.inputs:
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
                _check_known("watches", shape.watches, "measurement", design.process.measurements)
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


def _check_names(design: Design, settings: SimulationSettings) -> None:
    process = design.process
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
