"""The report of `replay`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from opcua_softsensor.diagnostics.review import Review, Tally
from opcua_softsensor.diagnostics.scores import InnovationScore
from opcua_softsensor.diagnostics.verdict import Verdict, ranked_estimates
from opcua_softsensor.engine.recording import Recording
from opcua_softsensor.estimators.interface import Learner
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.presentation import tables
from opcua_softsensor.presentation.plots.figure import TimeAxis
from opcua_softsensor.presentation.plots.trends import Trends
from opcua_softsensor.presentation.reports.document import Document
from opcua_softsensor.presentation.tables import Number
from opcua_softsensor.presentation.words import NO_NUMBER, spell_unit
from opcua_softsensor.times import spell_duration


def replay_report(review: Review, verdict: Verdict, tally: Tally, remarks: Sequence[str]) -> Document:
    recording, design = review.recording, review.recording.design
    document = Document(f"Replay of {design.name}", design.process.description, facts_of(recording))
    document.verdict(verdict.headline, ((one.text, one.is_concern) for one in verdict.remarks), verdict.is_concern)
    trends, (main, others) = trends_of(review), ranked_estimates(design)
    document.heading("Main estimates", _how_to_read(review))
    document.plots(map(trends.estimate, main))
    _laboratory(document, review)
    _truth(document, review)
    _probes(document, review, trends)
    if others:
        document.heading("Other estimates")
        document.plots(map(trends.estimate, others), small=True)
    if inputs := [index for index, signal in enumerate(design.inputs) if signal.constant is None]:
        document.heading("Inputs")
        document.plots(map(trends.signal, inputs), small=True)
    document.heading("Health")
    document.show(tables.health_table(tally, recording.log.spell))
    if isinstance(design.estimator, Learner) and (learnt := tally.learnt()):
        table = tables.doubts_table(learnt, design.tuning, design.estimator.leading.name)
        document.heading("Doubts at the end", f"{table.title}.")
        document.show(table)
    _tuning(document, review)
    document.notes(remarks)
    return document


def facts_of(recording: Recording) -> dict[str, str]:
    design, log = recording.design, recording.log
    estimator = design.settings.estimator or design.process.estimator
    return {
        "Logs": ", ".join(Path(name).name for name in log.files),
        "Time": f"{log.spell(recording.first_cycle)} to {log.spell(recording.last_cycle)}",
        "Model": f"{design.process.name}, with the estimator {estimator} every {spell_duration(design.cycle)}",
        "Uncertainty": design.uncertainty,
    }


def axis_of(recording: Recording) -> TimeAxis:
    return TimeAxis(recording.first_cycle, recording.last_cycle, recording.log.elapsed, recording.log.zone)


def trends_of(review: Review) -> Trends:
    axis, beside = axis_of(review.recording), (review.truth, review.alone, review.forecasts)
    return Trends(review.recording.design, review.history, axis, review.records, *beside)


def _how_to_read(review: Review) -> str:
    knowledge = (
        "The estimates are smoothed, so each also uses later readings and results. The scores are the filter's."
        if review.is_smoothed
        else "Each estimate uses only what had been received by its time; a result is drawn at the time it was taken."
    )
    thinning = (
        f" Lines span the least and greatest value of each {spell_duration(review.bucket)}." if review.bucket else ""
    )
    alone = "The model alone has the same inputs and events, and no readings or results."
    if not np.isfinite(review.alone).any():
        alone = "This estimator gives nothing without readings, so the model alone is not shown."
    return f"{knowledge} {alone}{thinning} Drag to zoom; double-click to return."


def _laboratory(document: Document, review: Review) -> None:
    if not review.laboratory_scores:
        return
    document.heading(
        "Against the laboratory",
        "Root-mean-square errors of what could have been said when each sample was taken; less is better. "
        "Until a result has been received, the two naive rules hold the first estimate. "
        "Only results that were received before the log's end are compared with the bounds.",
    )
    document.show(tables.laboratory_table(review.laboratory_scores, whole=True))


def _truth(document: Document, review: Review) -> None:
    if review.truth_scores:
        document.heading(
            "Against the truth", "Root-mean-square errors over all cycles, from the log's `true_` columns."
        )
        document.table(
            ("Quantity", "Unit", "Estimate", "Model alone", "Within the bounds"),
            (
                (score.name, spell_unit(score.unit), score.error, score.alone, Number(f"{100 * score.inside:.1f} %"))
                for score in review.truth_scores
            ),
        )


def _probes(document: Document, review: Review, trends: Trends) -> None:
    design = review.recording.design
    if not design.probes:
        return
    if review.forecast_scores and review.horizon:
        explanation = "Root-mean-square errors, beside those of saying that the reading will not change."
        document.heading(f"Forecasts {spell_duration(review.horizon)} ahead", explanation)
        document.show(tables.forecast_table(review.forecast_scores))
    document.heading(
        "Readings and innovations",
        "An innovation is a reading minus its prediction. In standard deviations, those of a well-tuned filter have "
        "a mean of 0, a spread of 1 and no correlation from one to the next.",
    )
    document.table(
        ("Probe", "Unit", "Used", "Rejected", "Root mean square", "Mean [sd]", "Spread [sd]", "Correlation"),
        ((s.name, spell_unit(s.unit), s.count, s.rejected, s.size, *_figures(s)) for s in review.innovation_scores),
    )
    probes = range(len(design.probes))
    document.plots(plot for n in probes for plot in (trends.signal(len(design.inputs) + n), trends.innovation(n)))


def _figures(score: InnovationScore) -> list[Number]:
    test = score.consistency
    figures = [test.mean, test.rms, *test.autocorrelation[:1]] if test else []
    return [*(Number(f"{figure:z.2f}") for figure in figures), *[Number(NO_NUMBER)] * 3][:3]


def _tuning(document: Document, review: Review) -> None:
    """A row for each quantity, and a column for each of its groups."""
    design = review.recording.design
    entries = [entry for entry in design.estimator.tunables if entry.group != PARAMETERS]
    groups, names = (list(dict.fromkeys(getattr(entry, part) for entry in entries)) for part in ("group", "name"))
    values = {(entry.name, entry.group): Number(f"{design.tuning[entry.key]:.4g}") for entry in entries}
    document.heading("Tuning used", "In the units that the tags show.")
    document.table(("Name", *groups), ((name, *(values.get((name, group), "") for group in groups)) for name in names))
    if parameters := [entry for entry in design.estimator.tunables if entry.group == PARAMETERS]:
        document.table(
            ("Parameter", "Value", "Unit", "Meaning"),
            ((e.name, Number(f"{design.tuning[e.key]:.6g}"), spell_unit(e.unit), e.description) for e in parameters),
        )
