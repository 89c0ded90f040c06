"""The API in which every model is written, built-in or not."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.modelling.quantities import (
    ABSENT,
    Doubt,
    Event,
    Input,
    Measurement,
    Output,
    Parameter,
    Range,
    Setting,
    State,
)

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_UNLIMITED = (-math.inf, math.inf)


class Model:
    """Collects a process's quantities and equations. Time is in hours.

    A model is a function that takes an empty Model and declares on it. Declarations return CasADi symbols, to be
    combined with arithmetic and CasADi's own `exp`, `fmax` and so on. `span` is a quantity's usual range.

    `estimator` names the default estimator. `scenario` holds defaults for the configuration's `simulation` table.
    `structure` is for an estimator that needs more than equations, such as a table of yields.

    >>> def build(model):
    ...     level = model.state("level", "m", initial=1.0)
    ...     model.rate(level, -model.parameter("leak", "1/h", 0.1) * level)
    ...     model.measurement("level", "m", level, variance=1e-4)
    >>> ss.SoftSensor(build, signals={"level": {}}).units
    {'level': 'm'}
    """

    def __init__(
        self, name: str, configured: Mapping[str, Any] | None = None, signals: Collection[str] | None = None
    ) -> None:
        self.name = name
        self.description = ""
        self.estimator = "ekf"
        self.scenario: dict[str, Any] = {}
        self.structure: object = None
        self._configured = dict(configured or {})
        self._signals = signals  # None stands for all
        self._settings: dict[str, Setting] = {}
        self._inputs: dict[str, Input] = {}
        self._parameters: dict[str, Parameter] = {}
        self._states: dict[str, State] = {}
        self._outputs: dict[str, Output] = {}
        self._measurements: dict[str, Measurement] = {}
        self._events: dict[str, Event] = {}
        self._doubts: dict[str, Doubt] = {}
        self._rates: dict[str, Expression] = {}
        self._next_values: dict[str, Expression] = {}
        self._references: dict[str, Expression] = {}
        self._conditions: dict[str, Expression] = {}
        self._step: tuple[Expression, float] | None = None

    def setting(
        self,
        name: str,
        unit: str,
        default: float | Sequence[float],
        *,
        limits: Range = _UNLIMITED,
        assumed: bool = False,
        description: str = "",
    ) -> Any:
        """The configured value of something that shapes the equations, such as a number of cells.

        It comes back as a whole number, a number or a tuple of numbers, like its default.
        """
        facts = self._facts(name, unit, description, limits, None, float(np.max(default)))
        given = self._configured.get(name, default)
        with blame(f"parameters.{name}"):
            if isinstance(default, Sequence) != isinstance(given, list | tuple):
                raise InputError(
                    "must be a list of numbers." if isinstance(default, Sequence) else "must be one number."
                )
            items = given if isinstance(default, Sequence) else [given]
            if any(isinstance(item, bool) or not isinstance(item, int | float | str) for item in items):
                raise InputError(f'takes numbers, or text with a unit such as "1.5 {unit}".')
            numbers = tuple(Setting(value=0, **facts).check(units.magnitude(item, unit)) for item in items)
            if isinstance(default, int) and not numbers[0].is_integer():
                raise InputError("must be a whole number.")
        value = numbers if isinstance(default, Sequence) else type(default)(numbers[0])
        self._settings[name] = Setting(value=value, assumed=assumed, **facts)
        return value

    def input(
        self,
        name: str,
        unit: str,
        *,
        default: float | None = None,
        needed_by: Sequence[str] = (),
        optional: bool = False,
        total: bool = False,
        minor: bool = False,
        doubt: float | None = None,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        span: Range | None = None,
        description: str = "",
    ) -> Expression:
        """Something that drives the process and is known. Without a default it must be configured.

        `needed_by` names the measurements and outputs for which the default is too rough. An `optional` input reads as
        its default, or 0, while it is lost or not configured; `live` tells. A `total`, such as the base added so far,
        is optional too, and comes back as its rate per hour. A `minor` input matters so little that holding it
        through a loss adds no doubt. `doubt` is the relative standard deviation of its scale.
        """
        optional = optional or total
        default = 0.0 if optional and default is None else default
        facts = self._facts(name, unit, description, (minimum, maximum), span, default)
        symbol = casadi.SX.sym(name)
        self._inputs[name] = Input(
            symbol=symbol, default=default, needed_by=tuple(needed_by),
            optional=optional, total=total, minor=minor, doubt=doubt, **facts,
        )  # fmt: skip
        return casadi.if_else(self.live(name), symbol, default) if optional else symbol

    def has(self, *names: str) -> bool:
        """Whether the configuration lists all these signals."""
        return self._signals is None or all(name in self._signals for name in names)

    def is_set(self, name: str) -> bool:
        """Whether the configuration gives this parameter a value."""
        return name in self._configured

    def live(self, *names: str) -> Expression:
        """1 while all these optional inputs are configured and none is lost, and otherwise 0."""
        for name in names:
            if name not in self._inputs or not self._inputs[name].optional:
                raise InputError(f"'{name}' is not an optional input. Declare it first, with optional=True.")
        flags = (self._inputs[name].symbol > ABSENT / 10 for name in names)
        return math.prod(flags, start=casadi.SX(self.has(*names)))

    def parameter(
        self,
        name: str,
        unit: str,
        value: float,
        *,
        limits: Range = _UNLIMITED,
        span: Range | None = None,
        initial_variance: float | None = None,
        process_noise: float | None = None,
        adapt: bool = False,
        doubt: float | None = None,
        assumed: bool = False,
        description: str = "",
    ) -> Expression:
        """A constant that can be tuned or adapted. `assumed` marks a value that was never measured or published.

        With `adapt`, it is adapted whether or not the configuration asks for that. `doubt` is its relative standard
        deviation under full uncertainty; 0 says that it is known.
        """
        self._parameters[name] = Parameter(
            symbol=casadi.SX.sym(name),
            value=value,
            assumed=assumed,
            always_adapted=adapt,
            doubt=doubt,
            initial_variance=initial_variance,
            process_noise=process_noise,
            **self._facts(name, unit, description, limits, span, value),
        )
        return self._parameters[name].symbol

    def state(
        self,
        name: str,
        unit: str,
        *,
        initial: float,
        initial_variance: float | None = None,
        process_noise: float | None = None,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        span: Range | None = None,
        correlation: Floats | None = None,
        weights: Expression | None = None,
        share_of: Expression | None = None,
        known_within: float | None = None,
        lab_noise: tuple[float, float] | None = None,
        living: bool | None = None,
        description: str = "",
    ) -> Expression:
        """Something that evolves. `process_noise` is a variance per hour.

        With a `correlation` matrix it is a field of that many values, whose mean by `weights` is its one value.
        `share_of` is for a state given relative to something that follows the inputs, as DO is to saturation: when
        that changes, the amount stays and the state moves.

        `known_within` is for a state whose `initial` is only a guess: a start that users give in its place has this
        relative standard deviation. `lab_noise` is the standard deviation of a laboratory result, and the share of the
        result that is added to it. A `living` state can grow, die or be lost unseen. By default that is one named
        biomass, or one that grows in proportion to itself.
        """
        correlation = np.ones((1, 1)) if correlation is None else np.asarray(correlation, dtype=float)
        symbol = casadi.SX.sym(name, len(correlation))
        weights = casadi.DM.ones(len(correlation)) if weights is None else weights
        scale = abs(initial) or 1.0
        self._states[name] = State(
            symbol=symbol,
            expression=casadi.dot(weights, symbol) / casadi.sum1(weights),
            profile=symbol if len(correlation) > 1 else None,
            initial=initial,
            initial_variance=(0.2 * scale) ** 2 if initial_variance is None else initial_variance,
            process_noise=(0.01 * scale) ** 2 if process_noise is None else process_noise,
            correlation=correlation,
            known_within=known_within,
            lab_noise=lab_noise,
            living=living,
            **self._facts(name, unit, description, (minimum, maximum), span, initial),
        )
        if share_of is not None:
            self._references[name] = share_of
        return symbol

    def output(
        self,
        name: str,
        unit: str,
        expression: Expression,
        *,
        profile: Expression | None = None,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        span: Range | None = None,
        description: str = "",
    ) -> Expression:
        """A derived quantity, published with its own uncertainty."""
        facts = self._facts(name, unit, description, (minimum, maximum), span, None)
        self._outputs[name] = Output(expression=_scalar(name, expression), profile=profile, **facts)
        return expression

    def measurement(
        self,
        name: str,
        unit: str,
        expression: Expression,
        *,
        variance: float,
        relative_noise: float = 0.0,
        saturation: Expression | None = None,
        doubt: float | None = None,
        wander: float | None = None,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        span: Range | None = None,
        description: str = "",
    ) -> None:
        """What a probe would read. It may share its name with the state or output that it reads.

        `variance` is that of one reading. `saturation`, in mg/L, lets DO arrive in either mg/L or %. Under full
        uncertainty, `doubt` is that of its gain, and `wander` the slow part of its error, in units of its noise.
        """
        taken = (self._inputs, self._measurements)
        self._measurements[name] = Measurement(
            expression=_scalar(name, expression),
            variance=variance,
            relative_noise=relative_noise,
            saturation=saturation,
            doubt=doubt,
            wander=wander,
            **self._facts(name, unit, description, (minimum, maximum), span, None, taken),
        )

    def doubt(self, name: str, unit: str, sd: float, *, memory: float, description: str = "") -> Expression:
        """An error of the model's own form, to write into its equations. It is 0 under declared uncertainty.

        Under full uncertainty it is estimated: it wanders by `sd`, and is forgotten over `memory` hours.
        """
        facts = self._facts(name, unit, description, _UNLIMITED, None, sd)
        if not (0 <= sd < math.inf and 0 < memory < math.inf):
            raise InputError(f"the doubt '{name}' needs an sd of at least 0, and a memory above 0.")
        self._doubts[name] = Doubt(symbol=casadi.SX.sym(name), sd=sd, memory=memory, **facts)
        return self._doubts[name].symbol

    def rate(self, state: Expression, expression: Expression) -> None:
        """A state's derivative, per hour."""
        self._rates[self._name_of(state, expression, self._rates)] = expression

    def time_step(self, longest: float) -> Expression:
        """For a model that steps itself: the symbol of the step's length in hours, never more than `longest`."""
        if self._step is not None:
            raise InputError("the time step is declared twice. Use the symbol that the first call returned.")
        self._step = (casadi.SX.sym("step"), longest)
        return self._step[0]

    def next_value(self, state: Expression, expression: Expression) -> None:
        """A state's value one `time_step` later, in place of a rate."""
        self._next_values[self._name_of(state, expression, self._next_values)] = expression

    def event(self, name: str, unit: str, *, limits: Range = (0, math.inf), description: str = "") -> Expression:
        """A known jump that users can enter, such as a harvest. Returns the symbol of its amount."""
        facts = self._facts(name, unit, description, limits, None, None, (self._events,))
        self._events[name] = Event(symbol=casadi.SX.sym(name), **facts)
        return self._events[name].symbol

    def jump(self, event: Expression, state: Expression, expression: Expression, *, variance: float = 0.0) -> None:
        """A state's value just after an event, and the variance that it gains by it."""
        declared = next((entry for entry in self._events.values() if entry.symbol is event), None)
        if declared is None:
            raise InputError("a jump's first argument must be what model.event() returned.")
        name = self._name_of(state, expression, declared.jumps)
        declared.jumps[name], declared.variances[name] = casadi.SX(expression), variance

    def valid_while(self, condition: Expression, otherwise: str) -> None:
        """Where the condition fails, the estimates turn Uncertain and Health gives `otherwise` as the reason."""
        held = _scalar(otherwise, condition)
        self._conditions[otherwise] = casadi.logic_and(self._conditions.get(otherwise, 1), held)

    def _name_of(self, symbol: Expression, expression: Expression, equations: Mapping[str, Expression]) -> str:
        for state in self._states.values():
            if state.symbol is symbol:
                if state.name in equations:
                    raise InputError(f"the state '{state.name}' already has an equation.")
                if casadi.SX(expression).numel() != state.size:
                    raise InputError(f"the equation of '{state.name}' must have {state.size} value(s).")
                return state.name
        raise InputError("an equation's state must be what model.state() returned.")

    def _facts(
        self,
        name: str,
        unit: str,
        description: str,
        limits: Range,
        span: Range | None,
        typical: float | None,
        taken: Sequence[Mapping[str, object]] | None = None,
    ) -> dict[str, Any]:
        if not _NAME.fullmatch(name):
            raise InputError(f"'{name}' cannot be a name. Use letters, digits and underscores, starting with a letter.")
        taken = taken or (self._settings, self._inputs, self._parameters, self._states, self._outputs, self._doubts)
        if any(name in names for names in taken):
            raise InputError(f"'{name}' is declared twice.")
        if typical is not None and not limits[0] <= typical <= limits[1]:
            raise InputError(f"the value {typical:g} of '{name}' lies outside its limits {limits}.")
        reach = 10 * abs(typical) if typical else 100.0
        low, high = (
            limit if math.isfinite(limit) else sign * reach for limit, sign in zip(limits, (-1, 1), strict=True)
        )
        return {
            "name": name,
            "unit": unit,
            "description": description,
            "minimum": float(limits[0]),
            "maximum": float(limits[1]),
            "span": span or (low, high),
        }


def _scalar(name: str, expression: Expression) -> Expression:
    scalar = casadi.SX(expression)
    if scalar.numel() != 1:
        raise InputError(f"'{name}' must be one value, not {scalar.numel()}.")
    return scalar
