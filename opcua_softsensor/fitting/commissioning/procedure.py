"""A commissioning from beginning to end."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

import numpy as np

from opcua_softsensor.errors import InputError, as_flags
from opcua_softsensor.estimators.catalog import TAKE_DOUBTS
from opcua_softsensor.fitting.accuracy import ALL, NONE, Publish, Published, accuracies, harm, results_of, rms
from opcua_softsensor.fitting.commissioning import preparation
from opcua_softsensor.fitting.commissioning.columns import Match
from opcua_softsensor.fitting.commissioning.draft import Draft
from opcua_softsensor.fitting.commissioning.outcome import Change, Commissioning, CrossValidation
from opcua_softsensor.fitting.commissioning.stages import LEAST_RESULTS, Stages
from opcua_softsensor.fitting.dataset import gather
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.runs import ReadRun
from opcua_softsensor.fitting.unknowns import Fittable
from opcua_softsensor.fitting.workers import StoppedError, Workers
from opcua_softsensor.logs.labels import own_log
from opcua_softsensor.models.recipes import Recipe, recipe_for

_HELD_OUT = 1 / 3  # of each run, for judging the probes' forecasts
_LEAST_TO_OVERRULE = 8  # results, below which chance decides between two configurations


def commission(
    draft: Draft,
    runs: Sequence[ReadRun],
    columns: Mapping[str, str],
    lab_delay: int,
    hire: Callable[[Predictor], AbstractContextManager[Workers]],
    ask: preparation.Ask | None = None,
    show_matches: Callable[[Sequence[Match]], None] = lambda matches: None,
) -> tuple[Commissioning, str]:
    """What was found, and the configuration's text."""
    draft = draft.with_online_tuning()
    recipe = recipe_for(draft.settings.model)
    runs = [replace(run, log=own_log(run.log, draft.settings.label or draft.name)) for run in runs]
    matches = preparation.settle_columns(draft, recipe, runs, columns)
    show_matches(matches)
    defaults = preparation.settle_facts(draft, recipe, runs, ask) if draft.is_new else []
    if draft.is_new:
        preparation.settle_cycle(draft, recipe, runs, matches)
    as_it_was = replace(draft, edits=dict(draft.edits))
    design = draft.configuration().design(draft.name)
    if (estimator := design.settings.estimator or design.process.estimator) not in TAKE_DOUBTS:
        raise InputError(
            f"commissioning needs a Kalman filter, and {design.process.name} runs the {estimator} observer. "
            "Start from its example and fit its constants with calibrate, or commission fermenter or pond."
        )
    if "uncertainty" not in draft.stated:
        draft.edits["uncertainty",] = "full"

    prepared, predictor = _predictor(draft, recipe, runs, lab_delay)
    is_same = draft.is_new or design.settings.is_full == predictor.design.settings.is_full
    earlier = predictor if is_same else _predictor(as_it_was, recipe, runs, lab_delay)[1]
    with hire(predictor) as workers:
        for remark in predictor.dataset.remarks:
            workers.progress.note(remark)
        stages, interrupted = Stages(workers, recipe, draft.stated), True
        with suppress(StoppedError):
            stages.fit_probes()
            stages.size_probe_noise()
            stages.fit_results(prepared.unknown_starts)
            stages.size_doubts()
            interrupted = False
        workers.progress.stop.clear()  # what has been found is still judged
        workers.progress.show("Judging", 0)
        start = {each: Publish(each)(earlier, {}) for each in (*stages.regimes, NONE)}
        fitted = {each: stages.published(each) for each in start}

    if not (interrupted or stages.values or stages.forecasts) and (count := len(results_of(predictor))) < LEAST_RESULTS:
        lacking = (
            f"Fitting to the laboratory needs {LEAST_RESULTS} results, and there are {count}. Give more with `samples`."
        )
        raise InputError(" ".join(["there are too few data to fit anything.", *stages.remarks, lacking]))
    values, remarks, forecasts = stages.values, stages.remarks, stages.forecasts
    if interrupted:
        remarks.append("The fit was interrupted, so these figures may be of data that it had seen.")
    if _start_is_better(predictor, start, fitted, stages.regimes if recipe.is_continuous else tuple(start)):
        new, old = (accuracies(predictor, own[ALL])[0] for own in (fitted, start))
        remarks.append(
            f"The fit gave an error in {new.name} of {new.error:.3g} {new.unit}, against {old.error:.3g} before it, "
            "so the starting values are kept."
        )
        values, fitted, draft = {}, start, draft if draft.is_new else as_it_was
        forecasts = [replace(one, after=one.before) for one in forecasts]
    tunables, tuning = Fittable(predictor.design).tunables, predictor.design.tuning
    entries = [
        Change(key, tuning[key], value, tunables[key].unit, stages.sources[key]) for key, value in values.items()
    ]
    validation = _cross_validation(predictor, start[ALL], fitted, stages.regimes[-1])
    outcome = Commissioning(
        matches, defaults, prepared.findings, predictor.dataset.remarks, remarks, entries, forecasts, stages.horizon,
        validation, predictor.subjects, predictor.dataset.runs, _advice(recipe, draft), interrupted,
    )  # fmt: skip
    heading = [as_flags(remark.text) for remark in outcome.verdict[:2]]
    return outcome, draft.text(values, stages.sources, ["Made by `softsensor commission`. " + " ".join(heading)])


def _predictor(
    draft: Draft, recipe: Recipe, runs: Sequence[ReadRun], lab_delay: int
) -> tuple[preparation.Prepared, Predictor]:
    prepared = preparation.prepare(draft, recipe, runs)
    dataset = gather(prepared.configuration, prepared.runs, _HELD_OUT, {}, lab_delay)
    return prepared, Predictor(dataset, prepared.configuration.design(draft.name))


def _start_is_better(
    predictor: Predictor, start: Mapping[int, Published], fitted: Mapping[int, Published], regimes: Sequence[int]
) -> bool:
    """As the plant sampled, and over all rates together; but not if its band did not hold and the fit's does."""
    old, new = (accuracies(predictor, own[ALL]) for own in (start, fitted))
    if not old or old[0].count < _LEAST_TO_OVERRULE or old[0].inside < 0.7 < new[0].inside:
        return False
    results = results_of(predictor)
    rows = (results.subject == results.subject.min()) & np.isfinite(start[ALL].held)

    def error(published: Published) -> float:
        return rms((np.where(np.isnan(published.value), start[ALL].held, published.value) - results.measured)[rows])

    is_worse = np.prod([error(fitted[each]) for each in regimes]) > np.prod([error(start[each]) for each in regimes])
    return bool(is_worse and harm(predictor, start[ALL], fitted[ALL]))


def _cross_validation(
    predictor: Predictor, start: Published, fitted: Mapping[int, Published], step: int
) -> CrossValidation:
    results, unaided = results_of(predictor), {}
    for subject in np.unique(results.subject):
        rows = (results.subject == subject) & np.isfinite(fitted[NONE].value)
        if size := np.abs(results.measured[rows]).sum():
            missed = np.abs(fitted[NONE].value - results.measured)[rows].sum()
            unaided[predictor.subjects[subject].name] = float(missed / size)
    sparse = accuracies(predictor, fitted[step]) if step != ALL else []
    return CrossValidation(
        accuracies(predictor, start), accuracies(predictor, fitted[ALL]), sparse, step, unaided, fitted[ALL], results
    )


def _advice(recipe: Recipe, draft: Draft) -> str:
    known = {*draft.settings.signals, *(key.rpartition(".")[2] for key in draft.stated)}
    return next((text for names, text in recipe.advice.items() if not known.intersection(names)), "")
