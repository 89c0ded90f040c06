"""The shadow: where a filter with full uncertainty takes its Jacobians, in place of the estimate.

No probe can tell more biomass from more activity, so the band must stay wide in that direction. A Jacobian at the
estimate jitters with the noise of each reading. The filter would take that jitter for excitation, learn what no probe
can see, and drift away with a narrow band. The shadow is a second run of the model that no noise reaches: it follows
the estimate only slowly, and its inputs have a dead band. It jumps to the estimate if the two part too far.

Its memory is its state, then the inputs that it runs on, then the mean step of each true input.
"""

from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.estimators.kalman.packing import Packing, within_bounds
from opcua_softsensor.modelling.quantities import ErrorState, State
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import dense_function

_FOLLOWING_HOURS = 500.0
# How far the two may part: a share of the value or, where that is near 0, of the usual range.
_LEASH, _LEAST_LEASH, _SIGNED_LEASH = 0.3, 0.01, 0.15
_ERROR_LEASH = 3.0  # standard deviations
# The dead band: so many of an input's mean steps, which for white noise is about 7 of its standard deviations.
_DEAD_BAND_IN_STEPS, _WIDEST_DEAD_BAND = 6.0, 0.3
_STEPS_AVERAGED = 50


def shadow_at(mean: Floats, inputs: Floats) -> Floats:
    """Its memory at the start of a batch. Until their noise is known, inputs get the widest dead band."""
    return np.concatenate([mean, inputs, _WIDEST_DEAD_BAND / _DEAD_BAND_IN_STEPS * np.abs(inputs)])


def following(system: System) -> Any:
    """(mean, shadow's memory, step) -> its memory at the start of the step, and that step as the shadow takes it."""
    packing, count = Packing(system), system.u.numel()
    mean, step = casadi.SX.sym("mean", system.size), casadi.SX.sym("step", packing.readings.stop)
    memory = casadi.SX.sym("memory", system.size + 2 * count)
    shadow, held, noise = (
        memory[: system.size],
        memory[system.size : system.size + count, 0],
        memory[system.size + count :, 0],
    )
    share = casadi.fmin(step[packing.hours] / _FOLLOWING_HOURS, 1)

    parts = [(state, system.slices[state.name]) for state in system.process.states]
    near = casadi.vertcat(*(_is_near(state, mean[entries], shadow[entries]) for state, entries in parts))
    shadow = within_bounds(system, casadi.if_else(casadi.mmin(near), shadow + share * (mean - shadow), mean))

    inputs, final = step[packing.inputs, 0], step[packing.final_inputs, 0]
    widest = _WIDEST_DEAD_BAND * casadi.fmin(casadi.fabs(held), casadi.fabs(inputs))
    band = casadi.fmin(_DEAD_BAND_IN_STEPS * noise, widest)
    taken = _either(casadi.fabs(inputs - held) > band, inputs, held + share * (inputs - held))
    # A real change counts as no more than the widest band, or one step of a pump would pass for days of noise.
    change = casadi.fmin(casadi.fabs(inputs - step[packing.previous_inputs, 0]), widest)
    noise += (change - noise) / _STEPS_AVERAGED
    taken_final = _either(casadi.fabs(final - taken) > band, final, taken)
    own_step = casadi.vertcat(step[packing.hours], held, taken, taken_final, step[packing.readings, 0])
    return dense_function("following", [mean, memory, step], [casadi.vertcat(shadow, taken, noise), own_step])


def _is_near(state: State, estimate: Expression, shadow: Expression) -> Expression:
    """Of a field, on average. A shadow that is not finite is never near."""
    apart, size = (casadi.norm_1(values) / state.size for values in (estimate - shadow, casadi.fmin(estimate, shadow)))
    if isinstance(state, ErrorState):  # a probe's wander adds to its reading, and so is in no Jacobian
        return apart < (casadi.inf if state.doubt.probe else _ERROR_LEASH)
    if state.minimum < 0 or state.unit == "pH":
        return apart < _SIGNED_LEASH * state.width
    return apart < _LEASH * size + (1e-6 if state.living or state.adapted else _LEAST_LEASH) * state.width


def _either(condition: Expression, then: Expression, otherwise: Expression) -> Expression:
    return casadi.if_else(condition, then, otherwise) if then.numel() else then
