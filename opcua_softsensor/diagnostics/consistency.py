"""The consistency test: whether an estimator's bands are as wide as its errors. `replay` and `tune` both use it."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import BAND_IN_SD
from opcua_softsensor.numerics.series import autocorrelation, correlation_time

HONEST, TOO_FEW = "honest", "too few to judge"
OUTLIERS, NARROW, WIDE, BIASED, NOT_WHITE = "many outliers", "bands too narrow", "bands too wide", "biased", "not white"
HONEST_COVERAGE = (0.80, 0.97)
_NOMINAL = 0.9
_FEWEST_READINGS, _FEWEST_RESULTS = 30, 5
# A fault must be both large, and less likely than this in an honest filter.
_CHANCE = 0.05
_GREATEST_RMS, _GREATEST_BIAS, _GREATEST_CORRELATION, _LONGEST_MEMORY, _MOST_OUTLIERS = 1.3, 0.3, 0.3, 4.0, 0.02
_OUTLIER_IN_SD = 5.0  # a score is capped here, as the gate would reject it
_LAGS = 30


@dataclass(frozen=True)
class Consistency:
    """Of normalised innovations, which should be white with a mean of 0 and an RMS of 1."""

    count: int
    coverage: float  # the share inside the 90 % band
    mean: float
    rms: float
    wild: float  # the share of outliers
    autocorrelation: Floats  # at lags of 1, 2, ... readings
    faults: tuple[str, ...]
    is_judged: bool  # there were enough to say that nothing is wrong

    @property
    def verdict(self) -> str:
        return ", ".join(self.faults) or (HONEST if self.is_judged else TOO_FEW)


def assess(scores: Floats, laboratory: bool = False) -> Consistency:
    """`scores` are innovations in standard deviations, and not empty. NaN, from a step that failed, is a miss."""
    from scipy import special  # slow to import

    scores = np.clip(np.nan_to_num(scores, nan=_OUTLIER_IN_SD), -_OUTLIER_IN_SD, _OUTLIER_IN_SD)
    count, inside = len(scores), int((np.abs(scores) <= BAND_IN_SD).sum())
    mean, rms = float(scores.mean()), float(np.sqrt(np.mean(scores**2)))
    outliers = int((np.abs(scores) == _OUTLIER_IN_SD).sum())
    lagged, memory = autocorrelation(scores - mean)[1 : _LAGS + 1], correlation_time(scores - mean)
    # What chance alone gives the mean, or a correlation, of so many white scores.
    noticeable = special.ndtri(1 - _CHANCE / 2) / np.sqrt(count)
    chance_of_less = special.chdtr(count, count * rms**2)  # the sum of squares follows chi-square
    first = abs(lagged[0]) if len(lagged) else 0
    findings = {
        NARROW: too_few_inside(inside, count) or (rms > _GREATEST_RMS and chance_of_less > 1 - _CHANCE),
        WIDE: inside / count > HONEST_COVERAGE[1] and chance_of_less < _CHANCE,
        BIASED: abs(mean) > max(_GREATEST_BIAS, noticeable * max(1, rms) * np.sqrt(memory)),
        NOT_WHITE: first > max(_GREATEST_CORRELATION, noticeable) or (count >= 200 and memory > _LONGEST_MEMORY),
        OUTLIERS: outliers > max(_MOST_OUTLIERS * count, 2),
    }
    faults = tuple(fault for fault, found in findings.items() if found)
    enough = count >= (_FEWEST_RESULTS if laboratory else _FEWEST_READINGS)
    return Consistency(count, inside / count, mean, rms, outliers / count, lagged, faults, enough)


def too_few_inside(inside: int, count: int) -> bool:
    from scipy import special

    return bool(inside < HONEST_COVERAGE[0] * count and special.bdtr(inside, count, _NOMINAL) < _CHANCE)
