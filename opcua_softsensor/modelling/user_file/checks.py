"""The checks that a built-in model gets from its tests, made on a user's model as it loads."""

import inspect
import math
import traceback
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any

import casadi
import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.process import Process, finish
from opcua_softsensor.modelling.system import stack
from opcua_softsensor.modelling.user_file.mistakes import MistakeError

_VARIANCES = ("initial_variance", "process_noise", "variance", "relative_noise", "doubt", "wander")


class CheckedModel(Model):
    """Remembers the line of each declaration, for mistakes that show only once the model is whole."""

    def __init__(
        self, name: str, configured: Mapping[str, Any] | None, file: str, signals: Collection[str] | None = None
    ) -> None:
        super().__init__(name, configured, signals)
        self._file = file
        self._lines: dict[tuple[str, str], int | None] = {}

    def finished(self) -> Process:
        for name in self._states:
            if name not in self._rates and name not in self._next_values:
                cause = f"the state '{name}' has no equation. Give it one with model.rate()."
                raise MistakeError(cause, self._lines["state", name])
        process = finish(self)
        self._check_variances(process)
        self._check_start(process)
        return process

    def _facts(self, name: str, unit: str, *others: Any, **named: Any) -> dict[str, Any]:
        if not (isinstance(name, str) and isinstance(unit, str)):
            raise InputError('a declaration starts with a name and a unit, both in quotes. A pure number has unit "1".')
        if any(isinstance(other, casadi.SX) for other in others):
            raise InputError(f"the value of '{name}' must be a plain number, not a symbol.")
        units.convertible(unit, "1")  # raises if the unit is unknown
        facts = super()._facts(name, unit, *others, **named)
        if not facts["span"][0] < facts["span"][1]:
            raise InputError(f"the range of '{name}' is empty. Give its lower end first.")
        self._note(name)
        return facts

    def _name_of(self, *arguments: Any, **named: Any) -> str:
        name = super()._name_of(*arguments, **named)
        self._note(name)
        return name

    def _note(self, name: str) -> None:
        """Record the user's line, under the method of Model that it called."""
        method = ""
        for frame, line in traceback.walk_stack(inspect.currentframe()):
            if frame.f_code.co_filename == self._file:
                self._lines[method, name] = line
                return
            method = frame.f_code.co_name

    def _check_variances(self, process: Process) -> None:
        kinds: dict[str, Any] = {
            "state": process.states,
            "parameter": process.parameters,
            "measurement": process.measurements,
        }
        kinds["input"] = process.inputs
        for kind, quantities in kinds.items():
            for quantity in quantities:
                for key in _VARIANCES:
                    value, least = getattr(quantity, key, None), "above" if key == "variance" else "at least"
                    sound = isinstance(value, Real) and 0 <= float(value) < math.inf and (value or key != "variance")
                    if value is not None and not sound:
                        cause = f"the {key} of '{quantity.name}' is {value!r}. Give a plain number {least} 0."
                        raise MistakeError(cause, self._lines.get((kind, quantity.name)))

    def _check_start(self, process: Process) -> None:
        """Every expression, and its slope by the states, must be finite at the starting values."""
        x = stack(state.symbol for state in process.states)
        known = [
            *((state.symbol, state.initial) for state in process.states),
            *((parameter.symbol, parameter.value) for parameter in process.parameters),
            *((entry.symbol, entry.typical) for entry in process.inputs),
            *([process.step] if process.step else []),
        ]
        symbols = stack(symbol for symbol, _ in known)
        start = np.concatenate([np.full(symbol.numel(), float(value)) for symbol, value in known])
        for kind, name, expression in _expressions(process):
            subject, line = f"the {kind.replace('_', ' ')} of '{name}'", self._lines.get((kind, name))
            slopes = casadi.jacobian(expression, x)
            function = casadi.Function("start", [symbols], [expression, slopes], {"allow_free": True})
            if function.has_free():
                cause = f"{subject} uses '{function.get_free()[0]}', which is no state, input or parameter."
                raise MistakeError(f"{cause} Declare it as one of those.", line)
            value, slope = (np.isfinite(result.nonzeros()).all() for result in function(start))
            if not (value and slope):
                raise MistakeError(
                    f"{subject} {'has no finite slope' if value else 'is not finite'} at the starting values. "
                    "Look for a division by zero, or a root, power or logarithm of zero or less, "
                    "and guard it as in casadi.fmax(x, 1e-9).",
                    line,
                )


def _expressions(process: Process) -> Iterator[tuple[str, str, Expression]]:
    """Outputs come first: a rate that fails through one of them is best mended there."""
    for output in process.outputs:
        yield "output", output.name, output.expression
    for name, equation in process.equations.items():
        yield "next_value" if process.step else "rate", name, equation
    for measurement in process.measurements:
        yield "measurement", measurement.name, measurement.expression
