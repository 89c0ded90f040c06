"""Confidence intervals of a least-squares fit whose residuals are correlated in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.fitting.unknowns import Unknown, rounded
from opcua_softsensor.numerics.series import CONFIDENCE, autocorrelation, correlation_time

_DIGITS = 5
_AT_LIMIT = 1e-3  # shares of the search range
_UNDETERMINED = 0.5
_LEAST_FREEDOM = 2.0


@dataclass(frozen=True)
class Fitted:
    """One fitted entry. The interval is cut to the search range, and is NaN if the search was interrupted."""

    unknown: Unknown
    value: float
    lower: float
    upper: float
    remark: str


def covariance_of(
    jacobian: Floats, residuals: Floats, floors: Floats, series: Sequence[Integers], moments: Integers, pull: float
) -> tuple[Floats, Floats]:
    """The estimate's covariance, and each entry's degrees of freedom.

    `series` are the rows of each evenly ordered series, `moments` number the times, and `floors` are the least
    variances of the residuals. `pull` is the precision of the fit's pull to the start. Of two sandwich estimates the
    larger variance is taken: the first is steady on short series, and the second also sees noise that changes with
    time or is shared between probes.
    """
    prior = pull * np.eye(jacobian.shape[1])
    bread = np.linalg.inv(jacobian.T @ jacobian + prior)
    influence = jacobian @ bread
    unseen = bread @ prior @ bread
    parts, freedoms, longest = [unseen], [np.inf], 1.0
    for rows in series:
        own, time = residuals[rows], correlation_time(residuals[rows])
        used = float((influence[rows] * jacobian[rows]).sum())  # how many entries this series pays for
        # Each fitted entry takes one independent value out of the residuals, and the slowest first.
        independent = len(rows) / time
        inflation = max(1.0, independent + used * (time > 1.5)) / max(1.0, independent - used * (time <= 1.5))
        variance = max(float(np.mean(own**2)), float(floors[rows].mean()))
        spread = influence[rows].T @ _correlated(influence[rows], own, time * inflation if time > 1.5 else time)
        parts.append(variance * spread * inflation)
        freedoms.append(max(_LEAST_FREEDOM, independent / (3 if time > 1.5 else 1) - used))
        longest = max(longest, time * float(np.ptp(moments[rows]) + 1) / len(rows) if time > 1.5 else 1)
    steady = np.sum(parts, axis=0)
    shares = np.array([np.diag(part) for part in parts]) / np.diag(steady)
    freedom = 1 / np.maximum((shares**2 / np.array(freedoms)[:, None]).sum(axis=0), 1e-9)  # Welch and Satterthwaite
    general = _newey_west(influence * residuals[:, None], moments, round(2 * longest)) + np.diag(unseen)
    scale = np.sqrt(np.maximum(1, general / np.diag(steady)))
    return steady * np.outer(scale, scale), freedom


def fitted_entries(
    unknowns: Sequence[Unknown], point: Floats, covariance: Floats | None = None, freedom: Floats | None = None
) -> tuple[Fitted, ...]:
    halves = np.full(len(point), np.nan)
    if covariance is not None:
        halves = stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(np.diag(covariance))
    entries = []
    for entry, place, half in zip(unknowns, point.tolist(), halves.tolist(), strict=True):
        lower, upper = (entry.value(place - half), entry.value(place + half)) if half >= 0 else (np.nan, np.nan)
        remarks = (
            "not determined" if half > _UNDETERMINED else "",
            "at its limit" if not _AT_LIMIT < place < 1 - _AT_LIMIT else "",
        )
        value = rounded(entry, entry.value(place), _DIGITS)
        entries.append(Fitted(entry, value, lower, upper, ", ".join(filter(None, remarks))))
    return tuple(entries)


def _correlated(columns: Floats, residuals: Floats, time: float) -> Floats:
    """The columns times the correlation matrix of white noise plus a first-order process with this correlation time."""
    if time <= 1:
        return columns
    share = float(np.clip(autocorrelation(residuals)[1], 1e-3, 1))
    decay = (time - 1) / (time - 1 + 2 * share)
    share = min(1.0, share / decay)
    forward = signal.lfilter([1], [1, -decay], columns, axis=0)
    backward = signal.lfilter([1], [1, -decay], columns[::-1], axis=0)[::-1]
    return np.asarray(columns + share * (forward + backward - 2 * columns))


def _newey_west(scores: Floats, moments: Integers, width: int) -> Floats:
    """Variances under Bartlett's window, which are those of moving sums."""
    summed = np.zeros((int(moments.max()) + 1 + 2 * width, scores.shape[1]))
    np.add.at(summed, moments + width, scores)
    totals = np.cumsum(summed, axis=0)
    return np.asarray(((totals[width:] - totals[:-width]) ** 2).sum(axis=0) / width)
