"""The stages of a commissioning: constants to the probes' forecasts, then to the results, and last the doubts.

The probes never vote on a constant of the second stage, so their thousands of readings cannot outweigh the results.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import casadi
import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Forecaster
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.accuracy import ALL, NONE, Publish, Published, accuracies, results_of, rms, sparse_step
from opcua_softsensor.fitting.calibration import method_for
from opcua_softsensor.fitting.commissioning.regression import Regression, Target
from opcua_softsensor.fitting.observations import Method, Observations, Subject
from opcua_softsensor.fitting.predictor import UNGATED, Predict, Predictor
from opcua_softsensor.fitting.sensitivity import choose
from opcua_softsensor.fitting.unknowns import NOISE_GROUPS, VARIANCES, Fittable, Unknown
from opcua_softsensor.fitting.workers import Workers
from opcua_softsensor.models.recipes import Recipe

LEAST_RESULTS, LEAST_FORECASTS = 4, 30
PROBES, RESULTS, DOUBTS = "the probes", "the laboratory results", "the results, for the band's width"

_FOLDS = 3
_ENOUGH_FORECASTS, _MOST_FORECASTS = 250, 1500
_PROBE_WORTH, _RESULTS_WORTH_PER_RUN = 100, 8  # errors come in streaks, so more rows are not worth more
_PROBE_DOUBT, _RESULT_DOUBT = 0.4, 0.25  # of a search range
_STEPS, _FINAL_STEPS, _NOISE_STEPS = 5, 2, 2
_WIDER = 1.7  # one step of a doubt, as a factor on its standard deviation
_NARROWEST, _WIDEST = _WIDER**-3, _WIDER**3  # of what the model declares
_BETWEEN_BATCHES = _WIDER**-2  # a few batches cannot show that the next will be any more like them
_ENOUGH_TO_KNOW, _ENOUGH_TO_COUNT = 12, 30  # results
_BAND_MISSES, _LEAST_INSIDE, _MOST_INSIDE, _SHORTFALL = 0.1, 0.88, 0.95, 12.0
_TOLERATED, _NOISE_OFF = 1.02, 1.3


@dataclass(frozen=True)
class Forecast:
    """Root-mean-square errors of one probe's forecasts, over the part of each run that had not been fitted."""

    subject: Subject
    count: int
    before: float
    after: float
    no_change: float


@dataclass
class Fold:
    """Results that are judged with constants that were fitted without them."""

    rows: Flags
    values: Mapping[str, float] = field(default_factory=dict)


class _Band(NamedTuple):
    score: float  # lower is better
    inside: float  # the share of the results, with all of them entered


