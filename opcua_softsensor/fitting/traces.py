"""Predictions beside what was measured: for plots, and as scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.diagnostics.consistency import BIASED, NARROW, NOT_WHITE, OUTLIERS, WIDE, Consistency, assess
from opcua_softsensor.fitting.observations import Method, Subject
from opcua_softsensor.fitting.predictor import Prediction, Predictor
from opcua_softsensor.fitting.search import series_of


@dataclass(frozen=True)
class Trace:
    """One subject in one run. `sd` is that of measured minus predicted, and NaN unless these are innovations."""

    run: str
    subject: Subject
    elapsed: bool
    zone: tzinfo
    times: Integers
    measured: Floats
    before: Floats  # predicted with the configuration as it was
    before_sd: Floats
    after: Floats
    after_sd: Floats
    naive: Floats
    held_out: Flags


@dataclass(frozen=True)
class Score:
    """Root mean square errors of one subject over all runs. NaN if the model failed somewhere."""

    subject: Subject
    held_out: bool
    count: int
    before: float
    after: float
    naive: float
    relative: float  # the mean of |error| / |measured|, afterwards


def traces_of(predictor: Predictor, method: Method, before: Prediction, after: Prediction) -> tuple[Trace, ...]:
    """The naive prediction is no change or, for a simulation and where there is no earlier value, the fitted mean."""
    observations = predictor.observations[method]
    traces = []
    for rows in series_of(observations):
        own = observations[rows]
        run, same = predictor.dataset.runs[own.run[0]], observations.subject == own.subject[0]
        fitted = observations.measured[same & ~observations.held_out]
        mean = np.full(len(rows), fitted.mean() if len(fitted) else np.nan)
        naive = mean if method.ahead is None else np.where(np.isnan(own.earlier), mean, own.earlier)
        predictions = (before.value[rows], before.sd[rows], after.value[rows], after.sd[rows])
        subject = predictor.subjects[own.subject[0]]
        traces.append(
            Trace(run.name, subject, run.elapsed, run.zone, own.time, own.measured, *predictions, naive, own.held_out)
        )
    return tuple(traces)


def scores_of(traces: tuple[Trace, ...]) -> tuple[Score, ...]:
    scores = []
    for held_out in (False, True):
        for subject in dict.fromkeys(trace.subject for trace in traces):
            measured, *predictions = np.hstack([
                np.array([t.measured, t.before, t.after, t.naive])[:, t.held_out == held_out]
                for t in traces if t.subject == subject
            ])  # fmt: skip
            if len(measured):
                with np.errstate(all="ignore"):
                    before, after, naive = (float(np.sqrt(np.mean((own - measured) ** 2))) for own in predictions)
                    relative = float(np.mean(np.abs(predictions[1] / measured - 1)))
                scores.append(Score(subject, held_out, len(measured), before, after, naive, relative))
    return tuple(scores)


@dataclass(frozen=True)
class Check:
    """The consistency test of one subject, on the fitted or the held-out data."""

    subject: Subject
    held_out: bool
    result: Consistency


def checks_of(traces: Sequence[Trace], before: bool = False) -> tuple[Check, ...]:
    def scores(trace: Trace, held_out: bool) -> Floats:
        value, sd = (trace.before, trace.before_sd) if before else (trace.after, trace.after_sd)
        return np.compress(trace.held_out == held_out, (trace.measured - value) / sd)

    checks = []
    for held_out in (False, True):
        for subject in dict.fromkeys(trace.subject for trace in traces):
            own = np.concatenate([scores(trace, held_out) for trace in traces if trace.subject == subject])
            if len(own):
                checks.append(Check(subject, held_out, assess(own, subject.laboratory)))
    return tuple(checks)


def verdict_on(checks: Sequence[Check], inflated: Sequence[str] = ()) -> str:
    """`inflated` says which of the laboratory's noises the fit has raised."""

    def where(*faults: str) -> str:
        return ", ".join(
            dict.fromkeys(check.subject.label for check in checks if set(faults) & set(check.result.faults))
        )

    sentences = []
    if inflated:
        sentences.append(
            f"The bands are NOT shown to be honest: the fit raised the laboratory's noise ({', '.join(inflated)}), "
            "which excuses any miss. Keep that only if repeated samples scatter so much."
        )
    if narrow := where(NARROW, OUTLIERS):
        sentences.append(f"The bands are NOT honest: they are too narrow for {narrow}.")
    if wide := where(WIDE):
        sentences.append(f"The bands are wider than they need be for {wide}.")
    if patterned := where(BIASED, NOT_WHITE):
        sentences.append(
            f"The errors of {patterned} follow a pattern that the model lacks, so the bands may mislead: "
            "calibrate it, or adapt a parameter."
        )
    judged = [check for check in checks if check.result.is_judged]
    if not sentences:
        data = "held-out data too" if any(check.held_out for check in judged) else "these data"
        sentences.append(f"The bands are honest on {data}." if judged else "There are too few data to judge the bands.")
    if judged and not any(check.subject.laboratory for check in judged):
        sentences.append("That speaks for the probes alone: only laboratory results can vouch for the other estimates.")
    return " ".join(sentences)
