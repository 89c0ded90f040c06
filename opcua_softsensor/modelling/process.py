"""A finished model: what the rest of the program reads, and what the wrappers transform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.quantities import Event, Input, Measurement, Output, Parameter, Setting, State


@dataclass(frozen=True, eq=False)
class Process:
    """`equations` are rates, or next values if the model has a `step` (its symbol and longest length in hours).

    A state with no equation, as an adapted parameter is, stays where it is.
    """

    name: str
    description: str
    estimator: str
    settings: tuple[Setting, ...]
    inputs: tuple[Input, ...]
    parameters: tuple[Parameter, ...]
    states: tuple[State, ...]
    outputs: tuple[Output, ...]
    measurements: tuple[Measurement, ...]
    equations: Mapping[str, Expression]
    references: Mapping[str, Expression]
    conditions: Mapping[str, Expression]
    step: tuple[Expression, float] | None
    events: tuple[Event, ...]
    scenario: Mapping[str, Any]
    structure: object

    @property
    def estimates(self) -> tuple[Output, ...]:
        return (*self.states, *self.outputs)

    def adapted(self, configured: Sequence[str]) -> list[str]:
        """The parameters that the model always adapts, then those that a configuration adds."""
        own = (parameter.name for parameter in self.parameters if parameter.always_adapted)
        return list(dict.fromkeys([*own, *configured]))


def finish(model: Model) -> Process:
    """Check that a model is complete, and freeze it."""
    if not model._states:
        raise InputError("the model has no state. Declare one with model.state().")
    if model._rates if model._step else model._next_values:
        raise InputError("use either model.rate(), or model.time_step() with model.next_value(), for every state.")
    equations = model._next_values if model._step else model._rates
    for name in model._states.keys() - equations.keys():
        raise InputError(f"the state '{name}' has no equation. Give it one with model.rate().")
    for name in model._inputs.keys() & model._measurements.keys():
        raise InputError(f"'{name}' is both an input and a measurement. Rename one of them.")
    return Process(
        name=model.name,
        description=model.description,
        estimator=model.estimator,
        settings=tuple(model._settings.values()),
        inputs=tuple(model._inputs.values()),
        parameters=tuple(model._parameters.values()),
        states=tuple(model._states.values()),
        outputs=tuple(model._outputs.values()),
        measurements=tuple(model._measurements.values()),
        equations={name: casadi.SX(equation) for name, equation in equations.items()},
        references=dict(model._references),
        conditions=dict(model._conditions),
        step=model._step,
        events=tuple(model._events.values()),
        scenario=model.scenario,
        structure=model.structure,
    )
