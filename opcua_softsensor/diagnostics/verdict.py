"""A replay's scores in plain words, with what to change."""

from collections.abc import Iterator
from dataclasses import dataclass

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.diagnostics.consistency import BIASED, NARROW, NOT_WHITE, OUTLIERS, WIDE, too_few_inside
from opcua_softsensor.diagnostics.laboratory import LaboratoryScore
from opcua_softsensor.diagnostics.review import Review
from opcua_softsensor.diagnostics.scores import ForecastScore, InnovationScore, TruthScore

_FEWEST_MAIN, _MOST_MAIN = 4, 6  # estimates

_FEWEST_READINGS, _FEWEST_RESULTS = 30, 3
_MOST_REJECTED = 0.02
_MOST_DOUBTED = 0.1
_LEAST_INSIDE = 0.7
_CLEARLY_WORSE = 1.1


def ranked_estimates(design: Design) -> tuple[list[int], list[int]]:
    """The main ones and the others, as columns of the results.

    First come those that are sampled, limited or controlled, and then those that no probe reads directly.
    """
    estimates = design.estimator.estimates
    watched = {*design.settings.lab, *design.limits, *design.process.scenario.get("lab", ())}
    watched |= {loop.process_value for loop in design.settings.loops.values() if loop.process_value}
    declared = {estimate.name for estimate in design.process.estimates}
    measured = {probe.name for probe in design.probes}

    def rank(index: int) -> int:
        name = estimates[index].name
        return 0 if name in watched else 3 if name not in declared else 2 if name in measured else 1

    order = sorted(range(len(estimates)), key=rank)
    count = min(max(sum(rank(index) == 0 for index in order), _FEWEST_MAIN), _MOST_MAIN)
    return order[:count], sorted(order[count:])


@dataclass(frozen=True)
class _Remedies:
    rejections: str
    results_outside: str
    truth_outside: str


_OF_FILTERS = _Remedies("Check the probe, and R.", "Raise Q or lab_R", "Widen them with Q or P0")
_OF_OBSERVERS = _Remedies(
    "Check the probe, and its stated error.", "Raise bound or the laboratory's stated error", "Raise bound or x0_bound"
)


@dataclass(frozen=True)
class Remark:
    text: str
    is_concern: bool = False
    is_evidence: bool = True


@dataclass(frozen=True)
class Verdict:
    headline: str
    remarks: tuple[Remark, ...]  # concerns first

    @property
    def is_concern(self) -> bool:
        return any(remark.is_concern for remark in self.remarks)


def judge(review: Review) -> Verdict:
    design = review.recording.design
    main = {design.estimator.estimates[index].name for index in ranked_estimates(design)[0]}
    remedies = _OF_OBSERVERS if any(entry.group == "bound" for entry in design.estimator.tunables) else _OF_FILTERS
    is_long = sum(review.qualities) >= _FEWEST_READINGS
    of_estimates = [
        *(_laboratory(score, remedies) for score in review.laboratory_scores),
        *_truth([score for score in review.truth_scores if score.name in main and is_long], remedies),
    ]
    remarks = [
        *of_estimates,
        *_gathered([(score.name, _innovations(score, remedies)) for score in review.innovation_scores]),
        *map(_forecast, review.forecast_scores),
        *_quality(review.qualities),
    ]
    if any(remark.is_concern for remark in remarks):
        headline = "The tuning needs attention."
    elif any(remark.is_evidence for remark in of_estimates):
        headline = "The tuning fits these data."
    elif any(remark.is_evidence for remark in remarks):
        headline = "The tuning fits these data as far as the probes show. No other estimate could be judged."
    else:
        headline = "These data cannot judge the tuning."
    if not review.laboratory_scores and not review.truth_scores:
        text = "Nothing here checks the estimates that no probe reads. Give laboratory results with `samples`."
        remarks.append(Remark(text, is_evidence=False))
    return Verdict(headline, tuple(sorted(remarks, key=lambda remark: not remark.is_concern)))


def _gathered(findings: list[tuple[str, Remark]]) -> Iterator[Remark]:
    """The same words are said once, of all the names that they hold for."""
    names: dict[Remark, list[str]] = {}
    for name, remark in findings:
        names.setdefault(remark, []).append(name)
    for remark, own in names.items():
        yield Remark(f"{', '.join(own)}: {remark.text}", remark.is_concern, remark.is_evidence)


