"""Which readings correct the estimate, and with what weight. Every kernel uses this one rule."""

from typing import Any

import casadi

from opcua_softsensor.numerics.calls import dense_function

# Keeps the innovation covariance invertible when two nearly exact probes or results read the same thing.
LEAST_NOISE_SHARE = 1e-12


def gating(count: int) -> Any:
    """The function

        (readings, predicted, H P H', R, relative noise, gate, rejections so far)
        -> (innovations, inverse of S, noise variances, the probes' part of the report, rejections)

    A missing or rejected reading gets a zero innovation and a zero row and column in the inverse. A probe that stays
    beyond the threshold is believed once the patience is used up, and until it agrees again: a lasting shift is news.
    """
    readings, predicted, variances, relative, rejections = (casadi.SX.sym("v", count) for _ in range(5))
    predicted_covariance = casadi.SX.sym("covariance", count, count)
    threshold, patience = casadi.SX.sym("threshold"), casadi.SX.sym("patience")

    present = casadi.fabs(readings) < casadi.inf
    innovations = casadi.if_else(present, readings - predicted, 0) if count else readings
    predicted_variances = casadi.fmax(casadi.diag(predicted_covariance), 0) if count else readings
    noise = (casadi.sqrt(variances) + relative * casadi.fabs(predicted)) ** 2
    noise = casadi.fmax(noise, LEAST_NOISE_SHARE * predicted_variances)
    total = predicted_variances + noise
    outside = (threshold > 0) * (innovations**2 > threshold**2 * total)
    rejected = outside * (rejections < patience)
    used = present * (1 - rejected)

    inverse = casadi.SX(0, 0)
    if count:
        # Inverted as a correlation matrix, so that probes in very different units cost no precision.
        scale = casadi.diag(used / casadi.sqrt(total))
        correlation = scale @ predicted_covariance @ scale
        correlation[casadi.Sparsity.diag(count)] = 1
        inverse = (
            scale
            @ casadi.ldl_solve(casadi.SX.eye(count), *casadi.ldl(casadi.tril2symm(casadi.tril(correlation))))
            @ scale
        )
    following = (1 - present) * rejections + outside * (rejections + rejected)
    probes = casadi.vertcat(predicted, casadi.sqrt(noise), casadi.sqrt(total), rejected)
    return dense_function(
        "gating",
        [
            readings,
            predicted,
            predicted_covariance,
            variances,
            relative,
            casadi.vertcat(threshold, patience),
            rejections,
        ],
        [used * innovations, inverse, noise, probes, following],
    )
