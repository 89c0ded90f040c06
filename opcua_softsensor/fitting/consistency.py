"""Whether an estimator's bands are as wide as its errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from opcua_softsensor.arrays import Floats
from opcua_softsensor.diagnostics.scores import GREATEST_BIAS, GREATEST_CORRELATION, GREATEST_SPREAD
from opcua_softsensor.estimators.interface import BAND_IN_SD
from opcua_softsensor.fitting.observations import Subject
from opcua_softsensor.fitting.traces import Trace
from opcua_softsensor.numerics.series import autocorrelation, correlation_time

HONEST_COVERAGE = (0.80, 0.97)
HONEST, TOO_FEW = "honest", "too few to judge"

_NOMINAL = 0.9
_LEAST_COUNT = 5
_CHANCE = 0.05  # a finding must be both large and less likely than this in an honest filter
_WILD = 5.0  # standard deviations at which a score is capped, as the gate would reject it
_LONGEST_MEMORY = 4.0
_LAGS = 30


@dataclass(frozen=True)
class Consistency:
    """Of one subject's normalised innovations, which should be white with a mean of 0 and an RMS of 1."""

    subject: Subject
    held_out: bool
    count: int
    coverage: float  # the share inside the 90 % band
    mean: float
    rms: float
    autocorrelation: Floats  # at lags of 1, 2, ... readings
    faults: tuple[str, ...]

    @property
    def verdict(self) -> str:
        return ", ".join(self.faults) or (HONEST if self.count >= _LEAST_COUNT else TOO_FEW)


def consistency_of(traces: Sequence[Trace], before: bool = False) -> tuple[Consistency, ...]:
    found = []
    for held_out in (False, True):
        for subject in dict.fromkeys(trace.subject for trace in traces):
            scores = np.concatenate(
                [_scores(t, before)[t.held_out == held_out] for t in traces if t.subject == subject]
            )
            if len(scores):
                found.append(judge(subject, held_out, scores))
    return tuple(found)


def judge(subject: Subject, held_out: bool, scores: Floats) -> Consistency:
    """A step that failed counts as a miss."""
    scores = np.clip(np.nan_to_num(scores, nan=_WILD), -_WILD, _WILD)
    count, inside = len(scores), int((np.abs(scores) <= BAND_IN_SD).sum())
    mean, rms = float(scores.mean()), float(np.sqrt(np.mean(scores**2)))
    lagged, memory = autocorrelation(scores - mean)[1 : _LAGS + 1], correlation_time(scores - mean)
    noticeable = stats.norm.isf(_CHANCE / 2) / np.sqrt(count)
    missing = inside / count < HONEST_COVERAGE[0] and stats.binom.cdf(inside, count, _NOMINAL) < _CHANCE
    scattered = rms > GREATEST_SPREAD and stats.chi2.sf(count * rms**2, count) < _CHANCE
    slack = inside / count > HONEST_COVERAGE[1] and stats.chi2.cdf(count * rms**2, count) < _CHANCE
    first = abs(lagged[0]) if len(lagged) else 0
    findings = {
        "bands too narrow": missing or scattered,
        "bands too wide": slack,
        "biased": abs(mean) > max(GREATEST_BIAS, noticeable * max(1, rms) * np.sqrt(memory)),
        "not white": first > max(GREATEST_CORRELATION, noticeable) or (count >= 200 and memory > _LONGEST_MEMORY),
    }
    faults = tuple(fault for fault, found in findings.items() if found)
    return Consistency(subject, held_out, count, inside / count, mean, rms, lagged, faults)


def verdict_on(checks: Sequence[Consistency]) -> str:
    def where(*faults: str) -> str:
        return ", ".join(dict.fromkeys(check.subject.label for check in checks if set(faults) & set(check.faults)))

    sentences = []
    if narrow := where("bands too narrow"):
        sentences.append(f"The bands are NOT honest: they are too narrow for {narrow}.")
    if wide := where("bands too wide"):
        sentences.append(f"The bands are wider than they need be for {wide}.")
    if patterned := where("biased", "not white"):
        sentences.append(
            f"The errors of {patterned} follow a pattern that the model lacks, so the bands may mislead: "
            "calibrate it, or adapt a parameter."
        )
    judged = [check for check in checks if check.count >= _LEAST_COUNT]
    if not sentences:
        data = "held-out data too" if any(check.held_out for check in judged) else "these data"
        sentences.append(f"The bands are honest on {data}." if judged else "There are too few data to judge the bands.")
    if judged and not any(check.subject.laboratory for check in judged):
        sentences.append("That speaks for the probes alone: only laboratory results can vouch for the other estimates.")
    return " ".join(sentences)


def _scores(trace: Trace, before: bool) -> Floats:
    value, sd = (trace.before, trace.before_sd) if before else (trace.after, trace.after_sd)
    return (trace.measured - value) / sd
