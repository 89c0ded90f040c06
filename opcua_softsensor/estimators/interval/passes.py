"""The observer's three passes over a block of steps, each of them compiled: forward, backward and the framers.

A span is integrated for good once it has closed, with hindsight. Until then its steps wait in the memory, and what is
published comes from integrating them without. So a result never uses a later reading, wherever a block ends.
"""

from dataclasses import dataclass, replace
from functools import cache

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interval.arithmetic import Interval, Packable, either
from opcua_softsensor.estimators.interval.assumptions import ANY_BIOMASS, ANY_NITRATE, Assumptions
from opcua_softsensor.estimators.interval.framers import Culture, advance
from opcua_softsensor.estimators.interval.screening import Enclosure, ScreeningState, Trajectory, screen_step
from opcua_softsensor.estimators.interval.steps import Step, StepPlan
from opcua_softsensor.numerics.calls import Scan, dense_function


@dataclass(frozen=True)
class BackwardPass(Packable):
    """At the end of the step that comes next, going backward."""

    nitrate: Interval
    biomass: Interval


def look_back(later: BackwardPass, step: Enclosure, assumptions: Assumptions) -> tuple[BackwardPass, Enclosure]:
    conditions = step.conditions
    nitrate, biomass = (
        either(casadi.fmax(course.read, step.closes_span), course.end, course.end.meet(carried))
        for course, carried in ((step.nitrate, later.nitrate), (step.biomass, later.biomass))
    )
    # Uptake is never negative, so nitrate that the feed did not bring was there before.
    feed = conditions.feed.upper
    starts = (feed + (nitrate.lower - feed) * casadi.exp(rate * conditions.hours) for rate in conditions.dilution)
    earlier = BackwardPass(
        Interval(casadi.fmin(*starts), ANY_NITRATE.upper),
        biomass.over(conditions.any_growth(assumptions)).within(ANY_BIOMASS),
    )
    return earlier, replace(
        step,
        nitrate=Trajectory(step.nitrate.during.meet(earlier.nitrate.hull(nitrate)), nitrate, step.nitrate.read),
        biomass=Trajectory(step.biomass.during.meet(earlier.biomass.hull(biomass)), biomass, step.biomass.read),
    )


_ENCLOSURE_SIZE = Enclosure.size()
_CLOSES_SPAN = Enclosure.columns().closes_span
_NO_HINDSIGHT = np.zeros(BackwardPass.size())  # never used: the last step of a span looks no further


@dataclass(frozen=True)
class PassState:
    screen: Floats
    settled: Floats  # the culture where the last span closed
    open_span: Floats  # the enclosures since then, one after another
    culture: Floats


@dataclass(frozen=True)
class PassOutcome:
    cultures: Floats  # for each frame
    screened: Floats  # for each step, its ScreeningOutcome
    findings: Floats  # for each step, the framers' finding that comes to light there


class Passes:
    def __init__(self) -> None:
        constants, assumptions = Assumptions.symbolic()
        (screened, screen), (planned, step) = ScreeningState.symbolic(), Step.symbolic()
        (enclosed, enclosure), (carried, later) = Enclosure.symbolic(), BackwardPass.symbolic()
        (held, culture), (given, settled) = Culture.symbolic(), Culture.symbolic()
        resumes = casadi.SX.sym("resumes")

        following, result, outcome = screen_step(screen, step, assumptions)
        outputs = [following.vector(), casadi.vertcat(result.vector(), outcome.vector())]
        self._screen = Scan(dense_function("screen", [screened, planned, constants], outputs))
        outputs = [record.vector() for record in look_back(later, enclosure, assumptions)]
        self._look_back = Scan(dense_function("look_back", [carried, enclosed, constants], outputs))
        advanced, finding = advance(culture, enclosure, assumptions)
        self._settle = Scan(dense_function("settle", [held, enclosed, constants], [advanced.vector(), finding]))
        advanced, finding = advance(either(resumes, settled, culture), enclosure, assumptions)
        inputs = [held, casadi.vertcat(enclosed, resumes, given), constants]
        self._preview = Scan(dense_function("preview", inputs, [advanced.vector(), finding]))

    def run(self, progress: PassState, steps: StepPlan, assumptions: Floats) -> tuple[PassState, PassOutcome]:
        screens, screened = self._screen(progress.screen, steps.rows, assumptions)
        enclosures = screened[:, :_ENCLOSURE_SIZE]
        closes = enclosures[:, _CLOSES_SPAN] > 0
        (closings,) = closes.nonzero()
        cultures, findings = np.zeros((len(closes), len(progress.culture))), np.zeros(len(closes))

        settled = progress.settled
        span = np.concatenate([progress.open_span.reshape(-1, _ENCLOSURE_SIZE), enclosures])
        if len(closings):
            ends = closings + len(span) - len(enclosures)
            _, narrowed = self._look_back(_NO_HINDSIGHT, span[ends[-1] :: -1], assumptions)
            states, found = self._settle(settled, narrowed[::-1], assumptions)
            cultures[closings] = states[ends]
            findings[closings] = np.maximum.reduceat(found[:, 0], np.concatenate([[0], ends[:-1] + 1]))
            settled, span = states[-1].copy(), span[ends[-1] + 1 :]

        # A frame's result needs a preview of the steps after its last closing.
        closed_so_far = np.cumsum(closes)
        (previewed,) = (~closes & (closed_so_far == closed_so_far[steps.last][steps.frames])).nonzero()
        if len(previewed):
            resumes = closes[previewed - 1] & (previewed > 0)
            rows = np.column_stack([enclosures[previewed], resumes, cultures[previewed - 1]])
            cultures[previewed], found = self._preview(progress.culture, rows, assumptions)
            findings[previewed] = found[:, 0]

        following = PassState(screens[-1].copy(), settled, span.flatten(), cultures[-1].copy())
        return following, PassOutcome(cultures[steps.last], screened[:, _ENCLOSURE_SIZE:], findings)


@cache
def passes() -> Passes:
    """All observers share them, since every constant is an argument."""
    return Passes()
