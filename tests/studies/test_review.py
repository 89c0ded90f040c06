"""The scores of a replay, its verdict, and thinning."""

import base64
import math

import numpy as np
import pytest

from opcua_softsensor.diagnostics.review import ROWS, Reviewer
from opcua_softsensor.diagnostics.verdict import judge
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.presentation.plots.figure import label
from opcua_softsensor.presentation.reports.replay import trends_of
from opcua_softsensor.times import HOUR, MINUTE
from validation.rigs.reactors import case_of, column, design_of, replay, simulate

DESIGN = design_of()


@pytest.fixture(scope="module")
def run():
    return simulate(DESIGN, 12)


def review_of(columns, notes=(), tuning=None, horizon=None):
    played = Replay(case_of(DESIGN, columns, notes), DESIGN.tuning.changed(tuning or {}))
    reviewer = Reviewer(played, horizon)
    for segment in played.segments():
        reviewer.add(segment, horizon and played.forecast(segment, horizon))
    return reviewer.finish()


def results(delay, *values):
    return [Note(n, Sample({"biomass": v}), 3 * n * HOUR, 3 * n * HOUR + delay) for n, v in enumerate(values, start=1)]


def size(errors):
    return math.sqrt(np.nanmean(np.square(errors)))


@pytest.mark.parametrize("delay", [0, 2 * HOUR])
def test_an_estimate_is_not_scored_with_its_own_result(run, delay):
    (score,) = review_of(run[0], results(delay, 0.2)).laboratory_scores
    assert score.bias == pytest.approx(column(DESIGN, replay(DESIGN, run[0]), "biomass")[180] - 0.2)
    alone = column(DESIGN, replay(DESIGN, run[0], tuning={"commands.hold": 1}), "biomass")[180]
    assert score.alone == pytest.approx(abs(alone - 0.2))


@pytest.mark.parametrize(
    ("delay", "held", "extrapolated"), [(HOUR, [0.12, 0.14], [0.12, 0.16]), (4 * HOUR, [None, 0.12], [None, 0.12])]
)
def test_the_naive_rules_know_only_what_had_been_received(run, delay, held, extrapolated):
    review = review_of(run[0], results(delay, 0.12, 0.14, 0.17))
    (score,), start = review.laboratory_scores, review.history.value[0, 0]
    for found, said in ((score.holding, held), (score.extrapolating, extrapolated)):
        assert found == pytest.approx(size(np.subtract([start, *(one or start for one in said)], [0.12, 0.14, 0.17])))


def test_running_scores_equal_those_of_the_whole_run(run):
    columns, truth = run
    notes = results(HOUR, *truth["biomass"][[180, 360]])  # they cut the run into segments
    review = review_of(columns | {"true_biomass": truth["biomass"]}, notes, horizon=30 * MINUTE)
    outcomes = replay(DESIGN, columns, notes)
    (innovations,), (forecast,), (true,) = review.innovation_scores, review.forecast_scores, review.truth_scores
    scores = outcomes.scores[:, 0]
    assert innovations.consistency.rms == pytest.approx(size(scores))
    assert innovations.consistency.autocorrelation[0] == pytest.approx(
        np.corrcoef(scores[1:], scores[:-1])[0, 1], abs=0.01
    )
    assert forecast.no_change == pytest.approx(size(columns["do"][30:] - columns["do"][:-30]))
    assert forecast.error == pytest.approx(size(review.forecasts[:, 0] - columns["do"]))
    assert true.error == pytest.approx(size(column(DESIGN, outcomes, "biomass") - truth["biomass"]))


@pytest.mark.parametrize(("factor", "words"), [(1, "fits these data"), (0.4, "too sure"), (25, "too wary")])
def test_the_verdict_tells_a_wrong_noise(run, factor, words):
    verdict = judge(review_of(run[0], tuning={"R.do": factor * DESIGN.tuning["R.do"]}))
    assert verdict.is_concern == (factor != 1)
    assert words in f"{verdict.headline} {verdict.remarks[0].text}"


def test_too_little_is_no_verdict(run):
    assert "cannot judge" in judge(review_of({name: values[:10] for name, values in run[0].items()})).headline


def test_one_row_of_truth_is_no_verdict(run):
    columns = {name: values[:1] for name, values in (run[0] | {"true_biomass": run[1]["biomass"]}).items()}
    assert "cannot judge" in judge(review_of(columns)).headline


def test_the_headline_says_when_only_the_probes_were_judged(run):
    assert "No other estimate" in judge(review_of(run[0], results(0, run[1]["biomass"][180]))).headline


def test_smoothing_keeps_the_filters_doubt_about_laboratory_results(run):
    played = Replay(case_of(DESIGN, run[0], results(0, 0.3, 0.02, 0.3)))
    doubted = np.concatenate([segment.outcomes.results.reason for segment in played.segments()]).astype(bool)
    assert doubted[-1]
    assert played.smoothed().outcomes.results.reason.astype(bool)[doubted].all()


def test_a_thinned_month_keeps_a_spike_and_a_short_loss():
    times = np.arange(30 * 24 * 60) * MINUTE
    do, light = 5.4 + 0.2 * np.random.default_rng(0).standard_normal(len(times)), np.zeros(len(times))
    do[20_001], do[30_001:30_013] = 19.0, np.nan
    review = review_of({"time": times, "do": do, "irradiance": light})
    assert len(review.history) <= ROWS + 4
    assert len(review.alone) == len(review.history)
    traces = {trace["name"]: trace for trace in trends_of(review).signal(len(DESIGN.inputs)).figure["data"]}
    assert np.nanmax(np.frombuffer(base64.b64decode(traces["Reading"]["y"]["bdata"]), "<f4")) == 19
    assert np.frombuffer(base64.b64decode(traces["Lost"]["x"]["bdata"]))[0] == pytest.approx(500, abs=1)


def test_a_label_stays_text():
    assert label("<b>a & %{y}</b>") == "&lt;b&gt;a &amp; %&#123;y}&lt;/b&gt;"
