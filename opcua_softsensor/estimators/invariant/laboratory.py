"""Laboratory results, events and assignments. Each takes the observer as it stands and gives its new memory."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Comparison
from opcua_softsensor.estimators.invariant.bounds import (
    ErrorBounds,
    View,
    drift_covariance,
    hours_since_correction,
    prior_covariance,
)
from opcua_softsensor.estimators.invariant.state import (
    ALLOWANCE,
    NOMINAL,
    UNEVEN,
    UNKNOWN,
    ObserverState,
    offset_rows,
    reach_rows,
)
from opcua_softsensor.estimators.invariant.stepping import BOUND_IN_SD
from opcua_softsensor.modelling.quantities import Event

# Keeps a correction well conditioned when a result is stated to be exact.
_LEAST_NOISE_SHARE = 1e-10


def take_sample(view: View, results: Mapping[int, tuple[float, float]]) -> tuple[ObserverState, tuple[Comparison, ...]]:
    """Learn the errors by least squares. `results` holds a value and its standard deviation, by species."""
    memory, bands = view.memory, view.bands()
    comparisons = tuple(_compare(view, bands, species, *result) for species, result in results.items())
    contradicted = memory.contradicted.copy()
    contradicted[list(results)] = [comparison.surprising for comparison in comparisons]
    memory = replace(_drifted(view), contradicted=contradicted)
    for species, (measured, sd) in results.items():
        noise = sd**2 + bands.noise[0, species] + bands.slack[0, species] ** 2
        excess = measured - bands.nominal[0, species]
        memory = _learn(memory, bands.effects[0, species], excess, noise, reopen=bool(contradicted[species]))
    for species, (measured, sd) in results.items() if view.matrices.balance.grid is None else ():
        memory = _anchor(replace(view, memory=memory), species, measured, sd)
        view = replace(view, responses=memory.responses[None])
    return memory, comparisons


def _compare(view: View, bands: ErrorBounds, species: int, measured: float, sd: float) -> Comparison:
    state = view.matrices.balance.species[species]
    lower, upper = bands.lower[0, species] - BOUND_IN_SD * sd, bands.upper[0, species] + BOUND_IN_SD * sd
    shown = (bands.value[0, species] - view.truncation()[0, species], lower, upper)
    predicted, least, greatest = np.clip(shown, state.minimum, state.maximum).tolist()
    innovation_sd = float(np.hypot(bands.sd[0, species], sd))
    return Comparison(state.name, measured, predicted, innovation_sd, least, greatest, not lower <= measured <= upper)


def _drifted(view: View) -> ObserverState:
    memory = view.memory
    drift = hours_since_correction(memory, memory.time) * drift_covariance(view.stated, len(memory.errors))
    return replace(memory, error_covariance=memory.error_covariance + drift, corrected_at=memory.time)


def _learn(memory: ObserverState, effect: Floats, excess: float, noise: float, *, reopen: bool) -> ObserverState:
    """A Kalman update of the errors, in Joseph's form. `effect` is H, and `excess` the result less the nominal."""
    covariance, innovation = memory.error_covariance, excess - effect @ memory.errors
    prior = prior_covariance(memory.error_bounds, len(memory.held))
    if reopen and (explained := float(effect @ prior @ effect)) > 0:
        # What was learnt or stated is wrong. Without room to move, the observer would never agree again.
        covariance = covariance + prior * innovation**2 / max(explained, noise)
    variance = float(effect @ covariance @ effect)
    if variance <= 0:
        return memory
    noise = max(noise, _LEAST_NOISE_SHARE * variance)
    gain = covariance @ effect / (variance + noise)
    kept = np.eye(len(effect)) - np.outer(gain, effect)
    covariance = kept @ covariance @ kept.T + noise * np.outer(gain, gain)
    return replace(memory, errors=memory.errors + gain * innovation, error_covariance=covariance)


