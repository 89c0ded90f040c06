"""Keeping a belief possible: its mean within bounds and its covariance positive semi-definite."""

import numpy as np

from opcua_softsensor.arrays import Flags, Floats

_MOST_ROUNDS = 50
# A state with no process noise can decay until its variance underflows. Below this it counts as known.
_LEAST_VARIANCE = 1e-100
# An overshoot of very many standard deviations is the model's doing, not evidence. Others follow it only this far.
_FARTHEST_PULL_IN_SD = 10.0


def project(mean: Floats, covariance: Floats, minimum: Floats, maximum: Floats, movable: Flags) -> Floats:
    """The most probable point within the bounds: least (x - mean)' P^-1 (x - mean), by an active set.

    States that are correlated with one at its bound move with it, as they would had the bound been measured.
    """
    if ((minimum <= mean) & (mean <= maximum)).all():
        return mean
    variances = np.diag(covariance)
    free = movable & (variances > _LEAST_VARIANCE)
    deviations = np.sqrt(np.where(free, variances, 1.0))
    correlation = covariance * np.outer(free / deviations, free / deviations)
    side = np.zeros(len(mean))  # +1 where held at the minimum, -1 at the maximum
    point = mean
    for _ in range(_MOST_ROUNDS):
        excess = np.where(free & (side == 0), np.maximum(minimum - point, point - maximum) / deviations, 0)
        worst = int(excess.argmax())
        if excess[worst] <= 1e-9:
            break
        side[worst] = 1 if point[worst] < minimum[worst] else -1
        while (held := np.flatnonzero(side)).size:
            distance = (np.where(side > 0, minimum, maximum)[held] - mean[held]) / deviations[held]
            # The ridge keeps the pull finite where perfectly correlated states are held at once.
            pull = np.linalg.solve(correlation[np.ix_(held, held)] + 1e-10 * np.eye(held.size), distance)
            if (pull * side[held] >= 0).all():
                point = mean + deviations * (correlation[:, held] @ pull)
                break
            side[held[(pull * side[held]).argmin()]] = 0
    shift = point - mean
    farthest = np.abs(shift / deviations)[side == 0].max(initial=0)
    if farthest > _FARTHEST_PULL_IN_SD:
        point = mean + shift * (_FARTHEST_PULL_IN_SD / farthest)
    return np.clip(point, minimum, maximum)


def nearest_covariance(matrix: Floats) -> Floats:
    """Undo what rounding did to a covariance. It works on correlations, so small states keep their precision."""
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    scales = np.outer(deviations, deviations)
    correlation = np.clip(np.divide(matrix, scales, out=np.zeros_like(matrix), where=scales > 0), -1, 1)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    repaired = (vectors * np.maximum(values, 0)) @ vectors.T * scales
    return np.asarray((repaired + repaired.T) / 2)


def is_covariance(matrix: Floats) -> bool:
    variances = matrix.diagonal()
    if (variances < 0).any():
        return False
    try:
        np.linalg.cholesky(matrix + np.diag(1e-10 * variances + _LEAST_VARIANCE))
    except np.linalg.LinAlgError:
        return False
    return True


def square_root(covariance: Floats) -> Floats:
    """L with L L' = P: Cholesky's if it exists, and from the eigenvectors of the correlations if P is singular."""
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    try:
        return np.asarray(np.linalg.cholesky(covariance), float)
    except np.linalg.LinAlgError:
        deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    scales = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(np.divide(covariance, scales, out=np.zeros_like(scales), where=scales > 0))
    return np.asarray(deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0)))
