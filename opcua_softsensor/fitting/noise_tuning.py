"""Q, R, laboratory R and the adaptation gains, from the likelihood of the innovations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Forecaster
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.acceptance import AcceptanceTest
from opcua_softsensor.fitting.calibration import require_data
from opcua_softsensor.fitting.intervals import Fitted, fitted_entries
from opcua_softsensor.fitting.likelihood import Candidate, Likelihood, costs_of
from opcua_softsensor.fitting.observations import Method
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.result import FitResult
from opcua_softsensor.fitting.search import PROBES_SHARE, weights_of
from opcua_softsensor.fitting.traces import Check, checks_of, scores_of, traces_of, verdict_on
from opcua_softsensor.fitting.unknowns import NOISE_GROUPS, Fittable, Unknown, rounded
from opcua_softsensor.fitting.workers import StoppedError, Workers

KEPT = "not determined, kept"

_REACH = 1e8
_STEPS, _STEPS_AFTER_KEEPING, _STEPS_ON_FULL_GRID = 40, 10, 2
_GUESSES_PER_UNKNOWN = 5
_VAGUE_IN_DOUBTS = 0.15  # a variance's standard error, at which its interval spans a factor of about 7
_SIGNIFICANT = 1.92  # in log likelihood: one degree of freedom at 95 %
_DIGITS = 3
_LABORATORY = ("lab_R", "lab_relative_noise")
_INFLATED = 1.5
_LEAST_WORTH = 10  # readings, below which the probes would not even fix their own noise


@dataclass(frozen=True)
class Tuned(FitResult):
    gained: float  # log likelihood of the fitted data
    before: tuple[Check, ...]
    after: tuple[Check, ...]
    verdict: str

    @property
    def undetermined(self) -> list[str]:
        return [entry.unknown.label for entry in self.entries if entry.remark == KEPT]


def tune(
    workers: Workers,
    fit: Sequence[str] = (),
    weights: Mapping[str, float] | None = None,
    seed: int = 0,
    check_only: bool = False,
    keep_worse: bool = False,
) -> Tuned:
    predictor = workers.predictor
    if not isinstance(predictor.design.estimator, Forecaster):
        raise InputError(
            "this estimator gives no innovations with a variance, so there is no likelihood to tune by. "
            "State its bounds and noise from the instruments, and fit its model with `softsensor calibrate`."
        )
    method, weighting = Method(0, coarse=True), weights_of(predictor.subjects, weights or {})
    require_data(predictor, method, weighting, 3)
    unknowns = [] if check_only else _unknowns(predictor, method, fit)
    likelihood, free, interrupted = Likelihood(workers, unknowns, weighting), np.ones(len(unknowns), bool), False
    test, evaluations = AcceptanceTest(predictor), 0
    try:
        if unknowns:
            free = _maximise(likelihood, method, seed, bool(predictor.dataset.coarse))
        if not keep_worse and test.objects_to(_entries(unknowns, likelihood, free, interrupted)):
            evaluations = likelihood.evaluations
            likelihood = Likelihood(workers, unknowns, _favouring_results(predictor, method, weighting))
            best = likelihood.climb(
                likelihood.use(method), _STEPS_AFTER_KEEPING, "Climbing again, with the results first"
            )
            best, free = _keep_undetermined(likelihood, best, likelihood.information)
            likelihood.best = best.point
    except StoppedError:
        interrupted = True
    entries, acceptance = test.settle(
        _entries(unknowns, likelihood, free, interrupted), keep_worse, workers.progress.show
    )

    scoring = Method(0, whole=True)
    before = predictor.predict(scoring, {})
    after = predictor.predict(scoring, {entry.unknown.key: entry.value for entry in entries}) if entries else before
    if np.isnan(after.value).mean() > 0.5:
        raise InputError("the estimator fails on most of these data. See why with `softsensor replay`.")
    observations = predictor.observations[scoring]
    counted = weighting[observations.subject] * ~observations.held_out
    gained = float(counted @ (costs_of(observations.measured, before) - costs_of(observations.measured, after)))
    traces = traces_of(predictor, scoring, before, after)
    checks = checks_of(traces)
    return Tuned(
        gained, checks_of(traces, before=True), checks, verdict_on(checks, _inflated(entries)), entries=entries,
        traces=traces, scores=scores_of(traces), acceptance=acceptance, coarse=predictor.dataset.coarse,
        evaluations=evaluations + likelihood.evaluations, interrupted=interrupted,
    )  # fmt: skip


def _unknowns(predictor: Predictor, method: Method, fit: Sequence[str]) -> list[Unknown]:
    """By default every Q and gain that can reach the data, and the noise of whatever has readings or results."""
    catalog = Fittable(predictor.design, _REACH, predictor.unseen)
    if chosen := catalog.chosen(fit, (*NOISE_GROUPS, PARAMETERS, "x0"), "that cannot be fitted."):
        return chosen
    keys = catalog.group("Q")
    for index in np.unique(predictor.observations[method].subject):
        subject = predictor.subjects[index]
        for group in ("lab_R", "lab_relative_noise") if subject.laboratory else ("R", "relative_noise"):
            keys += [key for key in catalog.group(group) if key == f"{group}.{subject.name}"]
    unknowns = [catalog.unknown(key) for key in keys + catalog.group("gain")]
    # More noise in the laboratory would excuse any miss, so by default it may only fall.
    unknowns = [replace(one, high=one.start) if one.group in _LABORATORY else one for one in unknowns]
    return [entry for entry in unknowns if entry.low < entry.high]


def _favouring_results(predictor: Predictor, method: Method, weights: Floats) -> Floats:
    counts = np.bincount(predictor.observations[method].subject, minlength=len(weights))
    is_probe = np.arange(len(weights)) < len(predictor.design.probes)
    share = PROBES_SHARE * counts[~is_probe].sum() / max(counts[is_probe].sum(), 1)
    return np.where(is_probe, weights * min(1, max(share, _LEAST_WORTH / max(counts[is_probe].sum(), 1))), weights)


def _inflated(entries: Sequence[Fitted]) -> list[str]:
    return [
        f"{entry.unknown.label} from {entry.unknown.start:.3g} to {entry.value:.3g}"
        for entry in entries
        if entry.unknown.group in _LABORATORY and entry.value > _INFLATED * entry.unknown.start
    ]


def _maximise(likelihood: Likelihood, method: Method, seed: int, has_coarse: bool) -> Flags:
    """From the start, and from the best of some guesses around it. Returns which entries the data determine."""
    count = len(likelihood.start)
    best = likelihood.climb(likelihood.use(method), _STEPS, "Climbing from the configured values")
    information = likelihood.information.copy()
    spread = np.random.default_rng(seed).normal(size=(_GUESSES_PER_UNKNOWN * count, count)) * likelihood.doubts
    guess = min(likelihood.try_points(np.clip(likelihood.start + spread, 0, 1)), key=likelihood.penalised)
    other = likelihood.climb(guess, _STEPS, "Climbing from a guess")
    if likelihood.penalised(other) < likelihood.penalised(best) - _SIGNIFICANT / 10:
        best, information = other, likelihood.information
    best, free = _keep_undetermined(likelihood, best, information)
    likelihood.best = best.point
    likelihood.climb(likelihood.use(method), _STEPS_AFTER_KEEPING, "Settling", free)
    if has_coarse:
        on_full_grid = likelihood.use(replace(method, coarse=False))
        likelihood.climb(on_full_grid, _STEPS_ON_FULL_GRID, "Polishing on the full grid", free)
    return free


def _keep_undetermined(likelihood: Likelihood, best: Candidate, information: Floats) -> tuple[Candidate, Flags]:
    """An entry that is known only vaguely goes back to its start, unless the data clearly object to that."""
    free, precision = np.ones(len(best.point), bool), information + np.diag(likelihood.doubts**-2.0)
    for index in np.argsort(np.diag(information) * likelihood.doubts**2, kind="stable"):
        covariance = np.zeros_like(precision)
        covariance[np.ix_(free, free)] = np.linalg.inv(precision[np.ix_(free, free)])
        distance = likelihood.start[index] - best.point[index]
        if distance and np.sqrt(covariance[index, index]) < _VAGUE_IN_DOUBTS * likelihood.doubts[index]:
            continue
        # Alone, and with the others making up for it.
        points = np.clip([best.point, best.point + covariance[index] / covariance[index, index] * distance], 0, 1)
        points[:, index] = likelihood.start[index]
        restored = min(likelihood.try_points(points, keep=False), key=lambda one: one.cost)
        if restored.cost < best.cost + _SIGNIFICANT:
            best, free[index] = restored, False
    return best, free


def _entries(unknowns: Sequence[Unknown], likelihood: Likelihood, free: Flags, interrupted: bool) -> tuple[Fitted, ...]:
    if interrupted or not unknowns:
        entries = fitted_entries(unknowns, likelihood.best)
    else:
        information = likelihood.information * np.outer(free, free) + np.diag(likelihood.doubts**-2.0)
        entries = fitted_entries(unknowns, likelihood.best, np.linalg.inv(information), np.full(len(free), np.inf))
    return tuple(
        replace(entry, value=rounded(entry.unknown, entry.value, _DIGITS))
        if moved
        else Fitted(entry.unknown, entry.unknown.start, np.nan, np.nan, KEPT)
        for entry, moved in zip(entries, free, strict=True)
    )
