"""Which parameters move the measurements and the estimate, and which of them these data cannot tell apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.observations import Method, Subject
from opcua_softsensor.fitting.predictor import UNGATED, Predict, Predictor
from opcua_softsensor.fitting.unknowns import Fittable, Unknown
from opcua_softsensor.fitting.workers import Workers
from opcua_softsensor.models.recipes import recipe_for

CHANGE = 0.1  # of each value; of its range if the value is 0

_NUDGE = 0.1  # of that change: slopes show a likeness that curvature would blur
_LEAST_EFFECT = 0.02  # in standard deviations of the noise, and
_LEAST_SHARE_OF_GREATEST = 0.01
_LEAST_OWN_SHARE = 0.1  # of an effect that the others cannot imitate; a collinearity index of about 14
_MOST_CHOSEN = 10
_NOISE_IN_SPANS = 0.01  # for an estimator that states none
_TAPE_UNITS = ("m", "m2", "m3")


@dataclass(frozen=True)
class Effect:
    """Of changing one entry by `CHANGE`."""

    unknown: Unknown
    overall: float  # RMS over the subjects
    on_subjects: Floats  # RMS change of each, in standard deviations of its noise
    on_estimates: Floats  # RMS change of each estimate as a share of its RMS value, with the estimator correcting
    chosen: bool  # for a calibration that names nothing
    remark: str


@dataclass(frozen=True)
class Sensitivity:
    subjects: tuple[Subject, ...]
    estimates: tuple[str, ...]
    estimate: str  # the one that matters most
    effects: tuple[Effect, ...]  # the greatest first
    likeness: Floats  # the cosine between each two effects on the measurements, in that order
    warnings: tuple[str, ...]
    coarse: Mapping[str, float]
    change: float = CHANGE

    @property
    def chosen(self) -> list[str]:
        return [effect.unknown.label for effect in self.effects if effect.chosen]


@dataclass(frozen=True)
class _Estimate:
    method: Method

    def __call__(self, predictor: Predictor, changes: Mapping[str, float]) -> Floats:
        return predictor.estimates(self.method, {**changes, **UNGATED})


def candidates(predictor: Predictor, method: Method) -> list[Unknown]:
    """Every parameter and, for a simulation, every start. The paper's filter gains no term that its paper lacks."""
    catalog, settings = Fittable(predictor.design), predictor.design.settings
    found = [catalog.unknown(key) for key in catalog.group(PARAMETERS) + catalog.group("x0") * (method.ahead is None)]
    lacking = () if settings.is_full else recipe_for(settings.model).beyond_paper
    return [entry for entry in found if entry.start or entry.label not in lacking]


def choose(workers: Workers, method: Method, weights: Floats) -> list[Unknown]:
    """The entries with most effect that the data can tell apart. A subject with a weight of 0 has no say."""
    unknowns = candidates(workers.predictor, method)
    columns, _ = _columns(workers, method, unknowns)
    columns = columns[weights[workers.predictor.observations[method].subject] > 0]
    return [unknowns[index] for index in _independent(workers.predictor, unknowns, columns)]


def analyse(
    workers: Workers, method: Method, unknowns: Sequence[Unknown] = (), estimate: str | None = None
) -> Sensitivity:
    predictor = workers.predictor
    names = tuple(entry.name for entry in predictor.design.estimator.estimates)
    if estimate is not None and estimate not in names:
        raise InputError(f"`estimate`: {unknown('estimate', estimate, names)}")
    estimate = estimate or next((subject.name for subject in predictor.subjects if subject.laboratory), names[0])
    unknowns = unknowns or candidates(predictor, method)
    if not unknowns:
        raise InputError("the model has no parameter.")
    columns, on_subjects = _columns(workers, method, unknowns)
    on_estimates = _on_estimates(workers, method, unknowns)
    chosen, sizes = _independent(predictor, unknowns, columns), np.linalg.norm(columns, axis=0)
    order = np.lexsort((-np.nan_to_num(on_estimates[:, names.index(estimate)]), -sizes))
    directions = columns / np.where(sizes > 0, sizes, 1)
    imitators = {index: _imitators(directions, index, chosen) for index in order if _matters(sizes)[index]}
    effects = []
    for index in order:
        alike = " + ".join(unknowns[other].label for other in imitators.get(index, ()))
        remark = "" if index in chosen else f"like {alike}" if alike else "" if index in imitators else "little effect"
        effects.append(
            Effect(
                unknowns[index], float(sizes[index]), on_subjects[index], on_estimates[index], index in chosen, remark
            )
        )
    warnings = _warnings(effects, names.index(estimate), estimate) if len(columns) else iter([_NO_DATA])
    likeness = (directions.T @ directions)[np.ix_(order, order)]
    return Sensitivity(
        predictor.subjects, names, estimate, tuple(effects), likeness, tuple(warnings), predictor.dataset.coarse
    )


_NO_DATA = "There are no readings or laboratory results, so nothing can be fitted. Give results with `samples`."


def _nudged(entry: Unknown) -> dict[str, float]:
    step = _NUDGE * CHANGE * (abs(entry.start) or entry.high - entry.low)
    return {entry.key: entry.start + (step if entry.start + step <= entry.high else -step)}


