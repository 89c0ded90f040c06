"""The wrapper behind full uncertainty: it gives any model a state for each way in which a real plant differs from it.

Each error e is kept in its own standard deviations, and reverts to 0 as  de/dt = -e / memory + noise.  It enters as

    a constant or an input    p exp(sd e)        a probe              h exp(sd e) + sd sqrt(R) e
    a living state's loss     f - sd e x         its activity         f(x exp(sd e))
    its growth                f exp(sd e)

So a doubt that is tuned to 0 has no effect at once, and what was learnt fades unless the data keep renewing it.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import casadi
import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import (
    ABSENT,
    LABORATORY_SD_IN_SPANS,
    Doubt,
    ErrorState,
    Input,
    LaggedState,
    Measurement,
    Output,
    Parameter,
    Quantity,
    State,
)
from opcua_softsensor.modelling.system import stack

DOUBT, MEMORY = "doubt", "doubt_memory"  # tables of the tuning

# All are assumed. Each is a standard deviation, and a memory in hours.
_CONSTANT, _INPUT_SCALE = (0.12, 180 * 24.0), (0.05, 180 * 24.0)
_PROBE_GAIN, _PROBE_WANDER = (0.1, 30 * 24.0), (1.0, 6.0)
_LOSS, _ACTIVITY, _GROWTH = (0.003, 30 * 24.0), (0.1, 5 * 24.0), (0.5, 12.0)
_INOCULUM, _LABORATORY = 0.15, 0.04  # shares of the value
_SIZES = ("m", "m2", "m3")  # are measured with a tape, and so count as known
_TRIALS = 24  # random points at which a state is tested for being alive


def with_doubts(
    process: Process,
    signals: Collection[str],
    values: Mapping[str, float],
    stated: Mapping[str, bool],
    assayed: Collection[str] = (),
) -> Process:
    """`signals` are those that are configured, and `values` the configured parameters.

    `stated` says, for each doubt that the configuration names, whether it is above 0. One that is 0 gets no state.
    `assayed` are the estimates whose laboratory noise the configuration states.
    """
    process = _with_defaults(process, values, assayed)
    plain, errors = process.without_doubts(), _Errors(process, stated)
    symbols, doubted = [], []
    for parameter in process.parameters:
        value = values.get(parameter.name, parameter.value)
        if _is_used(process, parameter.symbol) and (value or not _is_ratio(parameter)):
            is_size = any(units.convertible(parameter.unit, unit) for unit in _SIZES)
            sd = _or_default(parameter.doubt, 0 if is_size else _CONSTANT[0])
            error = errors.add(parameter.name, sd, _CONSTANT[1], f"Error of {parameter.name}", is_lasting=True)
            symbols.append(parameter.symbol)
            doubted.append(_within(parameter, _with_error(parameter, parameter.symbol, error)))
    for entry in process.inputs:
        if (entry.name in signals or entry.default) and _is_used(process, entry.symbol):
            sd, about = _or_default(entry.doubt, _INPUT_SCALE[0]), f"Error of the scale of {entry.name}"
            error = errors.add(f"{entry.name}_scale", sd, _INPUT_SCALE[1], about, is_lasting=True)
            off = _with_error(entry, entry.symbol, error)
            symbols.append(entry.symbol)
            doubted.append(casadi.if_else(entry.symbol > ABSENT / 10, off, ABSENT) if entry.optional else off)
    for own in process.doubts:
        symbols.append(own.symbol)
        doubted.append(errors.add(own.name, own.sd, own.memory, own.description, own.unit))
    has_own = bool(process.doubts)
    process = replace(process.substituted(symbols, doubted), doubts=())
    process, probes = replace(process, equations=_with_life(process, errors, has_own)), []
    for probe in process.measurements:
        process, probe = _with_response(process, probe, errors)
        probes.append(_with_probe_errors(probe, errors))
    return replace(
        process,
        states=(*process.states, *errors.states),
        parameters=(*process.parameters, *errors.parameters),
        equations={**process.equations, **errors.equations},
        measurements=tuple(probes),
        plain=plain,
        known=tuple(doubt.name for doubt in errors.doubts if not any(state.doubt is doubt for state in errors.states)),
    )


class _Errors:
    """Collects the error states, and the parameters by which each is tuned."""

    def __init__(self, process: Process, stated: Mapping[str, bool]) -> None:
        self.doubts: list[Doubt] = []  # also those that are known, and so have no state
        self.states: list[ErrorState] = []
        self.parameters: list[Parameter] = []
        self.equations: dict[str, Expression] = {}
        self._step, self._stated = process.step, stated

    def add(
        self,
        name: str,
        sd: float,
        memory: float,
        about: str,
        unit: str = "1",
        probe: str | None = None,
        is_lasting: bool = False,
    ) -> Expression:
        """The error, in its unit."""
        while any(doubt.name == name for doubt in self.doubts):
            name += "_"
        symbol = casadi.SX.sym(name)
        doubt = Doubt(
            name=name,
            unit=unit,
            description=about,
            symbol=symbol,
            sd=sd,
            memory=memory,
            probe=probe,
            is_lasting=is_lasting,
        )
        self.doubts.append(doubt)
        if not self._stated.get(name, sd > 0):
            return casadi.SX(0)
        state = ErrorState(
            name=f"{DOUBT}.{name}", unit="1", description=about, span=(-5, 5), symbol=symbol, expression=symbol,
            initial=0, initial_variance=1, process_noise=2 / memory, correlation=np.ones((1, 1)), doubt=doubt,
        )  # fmt: skip
        self.states.append(state)
        hours = self.tuned(f"{MEMORY}.{name}", memory)
        self.equations[state.name] = symbol * casadi.exp(-self._step[0] / hours) if self._step else -symbol / hours
        return self.tuned(f"{DOUBT}.{name}", sd) * symbol

    def tuned(self, key: str, default: float) -> Expression:
        self.parameters.append(Parameter(name=key, key=key, unit="1", symbol=casadi.SX.sym(key), value=default))
        return self.parameters[-1].symbol


def _with_life(process: Process, errors: _Errors, has_own: bool) -> dict[str, Expression]:
    """The equations, with the errors of living states. A model with doubts of its own says how they act."""
    equations, living = dict(process.equations), [state for state in process.states if state.living]
    if living and not has_own and process.step is None:
        vigour = casadi.exp(errors.add("activity", *_ACTIVITY, "How much more active the culture is than modelled"))
        amounts = stack(state.symbol for state in living)
        lagged = {state.name for state in process.states if isinstance(state, LaggedState)}
        for name in equations.keys() - lagged:
            equations[name] = casadi.substitute(equations[name], amounts, amounts * vigour)
    for state in living if not has_own else ():  # a yield falls as a culture ages, and no probe need show that
        about = f"Passing error of the growth of {state.name}, at the same activity"
        factor = casadi.exp(errors.add(f"{state.name}_growth", *_GROWTH, about))
        unchanged = state.symbol if process.step else 0
        equations[state.name] = unchanged + factor * (equations[state.name] - unchanged)
    own = {doubt.name for doubt in errors.doubts}  # a model may have written the loss into its own equations
    for state in (state for state in living if f"{state.name}_loss" not in own):
        loss = errors.add(f"{state.name}_loss", *_LOSS, f"Specific loss of {state.name} that the model lacks", "1/h")
        if process.step is None:
            equations[state.name] = equations[state.name] - loss * state.symbol
        else:
            equations[state.name] = equations[state.name] * casadi.exp(-loss * process.step[0])
    return equations


def _with_response(process: Process, probe: Measurement, errors: _Errors) -> tuple[Process, Measurement]:
    """A gram's pigment or breathing changes within days. A slow probe meets that error before its lag."""
    name, living = probe.name, stack(state.symbol for state in process.states if state.living)
    lags = (state for state in process.states if isinstance(state, LaggedState))
    lag = next((state for state in lags if casadi.depends_on(probe.expression, state.symbol)), None)
    if not (living.numel() and casadi.depends_on(lag.target if lag else probe.expression, living)):
        return process, probe
    error = errors.add(f"{name}_response", *_ACTIVITY, f"Error of what the culture shows to the {name} probe")

    def as_shown(expression: Expression) -> Expression:
        return casadi.substitute(expression, living, living * casadi.exp(error))

    if lag is None:
        return process, replace(probe, expression=as_shown(probe.expression))
    states = tuple(replace(lag, target=as_shown(lag.target)) if state is lag else state for state in process.states)
    equations = {**process.equations, lag.name: as_shown(process.equations[lag.name])}
    return replace(process, states=states, equations=equations), probe


