"""The wrappers that give a measurement a lag, a drifting offset, or a saturation that moves with the state."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Event, LaggedState, Measurement, State
from opcua_softsensor.modelling.system import stack
from opcua_softsensor.numerics.calls import BUILDING

# A calibration leaves an error of this many hours' drift, and the offset wanders by that much in as long.
_CALIBRATION_HOURS = 1.0
# The drift changes by its own likely size in this many hours.
_STEADY_HOURS = 500.0
_SPAN_HOURS = 200.0  # the offset's usual range is the drift of so many hours


def with_probe(process: Process, measurement: str, lag: float | None = None, drift: float | None = None) -> Process:
    """`lag` is the probe's time constant in hours. `drift` is the likely size of its drift per hour, of either sign."""
    probes = {probe.name: probe for probe in process.measurements}
    if measurement not in probes:
        raise InputError(unknown("measurement", measurement, probes))
    if lag is not None and not 0 <= lag < math.inf:
        raise InputError(f"the lag of '{measurement}' must be a time that is not negative.")
    if drift is not None and not math.isfinite(drift):
        raise InputError(f"the drift of '{measurement}' must be finite.")
    probe = probes[measurement]
    with BUILDING:
        if lag:
            process, probe = _with_lag(process, probe, lag)
        if drift:
            process, probe = _with_drift(process, probe, abs(drift))
    return replace(process, measurements=tuple((probes | {measurement: probe}).values()))


def recalibration(probe: str) -> Event:
    """The event, still without its jumps."""
    return Event(
        name=f"{probe}_recalibrated",
        unit="1",
        description=f"The {probe} probe was recalibrated, which zeroes its offset. The amount is not used.",
        span=(0, 1),
        symbol=casadi.SX.sym(f"{probe}_recalibrated"),
    )


def nominal_saturation(process: Process, probe: Measurement) -> Expression:
    """With every state at its declared start. Readings are converted with this, before the filter sees them."""
    states = stack(state.symbol for state in process.states)
    starts = stack(casadi.DM.ones(state.size) * state.initial for state in process.states)
    return casadi.substitute(casadi.SX(100 if probe.saturation is None else probe.saturation), states, starts)


def read_by_saturation(process: Process, powers: Mapping[str, int]) -> Process:
    """For probes whose readings are multiplied by the nominal saturation to these powers.

    The true saturation may depend on a state, such as the temperature. The measurement then carries the ratio of the
    two, so the filter predicts what the probe really reads and counts that state's uncertainty too.
    """
    states, probes = stack(state.symbol for state in process.states), []
    for probe in process.measurements:
        if powers.get(probe.name) and casadi.depends_on(casadi.SX(probe.saturation), states):
            ratio = nominal_saturation(process, probe) / probe.saturation
            probe = replace(probe, expression=probe.expression * ratio ** powers[probe.name])
        probes.append(probe)
    return replace(process, measurements=tuple(probes))


def _with_lag(process: Process, probe: Measurement, lag: float) -> tuple[Process, Measurement]:
    target = probe.expression
    state = LaggedState(
        **_facts(process, f"{probe.name}_lagged", probe.unit, probe.span, f"What the slow {probe.name} probe senses"),
        initial=_at_defaults(process, probe),
        initial_variance=0.0,
        process_noise=0.0,
        target=target,
    )
    if process.step is None:
        equation = (target - state.symbol) / lag
    else:
        # Exact for a target that moves evenly through the step, and stable however short the lag is.
        following = stack(process.equations.get(other.name, other.symbol) for other in process.states)
        next_target = casadi.substitute(target, stack(other.symbol for other in process.states), following)
        lags = casadi.fmax(process.step[0] / lag, 1e-30)
        behind = (state.symbol - target) * casadi.exp(-lags) + (next_target - target) * casadi.expm1(-lags) / lags
        equation = next_target + behind
    process = replace(process, states=(*process.states, state), equations={**process.equations, state.name: equation})
    return process, replace(probe, expression=state.symbol)


def _with_drift(process: Process, probe: Measurement, drift: float) -> tuple[Process, Measurement]:
    """The offset has a rate of its own, so a steady drift is followed between laboratory results as well as at them."""
    name, reach, calibrated = probe.name, drift * _SPAN_HOURS, (drift * _CALIBRATION_HOURS) ** 2
    offset = State(
        **_facts(process, f"{name}_offset", probe.unit, (-reach, reach), f"How much too high the {name} probe reads"),
        initial=0.0,
        initial_variance=calibrated,
        process_noise=calibrated / _CALIBRATION_HOURS,
    )
    rate = State(
        **_facts(process, f"{name}_drift", f"{probe.unit}/h", (-3 * drift, 3 * drift), f"Drift of the {name} probe"),
        initial=0.0,
        initial_variance=drift**2,
        process_noise=drift**2 / _STEADY_HOURS,
    )
    event = replace(recalibration(name), jumps={offset.name: casadi.SX(0)}, variances={offset.name: calibrated})
    if any(other.name == event.name for other in process.events):
        raise InputError(f"the probe needs the name '{event.name}', which the model already uses.")
    equation = rate.symbol if process.step is None else offset.symbol + process.step[0] * rate.symbol
    process = replace(
        process,
        states=(*process.states, offset, rate),
        equations={**process.equations, offset.name: equation},
        events=(*process.events, event),
    )
    return process, replace(probe, expression=probe.expression + offset.symbol)


def _facts(process: Process, name: str, unit: str, span: tuple[float, float], description: str) -> dict[str, Any]:
    if any(other.name == name for other in (*process.estimates, *process.inputs, *process.parameters)):
        raise InputError(f"the probe needs the name '{name}', which the model already uses.")
    symbol = casadi.SX.sym(name)
    return {
        "name": name,
        "unit": unit,
        "span": span,
        "description": description,
        "symbol": symbol,
        "expression": symbol,
        "correlation": np.ones((1, 1)),
    }


def _at_defaults(process: Process, probe: Measurement) -> float:
    known = [
        *((state.symbol, casadi.DM.ones(state.size) * state.initial) for state in process.states),
        *((entry.symbol, entry.typical) for entry in process.inputs),
        *((parameter.symbol, parameter.value) for parameter in process.parameters),
        *((doubt.symbol, 0) for doubt in process.doubts),
    ]
    symbols, values = (stack(column) for column in zip(*known, strict=True))
    value = float(casadi.evalf(casadi.substitute(probe.expression, symbols, values)))
    return value if math.isfinite(value) else sum(probe.span) / 2
