"""A forecast with the answers that follow from it. The service, `replay` and the Python API all make it here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from opcua_softsensor.advice.forecast import STEPS_AT_ONCE, Course, ForecastError, Forecasting, Plan
from opcua_softsensor.advice.inputs import STEP, scenarios_of
from opcua_softsensor.advice.past import Past
from opcua_softsensor.advice.sampling import NextSample, SamplingRule
from opcua_softsensor.advice.target import Arrival, Target, arrival_of
from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import HOLD, enabled_key
from opcua_softsensor.engine.cycles import Finding, Outcomes
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Belief
from opcua_softsensor.estimators.kalman.surprise import is_alarmed
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import DAY, HOUR

# What outdates a forecast: an estimate so many standard deviations off it, or a held input moved by this share.
_DEPARTURE, _WIDENING, _MOVED = 0.5, 1.25, 0.1
_MOST_STATES, _MOST_UNSCENTED_STATES = 100, 25


@dataclass(frozen=True)
class Situation:
    """All that is known at the end of a cycle."""

    belief: Belief
    tuning: Tuning
    past: Past
    records: Sequence[Record]  # in the order in which they were taken
    reading: Flags  # the probes that have not been lost or found stuck


@dataclass(frozen=True)
class Outlook:
    course: Course
    arrivals: Mapping[int, Arrival]  # by the estimate's column
    next_sample: NextSample | None
    doubt: str = ""  # why it is Uncertain even if the estimates are Good
    repeated: tuple[str, ...] = ()  # the inputs that repeat their daily pattern
    held: Mapping[int, float] = field(default_factory=dict)  # the others as they stood, by column
    watched: tuple[int, ...] = ()  # the estimates that the answers rest on
    was_alarmed: bool = False  # by a surprise
    is_starving: bool = False

    @property
    def start(self) -> int:
        return int(self.course.times[0])

    def doubt_from(self, quality: int) -> str:
        """Why it is Uncertain, given the quality of the estimates; or else empty."""
        return "it starts from Uncertain estimates" if quality else self.doubt

    def hours_to_sample(self, now: Integers) -> Floats:
        """If none is needed within the horizon, the end of that is the advice."""
        assert self.next_sample is not None
        return np.asarray(np.maximum(np.fmin(self.next_sample.time, self.course.times[-1]) - now, 0) / HOUR)

    def is_overtaken(self, newest: Outcomes, belief: Belief) -> bool:
        """Whether the newest cycle has left this forecast behind."""
        for column in self.watched:
            value, sd = (self.course.at(newest.times[-1:], part, column)[0] for part in ("value", "sd"))
            is_near = abs(newest.results.value[-1, column] - value) <= _DEPARTURE * sd
            if not (is_near and newest.results.sd[-1, column] <= _WIDENING * sd):
                return True
        inputs = belief.memory.get("final_inputs")
        held = [] if inputs is None else [(inputs[column], level) for column, level in self.held.items()]
        has_moved = any(abs(value - level) > _MOVED * abs(level) for value, level in held)
        return has_moved or is_alarmed(belief.memory) > self.was_alarmed


def is_costly(design: Design) -> bool:
    """A day of such a model takes seconds. It gets fewer scenarios, and looks far ahead only for a target."""
    return len(design.estimator.state_names) > _MOST_STATES or _has_many_sigma_points(design)


def _has_many_sigma_points(design: Design) -> bool:
    is_unscented = (design.settings.estimator or design.process.estimator) == "ukf"
    return is_unscented and len(design.estimator.state_names) > _MOST_UNSCENTED_STATES


def working_probes(design: Design, quality: Integers, findings: Integers) -> Flags:
    """From one cycle's row of each."""
    return np.asarray((quality[len(design.inputs) :] == 0) & (findings != Finding.FROZEN))


def look_ahead(
    design: Design,
    now: Situation,
    least: int,
    targets: Mapping[int, Target],
    plan: Plan | None = None,
    for_sampling: bool = True,
    between: Callable[[], None] = lambda: None,
    stride: int = STEPS_AT_ONCE,
) -> Outlook:
    """At `least` so far ahead, and on to the horizon while a question is open. Raises ForecastError.

    `between` is called after each `stride` of steps, and may raise to end it.
    """
    start, plan = now.past.end, plan or Plan()
    scenarios = scenarios_of(design, now.past, plan.inputs)
    if is_large := is_costly(design):
        scenarios = scenarios.extremes()
    rule = SamplingRule(design, now.belief, now.tuning, now.records)
    for_sampling &= bool(rule.columns)
    enabled = np.array([now.tuning[enabled_key(probe.name)] > 0 for probe in design.probes], bool)
    probes = now.reading & enabled & (for_sampling and not (is_large or rule.surprise or now.tuning[HOLD]))
    forecasting = Forecasting(design.estimator, now.belief, now.tuning, scenarios, plan, probes)
    if targets or (for_sampling and not is_large):
        least = max(least, DAY)  # a target's direction, and whether a culture is falling, rest on the whole of a day
    # All sigma points cross a step in one call, and a loop's edge may have to wait for that.
    step = STEP // 10 if _has_many_sigma_points(design) else STEP
    course: Course | None = None
    try:
        for part in forecasting.parts(start + least, start + max(least, design.settings.look_ahead), step, stride):
            course = part if course is None else Course.join([course, part])
            arrivals = {column: arrival_of(course, column, target) for column, target in targets.items()}
            next_sample = rule.next_sample(course) if for_sampling else None
            if next_sample is not None and not np.isnan(next_sample.time):
                probes[:] = False  # that run has given its answer
            answers = [one.times.sum() for one in arrivals.values()]
            answers += [next_sample.time] if next_sample and not is_large else []
            if course.times[-1] >= start + least and not np.isnan(answers).any():
                break
            between()
    except InputError as error:
        raise ForecastError(str(error)) from None
    except ForecastError:
        # Far ahead, held inputs may drain a tank. What was asked for stands, and the horizon is that much nearer.
        if course is None or course.times[-1] < start + least:
            raise
    assert course is not None
    names = [signal.name for signal in design.inputs]
    unknown = [name for name in scenarios.unknown if names.index(name) not in plan.inputs]
    return Outlook(
        course,
        arrivals,
        next_sample,
        f"it holds {', '.join(unknown)} steady, as a daily pattern takes 28 h to show" if unknown else "",
        tuple(name for name, repeats in zip(names, scenarios.repeated, strict=True) if repeats),
        {
            column: level
            for column, level in enumerate(now.past.latest.tolist())
            if not scenarios.repeated[column] and not design.inputs[column].counts
        },
        tuple({*targets, *rule.columns}),
        is_alarmed(now.belief.memory),
        scenarios.starving is not None,
    )