def _with_probe_errors(probe: Measurement, errors: _Errors) -> Measurement:
    name, reading = probe.name, probe.expression
    gain = errors.add(
        f"{name}_gain", _or_default(probe.doubt, _PROBE_GAIN[0]), _PROBE_GAIN[1], f"Error of the {name} probe's gain"
    )
    about = f"Slow error of the {name} probe, in units of its noise"
    wander = errors.add(
        f"{name}_wander", _or_default(probe.wander, _PROBE_WANDER[0]), _PROBE_WANDER[1], about, probe=name
    )
    noise = casadi.sqrt(errors.tuned(f"R.{name}", probe.variance))
    return replace(probe, expression=_with_error(probe, reading, gain) + noise * wander)


def bearing_of(process: Process, values: Mapping[str, float]) -> tuple[list[bool], list[bool]]:
    """All that `with_doubts` takes from the parameters' values: which are 0, and which states they make living."""
    plain = process.without_doubts()
    open_states = (state for state in process.states if state.living is None and not state.adapted)
    return [not value for value in values.values()], [_is_living(plain, state, values) for state in open_states]


def _with_defaults(process: Process, values: Mapping[str, float], assayed: Collection[str]) -> Process:
    """With its living states marked, and defaults for P0, Q and the laboratory that suit a plant never seen."""
    plain = process.without_doubts()
    measured = stack(probe.expression for probe in plain.measurements)

    def assay(estimate: Output) -> tuple[float, float] | None:
        is_open = estimate.lab_noise is None and estimate.name not in assayed and estimate.minimum >= 0
        return (LABORATORY_SD_IN_SPANS * estimate.width, _LABORATORY) if is_open else estimate.lab_noise

    states = []
    for state in process.states:
        state = replace(state, lab_noise=assay(state))
        slopes = casadi.jacobian(measured, state.symbol)
        if state.adapted:  # it must be as free to follow a season as the constants that are not adapted
            wander = 2 * (_CONSTANT[0] * state.initial) ** 2 / _CONSTANT[1]
            state = replace(state, process_noise=max(state.process_noise, wander))
        elif _is_living(plain, state, values) if state.living is None else state.living:
            state = replace(state, living=True, known_within=state.known_within or _INOCULUM)
        elif slopes.nnz() and slopes.is_constant() and state.minimum >= 0:  # its first reading is to set it
            state = replace(state, initial_variance=max(state.initial_variance, (state.width / 4) ** 2))
        states.append(state)
    outputs = tuple(replace(output, lab_noise=assay(output)) for output in process.outputs)
    return replace(process, states=tuple(states), outputs=outputs)


