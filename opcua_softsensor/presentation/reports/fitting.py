"""The reports of `sensitivity`, `calibrate` and `tune`."""

from collections.abc import Mapping, Sequence

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.errors import as_flags
from opcua_softsensor.fitting.acceptance import Acceptance
from opcua_softsensor.fitting.calibration import Calibration
from opcua_softsensor.fitting.intervals import Fitted
from opcua_softsensor.fitting.noise_tuning import Tuned
from opcua_softsensor.fitting.pairs import CurveFit
from opcua_softsensor.fitting.sensitivity import CHANGE, Sensitivity
from opcua_softsensor.fitting.traces import Trace
from opcua_softsensor.presentation import tables
from opcua_softsensor.presentation.plots import fitting as plots
from opcua_softsensor.presentation.reports.document import Document
from opcua_softsensor.presentation.words import spell_unit

_MOST_RANKED = 20


def sensitivity_report(design: Design, result: Sensitivity) -> Document:
    document = _document("Sensitivity", design, (), result.coarse)
    chosen = result.chosen
    advice = [(f"To calibrate: `--fit {','.join(chosen)}`", False)] if chosen else []
    headline = f"These data can fit {len(chosen)} of {len(result.effects)} entries."
    document.verdict(headline, [*advice, *((text, False) for text in result.warnings)], not chosen)
    column, top = result.estimates.index(result.estimate), result.effects[:_MOST_RANKED]
    names, marks = [effect.unknown.label for effect in top], [effect.chosen for effect in top]
    document.heading("Effects", f"Root-mean-square effects of changing one entry by {100 * CHANGE:g} %.")
    document.plots(
        [
            plots.ranking("On the measurements", "in units of noise", names, [e.overall for e in top], marks),
            plots.ranking(f"On {result.estimate}", "%", names, [100 * e.on_estimates[column] for e in top], marks),
        ]
    )
    caption = "The larger a square, the more alike two entries move the measurements; dark is above 0.95"
    document.plots([plots.likeness("Likeness", caption, names, result.likeness[: len(top), : len(top)])])
    document.show(tables.effects_table(result))
    return document


def calibration_report(design: Design, result: Calibration) -> Document:
    document = _document("Calibration", design, result.traces, result.coarse)
    judged = [score for score in result.scores if score.held_out] or result.scores
    data = "held-out data" if any(score.held_out for score in judged) else "the fitted data; none was held out"
    remarks = [
        (
            f"{score.subject.label}: the error went from {score.before:.3g} to {score.after:.3g} "
            f"{spell_unit(score.subject.unit)}; the naive rule has {score.naive:.3g}.",
            not score.after < score.naive,
        )
        for score in judged
    ]
    wins = sum(not concern for _, concern in remarks)
    headline = f"The fitted model beats the naive rule for {wins} of {len(judged)} quantities, on {data}."
    remarks += [(text, True) for text in result.warnings]
    _verdict(document, headline, remarks, result.acceptance)
    _entries(document, result.entries)
    document.heading("Errors", f"Root-mean-square errors of {result.basis}")
    document.show(tables.errors_table(result))
    document.plots(map(plots.predictions, result.traces))
    if result.correlation is not None and len(result.entries) > 1:
        names, caption = [entry.unknown.label for entry in result.entries], "Larger is stronger; dark is above 0.95"
        document.plots([plots.likeness("Correlation of the fitted entries", caption, names, result.correlation)])
    return document


def curve_report(design: Design, fit: CurveFit) -> Document:
    document = _document("Probe curve", design, (), {})
    headline = f"The curve of {fit.probe}, from {len(fit.measured)} pairs"
    document.verdict(headline, ((text, True) for text in fit.warnings), bool(fit.warnings))
    _entries(document, fit.entries)
    document.heading("Errors")
    document.show(tables.curve_table(fit))
    document.plots([plots.curve(fit)])
    document.notes(fit.remarks)
    return document


def tuning_report(design: Design, result: Tuned) -> Document:
    document = _document("Tuning", design, result.traces, result.coarse)
    remarks = [(f"The log likelihood rose by {result.gained:.1f}.", False)] * bool(result.entries)
    if result.undetermined:
        remarks.append((f"These data cannot improve on {', '.join(result.undetermined)}.", False))
    headline, _, rest = result.verdict.partition(". ")
    is_concern = any(check.result.faults for check in result.after)
    remarks = [*[(rest, is_concern)] * bool(rest), *remarks, *((text, True) for text in result.acceptance.objections)]
    _verdict(document, headline.rstrip(".") + ".", remarks, result.acceptance, is_concern)
    _entries(document, result.entries)
    document.heading("Innovations", "Honest ones have 90 % in the band, a mean of 0, an RMS of 1 and no correlation.")
    document.show(tables.consistency_table(result))
    document.plots(plot(trace) for trace in result.traces for plot in (plots.predictions, plots.innovations))
    earlier = {(check.subject, check.held_out): check for check in result.before if result.entries}
    if lagged := [check for check in result.after if len(check.result.autocorrelation) > 2]:
        document.heading("Correlation of the innovations")
        document.plots((plots.whiteness(c, earlier.get((c.subject, c.held_out))) for c in lagged), len(lagged) > 2)
    return document


def _document(kind: str, design: Design, traces: Sequence[Trace], coarse: Mapping[str, float]) -> Document:
    facts = {
        "Model": design.process.name,
        "Runs": "; ".join(dict.fromkeys(trace.run for trace in traces)),
        "Coarse grid": ", ".join(f"{name} = {value:g}" for name, value in coarse.items()),
    }
    return Document(f"{kind} of {design.name}", design.process.description, {k: v for k, v in facts.items() if v})


def _verdict(
    document: Document, headline: str, remarks: list[tuple[str, bool]], acceptance: Acceptance, is_concern: bool = False
) -> None:
    """An objection takes the headline's place."""
    if acceptance.objections:
        remarks = [(headline, is_concern), *(remark for remark in remarks if remark[0] != acceptance.objections[0])]
        headline = as_flags(acceptance.objections[0])
    document.verdict(headline, remarks, is_concern or any(concern for _, concern in remarks))
    for table in tables.acceptance_tables(acceptance):
        document.heading("Laboratory results", f"{table.title}.")
        document.show(table)


def _entries(document: Document, entries: Sequence[Fitted]) -> None:
    if entries:
        document.heading("Values")
        document.show(tables.entries_table(entries))
