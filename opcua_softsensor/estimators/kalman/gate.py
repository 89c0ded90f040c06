"""Which readings correct the estimate, and with what weight. Every kernel uses this one rule."""

from typing import Any

import casadi

from opcua_softsensor.estimators.kalman import surprise
from opcua_softsensor.estimators.kalman.packing import Packing
from opcua_softsensor.estimators.kalman.tuning import gate_tunables
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import dense_function

# Keeps the innovation covariance invertible when two nearly exact probes or results read the same thing.
LEAST_NOISE_SHARE = 1e-12


def gating(system: System) -> Any:
    """The function

        (readings, h(x), H P H', R, relative noise, the gate's tuning, hours, the gate's memory)
        -> (innovations, inverse of S, noise variances, the probes' part of the report, the gate's memory)

    A missing or rejected reading gets a zero innovation and a zero row and column in the inverse. A probe that stays
    beyond the threshold is believed once the patience is used up, and until it agrees again: a lasting shift is news.
    """
    packing, count = Packing(system), len(system.process.measurements)
    readings, predicted, variances, relative = (casadi.SX.sym("v", count) for _ in range(4))
    predicted_covariance, hours = casadi.SX.sym("covariance", count, count), casadi.SX.sym("hours")
    settings = casadi.SX.sym("gate", len(gate_tunables(system.process)))
    before = casadi.SX.sym("memory", packing.gate.stop - packing.gate.start)
    threshold, patience, rejections = settings[0], settings[1], before[:count, 0]

    present = casadi.fabs(readings) < casadi.inf
    innovations = casadi.if_else(present, readings - predicted, 0) if count else readings
    predicted_variances = casadi.fmax(casadi.diag(predicted_covariance), 0) if count else readings
    noise = (casadi.sqrt(variances) + relative * casadi.fabs(predicted)) ** 2
    if packing.is_full:
        memory = surprise.Memory.of(before[count:])
        noise = noise * casadi.exp(memory.log_noise) if count else noise
    noise = casadi.fmax(noise, LEAST_NOISE_SHARE * predicted_variances)
    innovation_variances = predicted_variances + noise
    outside = (threshold > 0) * (innovations**2 > threshold**2 * innovation_variances)
    rejected = outside * (rejections < patience)
    deviations = casadi.vertcat(casadi.sqrt(noise), casadi.sqrt(innovation_variances))

    if packing.is_full:
        surprise_threshold, alarm_hours, lifted_minutes = settings[2:].elements()
        scores, is_out = innovations / casadi.sqrt(innovation_variances), casadi.SX(0)
        if count:
            lifted = surprise.lifted_out(scores, outside, rejections, memory, lifted_minutes / 60)
            rejected, outside = casadi.fmax(rejected, lifted), casadi.fmax(outside, lifted)
            is_out = casadi.if_else(casadi.mmax(present), casadi.mmax(lifted), memory.lifted > 0)
        watched = surprise.after_readings(
            memory, scores, present * (1 - rejected), is_out, hours, surprise_threshold, alarm_hours
        )
        # A large innovation loses weight as if its reading were noisier.
        discount = innovation_variances * (surprise.huber_factor(scores) - 1)
        noise, innovation_variances = noise + discount, innovation_variances + discount
    used = present * (1 - rejected)

    inverse = casadi.SX(0, 0)
    if count:
        # Inverted as a correlation matrix, so that probes in very different units cost no precision.
        scale = casadi.diag(used / casadi.sqrt(innovation_variances))
        correlation = scale @ predicted_covariance @ scale
        correlation[casadi.Sparsity.diag(count)] = 1
        inverse = (
            scale
            @ casadi.ldl_solve(casadi.SX.eye(count), *casadi.ldl(casadi.tril2symm(casadi.tril(correlation))))
            @ scale
        )
    # The count of rejections in a row waits while there is no reading, and stands while a shift is believed.
    following = (1 - present) * rejections + outside * (rejections + rejected)
    after = casadi.vertcat(following, watched) if packing.is_full else following
    return dense_function(
        "gating",
        [readings, predicted, predicted_covariance, variances, relative, settings, hours, before],
        [used * innovations, inverse, noise, casadi.vertcat(predicted, deviations, rejected), after],
    )
