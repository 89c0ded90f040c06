"""What is entered between frames: laboratory results, known jumps and an engineer's assignments."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interface import BAND_IN_SD, Assignment, Comparison, Entry, Jump, Sample
from opcua_softsensor.estimators.kalman.equations import kalman_gain, predict, update
from opcua_softsensor.estimators.kalman.gate import LEAST_NOISE_SHARE
from opcua_softsensor.estimators.kalman.outage import Outage
from opcua_softsensor.estimators.kalman.packing import Packing, Predictions
from opcua_softsensor.estimators.kalman.surprise import Memory, after_result, widening
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.quantities import State
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import Buffered, Built

_NOISE_GROUPS = ("lab_R", "lab_relative_noise")
# A result this far off is a surprise. Full uncertainty answers it, and sooner for a living state, which can crash.
_SURPRISE_IN_SD, _LIVING_SURPRISE_IN_SD = 3.0, 2.5
_EXPLAINED_IN_SD = 1.5  # the band is widened until the result lies this near
_MOST_ITERATIONS = 30
_STEP_SHARES = 0.5 ** np.arange(20)
_SETTLED_COST = 1e-10


class Entered(NamedTuple):
    """The belief after an entry, before the bounds are applied."""

    packed: Floats
    move: Predictions | None = None  # for the smoother: what moved or widened the state, apart from any update
    comparisons: tuple[Comparison, ...] = ()


class Entries:
    def __init__(self, system: System) -> None:
        self._system = system
        self._estimates = {estimate.name: estimate for estimate in system.process.estimates}
        self._states = {state.name: state for state in system.process.states}
        self._events = {event.name: event for event in system.process.events}
        self._measurements = Built(self._build_measurement)
        self._jumps: Built[str, Buffered] = Built(lambda name: system.jump(self._events[name]))
        self._packing = Packing(system)
        self._widening = Buffered(widening(system)) if self._packing.is_full else None

    def apply(
        self, packed: Floats, inputs: Floats, entry: Entry | Outage, tuned: FilterTuning, tuning: Tuning
    ) -> Entered:
        packed = packed.copy()
        mean, covariance = self._packing.belief(packed)
        # An event or an assignment is known, so the shadow takes it too.
        points = [mean, packed[self._packing.point]] if self._packing.is_full else [mean]
        cross = covariance.copy()
        if isinstance(entry, Outage):  # only from the smoother, to which a frozen parameter is known
            free = tuned.gains > 0
            covariance += entry.added_covariance(self._system, mean, tuning) * np.outer(free, free)
        else:
            self._check(entry)
        if isinstance(entry, Sample):
            return self._update(packed, inputs, entry, tuned, tuning)
        if isinstance(entry, Jump):
            cross = self._jump(points, covariance, inputs, entry, tuned)
        if isinstance(entry, Assignment):
            for point in points:
                point[self._system.slices[entry.name]] = entry.value
        return Entered(packed, Predictions(mean[None].copy(), covariance[None].copy(), cross[None]))

    def _check(self, entry: Entry) -> None:
        quantities: Mapping[str, object]
        match entry:
            case Sample(values):
                kind, quantities = "laboratory quantity", self._estimates
            case Jump(event, amount):
                kind, quantities, values = "event", self._events, {event: amount}
            case Assignment(name, value):
                kind, quantities, values = "state", self._states, {name: value}
        for name, value in values.items():
            if name not in quantities:
                raise InputError(unknown(kind, name, quantities))
            if not np.isfinite(value):
                raise InputError(f"the value of '{name}' must be finite.")

    def _jump(
        self, points: list[Floats], covariance: Floats, inputs: Floats, entry: Jump, tuned: FilterTuning
    ) -> Floats:
        """Moves the points and the covariance in place. Returns the covariance of the state after with that before."""
        system = self._system
        for point in points:
            point[:], gradients = self._jumps[entry.event](point, inputs, tuned.parameters, entry.amount)
        if not (np.isfinite(points[0]).all() and np.isfinite(gradients).all()):
            raise InputError(f"'{entry.event}' of {entry.amount:g} gives a state that is not finite. Check the amount.")
        transition, gained = gradients.reshape(system.size, system.size), np.zeros_like(covariance)
        for name, variance in self._events[entry.event].variances.items():
            gained[system.slices[name], system.slices[name]] = variance * self._states[name].correlation
        cross, after = transition @ covariance, predict(covariance, transition, gained)
        covariance[:] = (after + after.T) / 2
        return np.asarray(cross)

    def _update(self, packed: Floats, inputs: Floats, sample: Sample, tuned: FilterTuning, tuning: Tuning) -> Entered:
        """A Kalman update, linearised at the most probable state rather than at the prediction. Never gated."""
        (mean, covariance), move = self._packing.belief(packed), None
        # In the model's order, so that the order in which results were typed cannot change a bit.
        names = [name for name in self._estimates if name in sample.values]
        if not names:
            return Entered(packed)
        measured = np.array([sample.values[name] for name in names], dtype=float)
        absolute, relative = (np.array([tuning[f"{group}.{name}"] for name in names]) for group in _NOISE_GROUPS)
        noise = (np.sqrt(absolute) + relative * np.abs(measured)) ** 2

        def observe(point: Floats) -> tuple[Floats, Floats]:
            """Beyond the bounds the equations may not hold, so there they are continued by their tangent."""
            inside = np.clip(point, self._system.minimum, self._system.maximum)
            values, gradients = zip(
                *(self._measurements[name](inside, inputs, tuned.parameters) for name in names), strict=True
            )
            return np.concatenate(values) + np.array(gradients) @ (point - inside), np.array(gradients)

        with np.errstate(all="ignore"):
            predicted, measurement_jacobian = observe(mean)
            variances = np.maximum(((measurement_jacobian @ covariance) * measurement_jacobian).sum(axis=1), 0)
            comparisons = tuple(map(self._compare, names, measured, predicted, np.sqrt(variances + noise)))
            if not np.isfinite(predicted + variances).all():
                raise InputError(f"the model gives no finite {' or '.join(names)} at that time to compare with.")
            if self._packing.is_full and (surprising := [one.surprising for one in comparisons]).count(True):
                misses = np.where(surprising, measured - predicted, 0)
                move = self._widen(packed, measurement_jacobian, misses, tuned, tuning)
            noise = np.maximum(noise, LEAST_NOISE_SHARE * variances)
            innovations, measurement_jacobian = _linearise_at_mode(mean, covariance, measured, noise, observe)
        cross = covariance @ measurement_jacobian.T
        gain = kalman_gain(cross, _inverse(measurement_jacobian @ cross, noise), tuned.gains)
        mean[:], after = update(mean, covariance, innovations, gain, measurement_jacobian, np.diag(noise))
        covariance[:] = (after + after.T) / 2
        return Entered(packed, move, comparisons)

    def _widen(
        self, packed: Floats, jacobian: Floats, misses: Floats, tuned: FilterTuning, tuning: Tuning
    ) -> Predictions:
        """Answer a surprise with doubt, in place. The states that a result reads gain enough to explain its miss."""
        assert self._widening is not None
        (mean, covariance), memory = self._packing.belief(packed), packed[self._packing.surprise]
        before, due = covariance.copy(), np.hstack(Memory.of(memory)._replace(due=1))
        (gained,) = self._widening(mean, covariance.diagonal(), tuned.intensities, due, 0)
        covariance += np.sqrt(np.outer(gained, gained)) * tuned.correlation
        deviations = np.sqrt(np.abs(covariance.diagonal())) * (tuned.gains > 0)
        for row, miss in zip(jacobian, misses, strict=True):
            direction = deviations * (tuned.correlation @ (deviations * row))
            if (lacking := (miss / _EXPLAINED_IN_SD) ** 2 - row @ covariance @ row) > 0 and (reach := row @ direction):
                covariance += lacking * np.outer(direction, direction) / reach**2
        memory[:] = after_result(memory, tuning["surprise.alarm"])
        return Predictions(mean[None].copy(), covariance[None].copy(), before[None])

    def _compare(self, name: str, measured: float, predicted: float, sd: float) -> Comparison:
        estimate = self._estimates[name]
        # A solute strays mostly by a wrong rate, which an ordinary update corrects better than a surprise does.
        can_crash = self._packing.is_full and isinstance(estimate, State) and estimate.living
        limit = _LIVING_SURPRISE_IN_SD if can_crash else _SURPRISE_IN_SD
        return Comparison(
            name=name,
            measured=float(measured),
            predicted=float(predicted),
            sd=float(sd),
            lower=float(min(max(predicted - BAND_IN_SD * sd, estimate.minimum), predicted)),
            upper=float(max(min(predicted + BAND_IN_SD * sd, estimate.maximum), predicted)),
            surprising=bool(abs(measured - predicted) > limit * sd),
        )

    def _build_measurement(self, name: str) -> Buffered:
        """h(x) and H of a laboratory result."""
        expression = self._estimates[name].expression
        return Buffered(self._system.function("observe", expression, casadi.gradient(expression, self._system.x)))


def _linearise_at_mode(
    mean: Floats,
    covariance: Floats,
    measured: Floats,
    noise: Floats,
    observe: Callable[[Floats], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """The innovations and H of the tangent at the mode, found by Gauss-Newton steps that must lower the cost.

    The point is kept as mean + P a, so that its prior cost a' P a needs no inverse of P.
    """
    pull, shift = np.zeros((2, len(mean)))
    predicted, measurement_jacobian = observe(mean)
    cost = ((measured - predicted) ** 2 / noise).sum()
    for _ in range(_MOST_ITERATIONS):
        innovations = measured - predicted + measurement_jacobian @ shift
        target = (
            measurement_jacobian.T
            @ _inverse(measurement_jacobian @ covariance @ measurement_jacobian.T, noise)
            @ innovations
        )
        for share in _STEP_SHARES:
            trial_pull = pull + share * (target - pull)
            trial_shift = covariance @ trial_pull
            values, gradients = observe(mean + trial_shift)
            trial_cost = trial_pull @ trial_shift + ((measured - values) ** 2 / noise).sum()
            if trial_cost <= cost and np.isfinite(gradients).all():
                break
        else:
            break
        gained = cost - trial_cost
        pull, shift, predicted, measurement_jacobian, cost = trial_pull, trial_shift, values, gradients, trial_cost
        if gained <= _SETTLED_COST * (1 + cost):
            break
    return measured - predicted + measurement_jacobian @ shift, measurement_jacobian


def _inverse(predicted_covariance: Floats, noise: Floats) -> Floats:
    """(H P H' + R)^-1, by way of a correlation matrix so that quantities in very different units cost no precision."""
    own = np.maximum(np.diag(predicted_covariance), 0)
    scales = 1 / np.sqrt(own + np.maximum(noise, LEAST_NOISE_SHARE * own))[:, None]
    correlation = predicted_covariance * scales * scales.T
    np.fill_diagonal(correlation, 1)
    return np.asarray(scales * np.linalg.inv(correlation) * scales.T)