def _is_living(process: Process, state: State, values: Mapping[str, float]) -> bool:
    """It is called biomass, or it can grow, but only from itself: at 0 it stays there, whatever else holds."""
    if state.name not in process.equations or state.name == "biomass":
        return state.name in process.equations
    others: list[State | Input] = [*process.states, *process.inputs]
    symbols = [one.symbol for one in others] + [one.symbol for one in process.parameters]
    symbols += [process.step[0]] if process.step else []
    change = process.equations[state.name] - (state.symbol if process.step else 0)
    function = casadi.Function("change", symbols, [casadi.densify(change)])
    fixed = [
        *(values.get(one.name, one.value) for one in process.parameters),
        *([process.step[1]] if process.step else []),
    ]
    grows, random = False, np.random.default_rng(0)
    for _ in range(_TRIALS):
        # Small values are drawn more often, so that some trials have little dilution.
        point = [max(one.span[0], one.minimum) + one.width * random.random() ** 3 for one in others]
        place = [one.name for one in others].index(state.name)
        point[place] = abs(state.initial) or abs(point[place])
        grows |= bool((function(*point, *fixed).full() > 0).any())
        point[place] = 0
        if np.nan_to_num(function(*point, *fixed).full()).any():
            return False
    return grows


def _with_error(quantity: Quantity, value: Expression, error: Expression) -> Expression:
    """A share means nothing on a scale with no true zero, so there it is a share of a quarter of the usual range."""
    return value * casadi.exp(error) if _is_ratio(quantity) else value + error * (min(quantity.width, 40) / 4)


def _is_ratio(quantity: Quantity) -> bool:
    return quantity.unit != "pH" and not units.convertible(quantity.unit, "degC")


def _within(parameter: Parameter, value: Expression) -> Expression:
    """A limit of 0 needs no check, as the factor is positive."""
    for limit, keep in ((parameter.minimum, casadi.fmax), (parameter.maximum, casadi.fmin)):
        if math.isfinite(limit) and (limit or not _is_ratio(parameter)):
            value = keep(value, limit)
    return value


def _is_used(process: Process, symbol: Expression) -> bool:
    parts = [*process.equations.values(), *(one.expression for one in process.measurements)]
    parts += [one.expression for one in process.outputs]
    return bool(casadi.depends_on(stack(parts), symbol))


def _or_default(declared: float | None, default: float) -> float:
    return default if declared is None else declared