def _quality(counts: tuple[int, ...]) -> Iterator[Remark]:
    if (share := 1 - counts[0] / sum(counts)) > _MOST_DOUBTED:
        yield Remark(
            f"The estimates were Uncertain or Bad in {_percent(share)} of the cycles. See Health for why.", True
        )


def _innovations(score: InnovationScore, remedies: _Remedies) -> Remark:
    """The consistency test's gravest fault, with its remedy."""
    test, readings = score.consistency, score.count + score.rejected
    if test is None and score.rejected > max(_MOST_REJECTED * readings, 2):
        return Remark(
            f"{_percent(score.rejected / readings)} of the readings were rejected. {remedies.rejections}", True
        )
    if test is None and readings:
        return Remark("this estimator does not say how large the innovations should be.", is_evidence=False)
    if test is None or not (test.is_judged or test.faults):
        return Remark("too few readings to judge.", is_evidence=False)
    correlation = float(test.autocorrelation[:1].sum())
    lasting = NOT_WHITE in test.faults and correlation > 0
    side = "above" if test.mean > 0 else "below"
    remarks = {
        OUTLIERS: f"{_percent(test.wild)} of the readings were far off, and most of those rejected. "
        f"{remedies.rejections}",
        BIASED: f"readings lie {abs(test.mean):.2g} standard deviations {side} their predictions. "
        "Check the probe's calibration, then `calibrate` the model or adapt a parameter.",
        NARROW: f"innovations are {test.rms:.2g} times as wide as expected, so the filter is too sure. "
        + ("Raise Q, or `calibrate` the model." if lasting else f"Multiply R by about {test.rms**2:.3g}."),
        WIDE: f"innovations are {test.rms:.2g} of the expected width, so the filter is too wary. "
        "Lower R or Q, or run `tune`.",
        NOT_WHITE: f"each innovation {'follows' if lasting else 'undoes'} the last (correlation {correlation:.2f}). "
        + (
            "Raise Q, give the probe a lag, or `calibrate` the model." if lasting else "Lower Q and raise R, or `tune`."
        ),
    }
    faults = (Remark(text, True) for fault, text in remarks.items() if fault in test.faults)
    return next(faults, Remark("innovations are centred, about as wide as expected, and do not run in streaks."))


def _laboratory(score: LaboratoryScore, remedies: _Remedies) -> Remark:
    unit = "" if score.unit == "1" else f" {score.unit}"
    said = (
        f"{score.name}: the estimate missed {score.count} laboratory result(s) by {score.error:.3g}{unit}; "
        f"holding the last result missed by {score.holding:.3g}."
    )
    if too_few_inside(score.inside, score.judged):
        remedy = f"{remedies.results_outside}, or `calibrate` the model."
        return Remark(f"{said} Only {score.inside} of {score.judged} lay within the bounds. {remedy}", True)
    if score.consistency and (faults := [fault for fault in score.consistency.faults if fault != WIDE]):
        return Remark(
            f"{said} Its errors fail the test: {', '.join(faults)}. `calibrate` the model, then `tune`.", True
        )
    if score.count < _FEWEST_RESULTS:
        return Remark(f"{said} That is too few to judge by.", is_evidence=False)
    if score.error > _CLEARLY_WORSE * score.holding:
        return Remark(f"{said} The estimate adds nothing here: `calibrate` the model, then `tune`.", True)
    if score.error > _CLEARLY_WORSE * score.alone:
        return Remark(f"{said} The model alone did better, at {score.alone:.3g}: lower Q, or run `tune`.", True)
    return Remark(said)


def _truth(scores: list[TruthScore], remedies: _Remedies) -> Iterator[Remark]:
    for is_concern, remedy in ((True, f" {remedies.truth_outside}, or `calibrate` the model."), (False, "")):
        own = [score for score in scores if (score.inside < _LEAST_INSIDE) == is_concern]
        if shares := ", ".join(f"{_percent(score.inside)} for {score.name}" for score in own):
            yield Remark(f"The share of cycles in which the bounds held the truth was {shares}.{remedy}", is_concern)


def _forecast(score: ForecastScore) -> Remark:
    said = (
        f"{score.name}: forecasts missed by {score.error:.3g} {score.unit}; no change missed by {score.no_change:.3g}."
    )
    worse = score.error > _CLEARLY_WORSE * score.no_change
    return Remark(f"{said} `calibrate` the model before relying on them." if worse else said, worse)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"