class Stages:
    """`values` always holds the best so far, so that Ctrl+C loses only the stage that was running."""

    def __init__(self, workers: Workers, recipe: Recipe, given: Collection[str]) -> None:
        """`given` are entries that the user has stated, and which therefore stay."""
        self._workers, self._predictor, self._recipe, self._given = workers, workers.predictor, recipe, given
        self._fittable = Fittable(self._predictor.design)
        self._results = results_of(self._predictor)
        self.values: dict[str, float] = {}
        self.sources: dict[str, str] = {}  # what each value was fitted to
        self.remarks: list[str] = []
        self.forecasts: list[Forecast] = []
        self.horizon: int | None = None
        self.folds = _folds(self._results)
        self.regimes = tuple(dict.fromkeys((ALL, sparse_step(self._results))))

    def fit_probes(self) -> None:
        predictor, design = self._predictor, self._predictor.design
        if not design.probes:
            return
        if isinstance(design.estimator, Forecaster):
            self.horizon = max(1, round(self._recipe.horizon / design.cycle)) * design.cycle
        method = self._forecasting()
        seen = predictor.observations[method]
        is_probe = seen.subject < len(design.probes)
        rows = is_probe & np.isfinite(seen.earlier)
        if rows.sum() < LEAST_FORECASTS:
            self.remarks.append(
                f"The probes' constants keep their values: fitting them needs {LEAST_FORECASTS} readings that can be "
                f"forecast, and the log has {rows.sum()}. Give a longer one."
            )
            return
        probing = np.arange(len(predictor.subjects)) < len(design.probes)
        if not (unknowns := self._unknowns(self._recipe.for_probes, method, probing)):
            return
        own = seen[rows]
        scales = np.ones(len(own))
        for subject in np.unique(own.subject):
            scales[own.subject == subject] = rms((own.earlier - own.measured)[own.subject == subject]) or 1

        def predictions(candidates: Sequence[Mapping[str, float]]) -> Iterator[Floats]:
            return (one.value[rows] for one in self._workers.map(Predict(method), self._smooth(candidates)))

        target = Target(own.measured, scales, own.subject, _PROBE_WORTH, 1e-6)
        regression = Regression(predictions, unknowns, target, _PROBE_DOUBT)
        try:
            regression.fit(~own.held_out, _STEPS, self._showing("Fitting the probes' forecasts"))
            self.forecasts = list(self._scored(own, regression.start.errors * scales, regression.best.errors * scales))
            if np.prod([one.after / one.before for one in self.forecasts if one.before]) > _TOLERATED:
                regression.best = regression.start
                self.forecasts = [replace(one, after=one.before) for one in self.forecasts]
                self.remarks.append("Fitting made later forecasts worse, so the probes' constants keep their values.")
                return
            regression.fit(np.ones(len(own), bool), _FINAL_STEPS, self._showing("Fitting them to all the data"))
        finally:
            self._keep(regression.values(regression.best), PROBES)

    def size_probe_noise(self) -> None:
        """Each R, with the variances that go with it, is scaled until the innovations are as wide as expected."""
        design, method = self._predictor.design, Method(0, whole=True)
        subjects = self._predictor.observations[method].subject
        measured = self._predictor.observations[method].measured
        for step in range(_NOISE_STEPS if isinstance(design.estimator, Forecaster) and design.probes else 0):
            self._workers.progress.show("Sizing the probes' noise", step / _NOISE_STEPS)
            (found,) = self._workers.map(Predict(method), self._smooth([{}]))
            for index, probe in enumerate(design.probes):
                scores = ((measured - found.value) / found.sd)[subjects == index]
                if len(scores := scores[np.isfinite(scores)]) >= LEAST_FORECASTS:
                    size = rms(np.clip(scores, *np.percentile(scores, [0.2, 99.8])))  # a few spikes are the gate's
                    keys = (f"R.{probe.name}", *self._recipe.probe_noise.get(probe.name, ()))
                    # R alone is never lowered: the filter would then follow every ripple.
                    factor = float(np.clip(size, 0.5 if keys[1:] else 1, 10))
                    if not 1 / _NOISE_OFF < factor < _NOISE_OFF:
                        self._keep(self._scaled(keys, factor, is_limited=False), PROBES)

    def fit_results(self, starts: Sequence[str] = ()) -> None:
        """Adaptation would hide a wrong constant, so those that are fitted are taken as known. `starts` are fitted too.

        A batch is predicted with every result withheld. A continuous culture never runs so long without one.
        """
        results, predictor = self._results, self._predictor
        if len(results) < LEAST_RESULTS:
            return
        assayed = np.arange(len(predictor.subjects)) >= len(predictor.design.probes)
        unknowns = self._unknowns(self._recipe.for_results, Method(None, whole=True), assayed)
        unknowns = [*unknowns[: len(results) // 2], *self._unknowns(starts, Method(None), assayed)]
        if not unknowns:
            return
        regimes = self.regimes if self._recipe.is_continuous else (NONE,)
        doubts = [f"P0.{entry.label}" for entry in unknowns]
        known = self._scaled(doubts, _NARROWEST)

        def predictions(candidates: Sequence[Mapping[str, float]]) -> Iterator[Floats]:
            whole = self._smooth([{**known, **changes} for changes in candidates])
            parts = [[one.value for one in self._workers.map(Publish(each), whole)] for each in regimes]
            return map(np.concatenate, zip(*parts, strict=True))

        def repeated(column: Any) -> Any:
            return np.tile(column, len(regimes))

        worth = _RESULTS_WORTH_PER_RUN * (1 + len(np.unique(results.run)))
        groups = np.concatenate([results.subject * len(regimes) + index for index in range(len(regimes))])
        target = Target(repeated(results.measured), repeated(np.sqrt(results.noise)), groups, worth, 1.0)
        regression = Regression(predictions, unknowns, target, _RESULT_DOUBT)
        rows = regression.predicted
        try:
            regression.fit(rows, _STEPS, self._showing("Fitting the laboratory results"))
            for index, fold in enumerate(self.folds):
                self._workers.progress.show("Leaving results out in turn", index / len(self.folds))
                fold.values = regression.values(regression.refit(rows & ~repeated(fold.rows)))
            if len(results) >= _ENOUGH_TO_KNOW:  # and `size_doubts` widens them again if unseen results ask for it
                self._keep(known if self._recipe.is_continuous else self._scaled(doubts, _BETWEEN_BATCHES), DOUBTS)
        finally:
            self._keep(regression.values(regression.best), RESULTS)

    def size_doubts(self) -> None:
        """Each doubt is widened or narrowed while the band's score on unseen results clearly gains by it.

        Only a band that holds too many results is narrowed: the results that choose a width always flatter it.
        The laboratory's own noise is never among the doubts: more of it would excuse any miss.
        """
        if len(self._results) < LEAST_RESULTS:
            return
        best, clearly = self._band({}), 1 - 0.4 / len(self._results)
        for index, keys in enumerate(self._recipe.doubts):
            self._workers.progress.show("Sizing the band", index / len(self._recipe.doubts))
            for factor in (1 / _WIDER, _WIDER):
                steps = 0
                while (factor > 1 or best.inside > _MOST_INSIDE) and (changes := self._scaled(keys, factor)):
                    if not (band := self._band(changes)).score < clearly * best.score:
                        break
                    best, steps = band, steps + 1
                    self._keep(changes, DOUBTS)
                if steps:
                    break

    def published(self, each: int, changes: Mapping[str, float] | None = None) -> Published:
        """Each result beside an estimate whose constants were fitted without it."""
        values = {**self.values, **(changes or {})}
        if not any(fold.values for fold in self.folds):
            return next(self._workers.map(Publish(each), [values]))
        runs = [set(self._results.run[fold.rows].tolist()) for fold in self.folds]
        candidates = [{**values, **fold.values, _FOLD: index} for index, fold in enumerate(self.folds)]
        parts = list(self._workers.map(_PublishFold(each, runs), candidates))
        for fold, part in zip(self.folds[1:], parts[1:], strict=True):
            for name, column in vars(parts[0]).items():
                column[fold.rows] = getattr(part, name)[fold.rows]
        return parts[0]

    def _error(self, published: Published) -> float:
        errors = [one.error for one in accuracies(self._predictor, published)]
        return float(np.prod(errors) ** (1 / len(errors))) if errors else 1.0

    def _band(self, changes: Mapping[str, float]) -> _Band:
        """Scored by the interval score, which only the true 90 % band minimises, times the squared error.

        Misses of small results cost that score little, so a band that holds too few, or too many, pays extra.
        """
        measured, scores, shares = self._results.measured, [], []
        scales = np.abs(measured) + np.sqrt(self._results.noise)
        for subject in np.unique(self._results.subject):
            scales[self._results.subject == subject] += np.abs(measured[self._results.subject == subject]).mean()
        for each in self.regimes:
            found = self.published(each, changes)
            missed = np.maximum(found.lower - measured, 0) + np.maximum(measured - found.upper, 0)
            own = np.nan_to_num((found.upper - found.lower + 2 / _BAND_MISSES * missed) / scales, nan=2.0)
            scored = np.isfinite(found.held)
            if scored.any():
                shares.append(inside := float(np.mean(missed[scored] == 0)))
                short = max(0, _LEAST_INSIDE - inside, (inside - _MOST_INSIDE) * (scored.sum() >= _ENOUGH_TO_COUNT))
                scores.append(np.minimum(own[scored], 4).mean() * self._error(found) ** 2 * np.exp(_SHORTFALL * short))
        return _Band(float(np.prod(scores) ** (1 / 3 / max(len(scores), 1))), shares[0] if shares else 0)

    def _forecasting(self) -> Method:
        method = replace(method_for(self._predictor, self.horizon), whole=True, coarse=False)
        count = sum(len(run.cycles) for run in self._predictor.dataset.runs)
        # Made odd, so that the forecasts do not all start at the same minutes of the hour.
        stride = int(np.clip(method.stride, count // _MOST_FORECASTS, max(1, count // _ENOUGH_FORECASTS)))
        return replace(method, stride=stride | 1 if method.stride > 1 else 1)

    def _scored(self, seen: Observations, before: Floats, after: Floats) -> Iterator[Forecast]:
        for subject in np.unique(seen.subject[seen.held_out]):
            rows = seen.held_out & (seen.subject == subject)
            errors = (rms(own[rows]) for own in (before, after, seen.earlier - seen.measured))
            yield Forecast(self._predictor.subjects[subject], int(rows.sum()), *errors)

    def _unknowns(self, names: Sequence[str] | None, method: Method, subjects: Flags) -> list[Unknown]:
        found = [] if names is not None else choose(self._workers, method, subjects.astype(float))
        for name in names or ():
            with suppress(InputError):  # this reactor lacks it
                found += self._fittable.chosen([name], (PARAMETERS, "x0", *NOISE_GROUPS), "")
        fixed = {*self._given, *self.values, *_saturations(self._predictor.design)}
        free = [entry for entry in found if entry.key not in fixed]
        return free if names is not None else [entry for entry in free if entry.group == PARAMETERS]

    def _scaled(self, keys: Sequence[str], factor: float, is_limited: bool = True) -> dict[str, float]:
        """Those that change, by `factor` on their standard deviations. Limits stop a drift over many fits."""
        tunables, tuning, found = self._fittable.tunables, {**self._predictor.design.tuning, **self.values}, {}
        for key in (key for key in keys if key in tunables and key not in self._given):
            entry, power = tunables[key], 2 if tunables[key].group in VARIANCES else 1
            value = tuning[key] * factor**power
            if is_limited:
                least, greatest = (entry.default * limit**power for limit in (_NARROWEST, _WIDEST))
                value = min(max(value, min(least, tuning[key])), max(greatest, tuning[key]))
            if not np.isclose(value := min(value, entry.maximum), tuning[key], rtol=0.1, atol=0):
                found[key] = value
        return found

    def _smooth(self, candidates: Sequence[Mapping[str, float]]) -> list[dict[str, float]]:
        """With no gate and no surprise, whose jumps would spoil the slopes."""
        calm = {key: value for key, value in _CALM.items() if key in self._fittable.tunables}
        return [{**self.values, **changes, **calm} for changes in candidates]

    def _keep(self, values: Mapping[str, float], source: str) -> None:
        for key, value in values.items():
            start, entry = self._predictor.design.tuning.get(key), self._fittable.tunables[key]
            if value != start or key in self.values:
                digits = 4 if entry.group in (PARAMETERS, "x0") else 2
                self.values[key] = min(max(float(f"{value:.{digits}g}"), entry.minimum), entry.maximum)
                self.sources.setdefault(key, source)

    def _showing(self, stage: str) -> partial[None]:
        return partial(self._workers.progress.show, stage)


_CALM = {**UNGATED, "surprise.threshold": 1e9}
_FOLD = "fold"


@dataclass(frozen=True)
class _PublishFold:
    """A task for workers, each of which replays only the runs that its fold has results in."""

    each: int
    runs: Sequence[set[int]]

    def __call__(self, predictor: Predictor, changes: Mapping[str, float]) -> Published:
        own = {key: value for key, value in changes.items() if key != _FOLD}
        return Publish(self.each, self.runs[int(changes[_FOLD])])(predictor, own)


def _saturations(design: Design) -> Iterator[str]:
    """A probe that reads in % of saturation cannot tell how much that is."""
    for probe in design.probes:
        if probe.saturation_power > 0 and (saturation := getattr(probe.quantity, "saturation", None)) is not None:
            yield from (f"{PARAMETERS}.{symbol.name()}" for symbol in casadi.symvar(casadi.SX(saturation)))


def _folds(results: Observations) -> list[Fold]:
    """Whole runs if there are several, and else stretches of time."""
    runs = np.unique(results.run)
    if len(runs) > 1:
        return [Fold(np.isin(results.run, runs[first :: 2 * _FOLDS])) for first in range(min(len(runs), 2 * _FOLDS))]
    times = np.unique(results.time)
    return [Fold(np.isin(results.time, own)) for own in np.array_split(times, _FOLDS) if len(own)]