def _columns(workers: Workers, method: Method, unknowns: Sequence[Unknown]) -> tuple[Floats, Floats]:
    """Each entry's effect on each observation, weighted so that every subject counts alike; and its RMS by subject."""
    predictor = workers.predictor
    observations = predictor.observations[method]
    predictions = workers.map(Predict(method), [UNGATED, *(UNGATED | _nudged(entry) for entry in unknowns)])
    base = next(predictions).value
    if len(base) and np.isnan(base).all():
        raise InputError(
            "the model cannot be run over these data as it is configured. Try `softsensor replay` on them."
        )
    columns = np.zeros((len(base), len(unknowns)))
    for index, prediction in enumerate(predictions):
        workers.progress.show("Varying each parameter", (index + 1) / len(unknowns))
        columns[:, index] = np.nan_to_num((prediction.value - base) / _NUDGE, posinf=0, neginf=0)
    by_subject = np.full((len(unknowns), len(predictor.subjects)), np.nan)
    present = np.unique(observations.subject)
    for subject in present:
        rows = observations.subject == subject
        is_probe = subject < len(predictor.design.probes)
        columns[rows] /= _probe_noise(predictor, subject) if is_probe else np.sqrt(observations.noise[rows, None])
        by_subject[:, subject] = np.sqrt(np.mean(columns[rows] ** 2, axis=0))
        columns[rows] /= np.sqrt(rows.sum() * len(present))
    return columns, by_subject


def _probe_noise(predictor: Predictor, column: int) -> float:
    """Its configured standard deviation, in the unit of the log."""
    quantity = predictor.design.probes[column].quantity
    default = (_NOISE_IN_SPANS * (quantity.span[1] - quantity.span[0])) ** 2
    return predictor.in_log_unit(column, (predictor.design.tuning.get(f"R.{quantity.name}") or default) ** 0.5)


def _on_estimates(workers: Workers, method: Method, unknowns: Sequence[Unknown]) -> Floats:
    courses = workers.map(_Estimate(method), [{}, *map(_nudged, unknowns)])
    base, effects = next(courses), []
    for index, course in enumerate(courses):
        workers.progress.show("Following the estimate", (index + 1) / len(unknowns))
        known = np.isfinite(course + base)
        moved, size = (np.linalg.norm(np.where(known, values, 0), axis=0) for values in (course - base, base))
        effects.append(np.where(known.any(axis=0), moved / np.where(size > 0, size, 1) / _NUDGE, np.nan))
    return np.array(effects)


def _matters(sizes: Floats) -> Flags:
    return sizes > max(_LEAST_EFFECT, _LEAST_SHARE_OF_GREATEST * float(np.sort(sizes)[-3:].min(initial=np.inf)))


def _independent(predictor: Predictor, unknowns: Sequence[Unknown], columns: Floats) -> list[int]:
    """Greedily, the entry with most effect that those already chosen cannot imitate. A size is measured, not fitted.

    An adapted parameter goes first. It is known to vary, and an exponent, whose 10 % count for more, would displace it.
    """
    adapted = np.array([entry.label in predictor.design.adapted for entry in unknowns], bool)
    sizes = np.linalg.norm(columns, axis=0)
    sized = [e.group == PARAMETERS and any(units.convertible(e.unit, unit) for unit in _TAPE_UNITS) for e in unknowns]
    eligible, rest = _matters(sizes) & ~np.array(sized, bool), columns.copy()
    chosen: list[int] = []
    while len(chosen) < min(_MOST_CHOSEN, len(columns) // 3):
        own = np.linalg.norm(rest, axis=0)
        own = np.where(eligible & (own > _LEAST_OWN_SHARE * sizes) & (own > _LEAST_EFFECT), own, 0)
        if not own.any():
            break
        chosen.append(int((own * adapted if own[adapted].any() else own).argmax()))
        direction = rest[:, chosen[-1]] / own[chosen[-1]]
        rest -= np.outer(direction, direction @ rest)
    return chosen


def _imitators(directions: Floats, index: int, chosen: Sequence[int]) -> list[int]:
    """The fewest of the chosen entries that together imitate this one, or none if they cannot."""
    found: list[int] = []

    def unexplained(others: list[int]) -> float:
        basis = directions[:, others]
        return float(np.linalg.norm(directions[:, index] - basis @ np.linalg.lstsq(basis, directions[:, index])[0]))

    while index not in chosen and len(found) < len(chosen):
        found.append(min((other for other in chosen if other not in found), key=lambda o: unexplained([*found, o])))
        if unexplained(found) <= _LEAST_OWN_SHARE:
            return found
    return []


def _warnings(effects: Sequence[Effect], column: int, estimate: str) -> Iterator[str]:
    for effect in effects:
        label, moved = effect.unknown.label, effect.on_estimates[column]
        harm = f" An error of {CHANGE:.0%} in it moves {estimate} by {moved:.1%}." if moved >= CHANGE / 10 else ""
        if effect.remark.startswith("like "):
            yield f"These data cannot tell {label} from {effect.remark.removeprefix('like ')}.{harm}"
        elif effect.remark and harm:
            yield f"These data say little of {label}.{harm}"
