"""Fitting a model's parameters to logs and laboratory results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Forecaster
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.acceptance import AcceptanceTest
from opcua_softsensor.fitting.dataset import LARGE_STATE
from opcua_softsensor.fitting.intervals import Fitted, fitted_entries
from opcua_softsensor.fitting.observations import Method
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.result import FitResult
from opcua_softsensor.fitting.search import Search, weights_of
from opcua_softsensor.fitting.sensitivity import choose
from opcua_softsensor.fitting.traces import Score, scores_of, traces_of
from opcua_softsensor.fitting.unknowns import NOISE_GROUPS, Fittable, Unknown
from opcua_softsensor.fitting.workers import StoppedError, Workers
from opcua_softsensor.times import spell_duration

GENERATIONS = 40
HELD_OUT = 0.25  # the end of each run that is only scored, unless other runs are

_FORECASTS_PER_HORIZON = 3  # more overlap so much that they add little
_STEPS, _STEPS_ON_FULL_GRID = 25, 8
_TWINS = 0.98


@dataclass(frozen=True)
class Calibration(FitResult):
    horizon: int | None  # milliseconds; None for simulation error, unless there is a `lab_delay`
    lab_delay: int | None
    correlation: Floats | None  # between the entries
    warnings: tuple[str, ...]

    @property
    def basis(self) -> str:
        """What the errors are of, and their naive baseline, in words."""
        if self.horizon is None and self.lab_delay is None:
            return "a simulation with no correction. Naive is the mean of the fitted data."
        what = "the estimate" if self.horizon is None else f"the forecast for {spell_duration(self.horizon)} later"
        late = f", with results {spell_duration(self.lab_delay)} late" if self.lab_delay else ""
        return f"{what}{late}. Naive is no change."


def method_for(predictor: Predictor, horizon: int | None) -> Method:
    """What to search with."""
    cycle = predictor.design.cycle
    if horizon is None and predictor.dataset.lab_delay is None:
        return Method(None, coarse=True)
    if not isinstance(predictor.design.estimator, Forecaster):
        option = "`lab_delay`" if horizon is None else "`horizon`"
        raise InputError(f"{option}: this estimator cannot forecast. Leave it out to fit on simulation error.")
    if horizon is None:
        return Method(0, coarse=True)
    if horizon <= 0 or horizon % cycle:
        raise InputError(f"`horizon` must be a whole number of cycles, which last {cycle / 1000:g} s.")
    method = Method(horizon // cycle, max(1, horizon // cycle // _FORECASTS_PER_HORIZON), coarse=True)
    # A stride may fall in step with a probe that is read only now and then, and miss it.
    some, every = (
        np.bincount(predictor.observations[own].subject, minlength=len(predictor.subjects))
        for own in (method, replace(method, stride=1))
    )
    return method if (2 * method.stride * some >= every).all() else replace(method, stride=1)


def named(predictor: Predictor, method: Method, fit: Sequence[str]) -> list[Unknown]:
    if method.ahead is not None:
        return Fittable(predictor.design).chosen(fit, (PARAMETERS, "x0", *NOISE_GROUPS), "that cannot be fitted.")
    elsewhere = "that does not shape a simulation. Give a `horizon`, or use `softsensor tune`."
    return Fittable(predictor.design).chosen(fit, (PARAMETERS, "x0"), elsewhere)


def require_data(predictor: Predictor, method: Method, weights: Floats, least: int) -> None:
    count = int((weights[predictor.observations[method].subject] > 0).sum())
    if count < least:
        raise InputError(
            f"there are {count} readings and laboratory results to fit, and this needs at least {least}. "
            "Give results with `samples`, or a longer log, or hold out less."
        )


def calibrate(
    workers: Workers,
    fit: Sequence[str] = (),
    horizon: int | None = None,
    weights: Mapping[str, float] | None = None,
    generations: int = GENERATIONS,
    seed: int = 0,
    keep_worse: bool = False,
) -> Calibration:
    """With nothing in `fit`, the entries are chosen by their sensitivity."""
    predictor = workers.predictor
    method, weighting = method_for(predictor, horizon), weights_of(predictor.subjects, weights or {})
    unknowns = named(predictor, method, fit)
    require_data(predictor, method, weighting, max(3, len(unknowns) + 1))
    unknowns = unknowns or choose(workers, method, weighting)
    if not unknowns:
        raise InputError(
            "no parameter has an effect on these data. See `softsensor sensitivity`, or name some with `fit`."
        )
    search, uncertainty, test = Search(workers, unknowns, weighting), None, AcceptanceTest(predictor)
    try:
        if generations:
            search.evolve(method, generations, seed)
        search.polish(method, _STEPS, "Polishing")
        search.reweigh()
        search.polish(method, _STEPS, "Polishing with new weights")
        if not keep_worse and test.objects_to(fitted_entries(unknowns, search.best)) and search.favour_results():
            search.polish(method, _STEPS, "Polishing again, with the results first")
        if predictor.dataset.coarse:
            search.polish(replace(method, coarse=False), _STEPS_ON_FULL_GRID, "Polishing on the full grid")
        uncertainty = search.covariance()
    except StoppedError:
        pass
    entries = fitted_entries(unknowns, search.best, *uncertainty or ())
    entries, acceptance = test.settle(entries, keep_worse, workers.progress.show)
    correlation = None if uncertainty is None else correlation_of(uncertainty[0])

    large = len(predictor.design.estimator.state_names) > LARGE_STATE
    scoring = Method(method.ahead, method.stride if large else 1, whole=True)
    before, after = (predictor.predict(scoring, own) for own in ({}, {e.unknown.key: e.value for e in entries}))
    failed = np.isnan(after.value[~predictor.observations[scoring].held_out])
    if failed.mean() > 0.5:
        raise InputError(
            "the model cannot be run over these data with any values tried. Try `softsensor replay` on them."
        )
    traces = traces_of(predictor, scoring, before, after)
    scores = scores_of(traces)
    warnings = (*acceptance.objections, *entry_warnings(entries, correlation), *_score_warnings(scores))
    return Calibration(
        horizon, predictor.dataset.lab_delay, correlation, warnings, entries=entries, traces=traces, scores=scores,
        acceptance=acceptance, coarse=predictor.dataset.coarse, evaluations=search.evaluations,
        interrupted=uncertainty is None,
    )  # fmt: skip


def correlation_of(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(deviations, deviations))


def entry_warnings(entries: Sequence[Fitted], correlation: Floats | None) -> Iterator[str]:
    labels = [entry.unknown.label for entry in entries]
    for entry in (entry for entry in entries if "limit" in entry.remark):
        label, wider = entry.unknown.label, entry.unknown.widened(entry.value)
        if wider is None:
            yield f"At a limit: {label}, which the model allows to go no further. Doubt the model or the data."
        else:
            advice = f"`fit` {label}={wider[0]:.12g}:{wider[1]:.12g}"
            yield f"At a limit: {label}. Widen its range with {advice}, or doubt the model."
    if correlation is not None:
        for row, column in zip(*np.nonzero(np.triu(np.abs(correlation) > _TWINS, 1)), strict=True):
            yield (
                f"These data hardly tell {labels[row]} from {labels[column]} "
                f"(correlation {correlation[row, column]:.3f}). Measure one of them if you can."
            )
    if any(entry.unknown.group in NOISE_GROUPS for entry in entries):
        yield "Noise that is fitted to forecasts need not give honest bands. Check with `softsensor tune --check`."


def _score_warnings(scores: Sequence[Score]) -> Iterator[str]:
    if not any(score.held_out for score in scores):
        yield "Nothing was held out, so these errors flatter the fit."
    for score in scores:
        label, data = score.subject.label, "held-out" if score.held_out else "fitted"
        if not np.isfinite(score.after):
            yield f"The fitted model fails on some of the {data} data of {label}."
        elif score.held_out and score.after > score.naive:
            yield f"On held-out data, {label} is predicted worse than by the naive baseline."
        elif score.held_out and score.after > 1.05 * score.before:
            yield f"On held-out data, {label} is predicted worse than before the fit."
