"""The answers that the overview leads with. `{time}` in a text stands for `time`, which the page spells."""

import math
from collections.abc import Iterator

from opcua_softsensor.advice.sampling import sampled_columns
from opcua_softsensor.advice.target import Progress, targets_in_force
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.live.advice import Advice
from opcua_softsensor.presentation.page.subject import Subject
from opcua_softsensor.presentation.plots.figure import Json
from opcua_softsensor.presentation.words import NO_NUMBER, spell_number, spell_unit
from opcua_softsensor.times import HOUR, spell_duration

_TONES = ("", "warning")


def answers(subject: Subject) -> Json:
    reactor, advice = subject.reactor, subject.reactor.advice
    reactor.board.want()
    targets = list(targets_in_force(reactor.design, reactor.tuning))
    lead = (targets or subject.ranking[0])[0]
    tiles = [_present(subject, lead), _forecast(subject, advice, lead)]
    tiles += [_target(subject, advice, column) for column in targets]
    tiles += _sample(subject, advice)
    return {"tiles": tiles, "remark": _remark(advice)}


def _tile(label: str, text: str, detail: str, quality: Quality, time: float | None = None) -> Json:
    flag = "Uncertain" if quality == Quality.DOUBTFUL else ""
    return {"label": label, "text": text, "detail": detail, "flag": flag, "tone": _TONES[bool(flag)], "time": time}


def _amount(subject: Subject, column: int, label: str, numbers: list[float], quality: Quality) -> Json:
    estimate = subject.reactor.design.estimator.estimates[column]
    if quality == Quality.LOST:
        return _tile(f"{estimate.name} {label}", NO_NUMBER, "", quality)
    value, lower, upper = (spell_number(number, 3) for number in numbers)
    return _tile(f"{estimate.name} {label}", f"{value} {spell_unit(estimate.unit)}", f"{lower} to {upper}", quality)


def _present(subject: Subject, column: int) -> Json:
    snapshot, quality = subject.reactor.snapshot, subject.reactor.status.quality
    if snapshot is None:
        return _amount(subject, column, "now", [], Quality.LOST)
    results = snapshot.outcomes.results
    numbers = [float(part[0, column]) for part in (results.value, results.lower, results.upper)]
    return _amount(subject, column, "now", numbers, max(quality, Quality(subject.is_stale)))


def _forecast(subject: Subject, advice: Advice, column: int) -> Json:
    numbers = [advice.forecast(column, part) for part in ("value", "lower", "upper")]
    return _amount(subject, column, f"in {_hours(advice.ahead / HOUR)} h", numbers, advice.quality)


def _target(subject: Subject, advice: Advice, column: int) -> Json:
    estimate = subject.reactor.design.estimator.estimates[column]
    (median, earliest, latest), progress = advice.to_target(column)
    label = f"Target: {estimate.name} at {advice.target(column):g} {spell_unit(estimate.unit)}"
    if advice.outlook is None or progress == Progress.NO_FORECAST:
        return _tile(label, NO_NUMBER, "", Quality.LOST)
    is_rising, time = advice.outlook.arrivals[column].is_rising, None
    noun = "Harvest" if is_rising and estimate.name == "biomass" else "Target"
    if progress == Progress.ALREADY_THERE:
        text = "Already there"
        detail = f"at or {'above' if is_rising else 'below'} the target"
        detail += ", though not all of its band" if latest != 0 else ""
    elif progress == Progress.NOT_WITHIN_THE_HORIZON:
        text = f"Not within {_horizon(advice)}"
        detail = "" if math.isnan(earliest) else f"at the earliest in {_hours(earliest)} h"
    else:
        span = f"{_hours(earliest)} or more" if math.isnan(latest) else f"{_hours(earliest)}{NO_NUMBER}{_hours(latest)}"
        text = f"{noun} in {_hours(median)} h ({span})"
        detail, time = "about {time}", _rounded(advice.time + median * HOUR, advice)
    return _tile(label, text, detail, advice.quality, time)


def _sample(subject: Subject, advice: Advice) -> Iterator[Json]:
    due = advice.outlook.next_sample if advice.outlook else None
    if due is None:
        if sampled_columns(subject.reactor.design):
            yield _tile("Next sample", NO_NUMBER, "", Quality.LOST)
    elif math.isnan(due.time):
        yield _tile("Next sample", f"Not within {_horizon(advice)}", due.reason, advice.quality)
    elif due.time <= advice.time:
        yield _tile("Next sample", "Now", due.reason, Quality.GOOD) | {"tone": "warning"}
    else:
        yield _tile("Next sample", "By {time}", due.reason, advice.quality, _rounded(due.time, advice))


def _remark(advice: Advice) -> str:
    if advice.outlook is None:
        return f"{advice.message[:1].upper()}{advice.message[1:]}."
    repeated = ", ".join(advice.outlook.repeated)
    basis = f"repeats the recent days of {repeated}, and holds any other input" if repeated else "holds every input"
    basis = "lets growth die away, as the feed has stopped" if advice.outlook.is_starving else basis
    return f"The forecast is Uncertain: {advice.message}." if advice.message else f"The forecast {basis}."


def _horizon(advice: Advice) -> str:
    assert advice.outlook is not None
    return spell_duration(round((int(advice.outlook.course.times[-1]) - advice.outlook.start) / HOUR) * HOUR)


def _rounded(time: float, advice: Advice) -> float:
    """Far ahead, minutes would claim too much."""
    return time // HOUR * HOUR if time - advice.time > 6 * HOUR else time


def _hours(hours: float) -> str:
    return f"{hours:.0f}" if hours >= 9.5 else f"{round(hours, 1):g}"
