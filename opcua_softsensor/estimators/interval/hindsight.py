"""Narrows the steps of a closed span by carrying its later readings backward."""

from dataclasses import dataclass, replace

import casadi

from opcua_softsensor.estimators.interval.arithmetic import Interval, Record, either
from opcua_softsensor.estimators.interval.knowledge import ANY_BIOMASS, ANY_NITRATE, Knowledge
from opcua_softsensor.estimators.interval.screening import Course, Enclosure


@dataclass(frozen=True)
class Hindsight(Record):
    """At the end of the step that comes next, going backward."""

    nitrate: Interval
    biomass: Interval


def look_back(later: Hindsight, step: Enclosure, knowledge: Knowledge) -> tuple[Hindsight, Enclosure]:
    conditions = step.conditions
    nitrate, biomass = (
        either(casadi.fmax(course.read, step.closes_span), course.end, course.end.meet(carried))
        for course, carried in ((step.nitrate, later.nitrate), (step.biomass, later.biomass))
    )
    # Uptake is never negative, so nitrate that the feed did not bring was there before.
    feed = conditions.feed.upper
    starts = (feed + (nitrate.lower - feed) * casadi.exp(rate * conditions.hours) for rate in conditions.dilution)
    earlier = Hindsight(
        Interval(casadi.fmin(*starts), ANY_NITRATE.upper),
        biomass.over(conditions.any_growth(knowledge)).within(ANY_BIOMASS),
    )
    return earlier, replace(
        step,
        nitrate=Course(step.nitrate.during.meet(earlier.nitrate.hull(nitrate)), nitrate, step.nitrate.read),
        biomass=Course(step.biomass.during.meet(earlier.biomass.hull(biomass)), biomass, step.biomass.read),
    )