def _anchor(view: View, species: int, measured: float, sd: float) -> ObserverState:
    """In a tank one result fixes the whole species. That ends an allowance which, in a batch, would never fade."""
    memory = view.memory
    if memory.responses[ALLOWANCE, species, 0] <= BOUND_IN_SD * sd:
        return memory
    responses, noise = memory.responses.copy(), memory.noise.copy()
    responses[:, species] = 0
    direct = view.matrices.ratios[species] * view.profiles()[0, -1, 0]
    responses[NOMINAL, species], noise[species] = measured - direct, sd**2
    return replace(memory, responses=responses, noise=noise)


def take_jump(view: View, event: Event, amount: float) -> ObserverState:
    """Each species becomes factor * itself + addition. The sensors show what oxygen does, however sudden."""
    matrices, memory = view.matrices, view.memory
    modes, sensors = matrices.modes, len(memory.held)
    jump = matrices.balance.jumps[event.name](memory.inputs, matrices.parameters, amount)
    factor, addition = (part.reshape(matrices.uniform.shape) for part in jump)
    saturation, ratios = view.drives[0, 1], matrices.ratios[:, None]
    oxygen = saturation - view.gains.profile @ view.deficits[0]
    through_sensors = (1 - factor) * ratios * view.gains.profile.T[:, None]

    nodal = modes.to_nodes(memory.responses) * factor
    nodal[NOMINAL] += addition - (1 - factor) * ratios * oxygen
    nodal[offset_rows(sensors)] += through_sensors
    nodal[reach_rows(sensors)] = abs(nodal[reach_rows(sensors)]) + saturation * abs(through_sensors)
    nodal[ALLOWANCE] = abs(nodal[ALLOWANCE])
    responses, largest = modes.to_modes(nodal), abs(factor).max(axis=1)
    responses[UNEVEN] = memory.responses[UNEVEN] * largest[:, None]
    gained = [event.variances.get(species.name, 0.0) for species in matrices.balance.species]
    noise, scatter = memory.noise * largest**2 + gained, np.full(sensors, UNKNOWN)
    return replace(memory, responses=responses, noise=noise, scatter=scatter)


def assign_species(view: View, species: int, value: float) -> ObserverState:
    """Move the estimate. The bounds widen by as much, since an assignment is no measurement."""
    shift = value - view.bands().value[0, species]
    responses = view.memory.responses.copy()
    responses[NOMINAL, species] += shift * view.matrices.uniform[species]
    responses[ALLOWANCE, species] += abs(shift) * view.matrices.uniform[species]
    return replace(view.memory, responses=responses)


def assign_offset(view: View, sensor: int, value: float) -> ObserverState:
    """A recalibration: the old offset's effect stays in the estimates, and the new offset is unknown again."""
    memory, modes = _drifted(view), view.matrices.modes
    sensors, old = len(memory.held), memory.errors[sensor]
    responses, errors, covariance = memory.responses.copy(), memory.errors.copy(), memory.error_covariance.copy()
    effect = responses[offset_rows(sensors)][sensor]
    bound = view.stated.accuracy[sensor] * view.drives[0, 1]
    doubt = min(BOUND_IN_SD * np.sqrt(covariance[sensor, sensor]), abs(old) + bound)
    responses[NOMINAL] += old * effect
    responses[ALLOWANCE] += doubt * modes.to_modes(abs(modes.to_nodes(effect)))
    responses[offset_rows(sensors)][sensor] = responses[reach_rows(sensors)][sensor] = 0
    covariance[sensor] = covariance[:, sensor] = 0
    errors[sensor], covariance[sensor, sensor] = value, memory.error_bounds[sensor] ** 2
    held, scatter = memory.held.copy(), memory.scatter.copy()
    held[sensor], scatter[sensor] = held[sensor] + value - old, UNKNOWN
    return replace(memory, responses=responses, errors=errors, error_covariance=covariance, held=held, scatter=scatter)
