"""A finished model: what the rest of the program reads, and what the wrappers transform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.quantities import (
    Doubt,
    ErrorState,
    Event,
    Input,
    LaggedState,
    Measurement,
    Output,
    Parameter,
    Setting,
    State,
)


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
    doubts: tuple[Doubt, ...] = ()  # the model's own, whose symbols are still free in the equations
    doubtful: "Process | None" = None  # the same model with those symbols, where this one has 0 for them
    plain: "Process | None" = None  # of one that has full uncertainty: the same without its error states
    known: tuple[str, ...] = ()  # and the doubts that are 0, and so have no such state

    @property
    def estimates(self) -> tuple[Output, ...]:
        return (*(state for state in self.states if not isinstance(state, ErrorState)), *self.outputs)

    @property
    def errors(self) -> tuple[ErrorState, ...]:
        """They are the last of the states."""
        return tuple(state for state in self.states if isinstance(state, ErrorState))

    def substituted(self, symbols: Sequence[Expression], values: Sequence[Expression]) -> "Process":
        """With these values in its equations, outputs, measurements, lags, conditions and jumps."""
        old, new = (casadi.vertcat(casadi.SX(0, 1), *column) for column in (symbols, values))

        def put(expression: Expression) -> Expression:
            return None if expression is None else casadi.substitute(casadi.SX(expression), old, new)

        def put_all(expressions: Mapping[str, Expression]) -> dict[str, Expression]:
            return {name: put(expression) for name, expression in expressions.items()}

        return replace(
            self,
            states=tuple(
                replace(one, target=put(one.target)) if isinstance(one, LaggedState) else one for one in self.states
            ),
            equations=put_all(self.equations),
            conditions=put_all(self.conditions),
            outputs=tuple(
                replace(one, expression=put(one.expression), profile=put(one.profile)) for one in self.outputs
            ),
            measurements=tuple(replace(one, expression=put(one.expression)) for one in self.measurements),
            events=tuple(replace(one, jumps=put_all(one.jumps)) for one in self.events),
        )

    def without_doubts(self) -> "Process":
        if not self.doubts:
            return self
        return replace(self.substituted([one.symbol for one in self.doubts], [0] * len(self.doubts)), doubts=())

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
    process = Process(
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
        doubts=tuple(model._doubts.values()),
    )
    return replace(process.without_doubts(), doubtful=process) if process.doubts else process
