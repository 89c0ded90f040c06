"""A process as vectors: x of states, u of inputs and p of parameters."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Event
from opcua_softsensor.numerics.calls import BUILDING, Buffered, dense_function
from opcua_softsensor.numerics.lanes import in_lanes

_RELATIVE_TOLERANCE = 5e-5
_TOLERANCE_IN_SPANS = 1e-7
# A state at rest shows no error however long the step, yet its variance needs the step to resolve its decay.
_LONGEST_STEP_IN_TIME_CONSTANTS = 0.5
# In a larger model the search for repeated subexpressions takes a second, and finds about 3 %.
_MOST_STATES_TO_MERGE = 30


def stack(expressions: Iterable[Expression]) -> Expression:
    return casadi.vertcat(casadi.SX(0, 1), *expressions)


def first_broken(conditions: Iterable[Expression]) -> Expression:
    """0 where all hold, and otherwise the number, from 1, of the first that fails."""
    number = casadi.SX(0)
    for index, condition in reversed(list(enumerate(conditions, start=1))):
        number = casadi.if_else(condition, number, index)
    return number


class System:
    """The symbolic pieces from which estimators and the simulated plant build their own functions."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.x = stack(state.symbol for state in process.states)
        self.u = stack(entry.symbol for entry in process.inputs)
        self.p = stack(parameter.symbol for parameter in process.parameters)
        self.size: int = self.x.numel()
        self._merge = self.size - len(process.errors) <= _MOST_STATES_TO_MERGE
        ends = np.cumsum([state.size for state in process.states])
        self.slices = {s.name: slice(int(end) - s.size, int(end)) for s, end in zip(process.states, ends, strict=True)}
        self.minimum = self.per_entry(state.minimum for state in process.states)
        self.maximum = self.per_entry(state.maximum for state in process.states)
        self.longest_step: float | None = process.step[1] if process.step else None
        self.measured = stack(measurement.expression for measurement in process.measurements)
        self.estimated = stack(estimate.expression for estimate in process.estimates)
        self.broken_condition = first_broken(process.conditions.values())
        try:
            self.substep = self._own_step() if process.step else self._runge_kutta_step()
            self.rescaling = self._rescaling()
            self.observe = Buffered(self.function("observe", self.measured, self.estimated, self.broken_condition))
        except RuntimeError as error:
            if "free" not in str(error):
                raise
            raise InputError("an equation uses a symbol that it may not, or that this model did not declare.") from None

    def function(self, name: str, *outputs: Expression) -> Any:
        """A function of (x, u, p)."""
        return dense_function(name, [self.x, self.u, self.p], list(outputs), self._merge)

    def in_lanes(self, function: Any) -> Any:
        """The same function of x, or of x and one more number, faster if the model has fields."""
        return in_lanes(function, [*self.per_entry(range(len(self.process.states))).tolist(), None])

    def after(self, event: Event) -> Expression:
        """x just after an event, in terms of x, u, p and the event's symbol."""
        return stack(event.jumps.get(state.name, state.symbol) for state in self.process.states)

    def jump(self, event: Event) -> Buffered:
        """(x, u, p, amount) -> x just after the event, and its Jacobian row by row."""
        with BUILDING:
            after, arguments = self.after(event), [self.x, self.u, self.p, event.symbol]
            return Buffered(dense_function("jump", arguments, [after, casadi.jacobian(after, self.x).T]))

    def per_entry(self, values: Iterable[float]) -> Floats:
        """One value for each state, repeated over the entries of a field."""
        return np.repeat(np.array(list(values), dtype=float), [state.size for state in self.process.states])

    def parameter_vector(self, values: Mapping[str, float]) -> Floats:
        return np.array([values.get(parameter.name, parameter.value) for parameter in self.process.parameters])

    @cached_property
    def entry_names(self) -> tuple[str, ...]:
        return tuple(
            state.name if state.size == 1 else f"{state.name}[{index}]"
            for state in self.process.states
            for index in range(state.size)
        )

    @property
    def rates(self) -> Expression:
        """dx/dt, of a model that does not step itself."""
        process = self.process
        rates = (process.equations.get(state.name, casadi.SX(state.size, 1)) for state in process.states)
        return casadi.densify(stack(rates))

    def profiles(self, x: Floats, u: Floats, p: Floats) -> dict[str, Floats]:
        names = [estimate.name for estimate in self.process.estimates if estimate.profile is not None]
        return dict(zip(names, self._profiles(x, u, p), strict=True)) if names else {}

    @cached_property
    def _profiles(self) -> Buffered:
        with BUILDING:
            profiles = (estimate.profile for estimate in self.process.estimates if estimate.profile is not None)
            return Buffered(self.function("profiles", *profiles))

    def _own_step(self) -> Any:
        """(x, u, p, hours) -> (x, error), with the error always 0: the model has chosen its step."""
        assert self.process.step is not None
        following = stack(self.process.equations.get(state.name, state.symbol) for state in self.process.states)
        arguments = [self.x, self.u, self.p, self.process.step[0]]
        return dense_function("substep", arguments, [following, casadi.SX(0)], self._merge)

    def _runge_kutta_step(self) -> Any:
        """(x, u, p, hours) -> (x, error) by the classical fourth-order rule. An error above 1 asks for a shorter step.

        The error compares the last stage with the rate at the result, which embeds a third-order rule.
        """
        x, u, p, hours = self.x, self.u, self.p, casadi.SX.sym("hours")
        rate = self.function("rate", self.rates)
        k1 = rate(x, u, p)
        k2 = rate(x + hours / 2 * k1, u, p)
        k3 = rate(x + hours / 2 * k2, u, p)
        k4 = rate(x + hours * k3, u, p)
        following = x + hours / 6 * (k1 + 2 * (k2 + k3) + k4)

        spans = self.per_entry(state.width for state in self.process.states)
        tolerance = _TOLERANCE_IN_SPANS * spans + _RELATIVE_TOLERANCE * casadi.fabs(x)
        truncation = casadi.mmax(casadi.fabs(k4 - rate(following, u, p)) / tolerance) * hours / 6
        fastest = casadi.mmax(casadi.fabs(casadi.densify(casadi.diag(casadi.jacobian(k1, x)))))
        # To the fourth power, so that halving the step divides both measures by 16.
        stiffness = (fastest * hours / _LONGEST_STEP_IN_TIME_CONSTANTS) ** 4
        return dense_function("substep", [x, u, p, hours], [following, casadi.fmax(truncation, stiffness)])

    def _rescaling(self) -> Any:
        """(previous u, u, p) -> the factor on each entry of x that keeps the amount behind a relative state."""
        references = stack(
            casadi.repmat(self.process.references.get(state.name, 1), state.size) for state in self.process.states
        )
        reference = dense_function("reference", [self.u, self.p], [references])
        previous = casadi.SX.sym("previous", self.u.numel())
        factors = reference(previous, self.p) / reference(self.u, self.p)
        return dense_function("rescaling", [previous, self.u, self.p], [factors])
