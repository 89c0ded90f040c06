"""Carries nitrate and biomass forward from their readings, and checks each new reading against that.

A pump may run unevenly within a frame. The steps describe a culture that is diluted at the frame's mean rate instead:
it has the same quotas throughout and the same concentrations at both ends of the frame. In between, its distance
from the feed's composition differs by a known greatest factor, by which readings taken there are widened.
"""

from dataclasses import dataclass, replace

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.estimators.interval.arithmetic import Interval, Packable, either
from opcua_softsensor.estimators.interval.assumptions import ANY_BIOMASS, ANY_NITRATE, Assumptions, Violation, exactly
from opcua_softsensor.estimators.interval.kinetics import Conditions, fastest_growth
from opcua_softsensor.estimators.interval.steps import Step

# The steps of an open span are kept in the belief, so their number is limited.
LONGEST_SPAN = 600
# After longer than this, a real jump could fade before the next reading and pass for a spike.
_SPIKE_HOURS = 0.26
_RELATIVE_LEEWAY = 1e-3
_ABSOLUTE_LEEWAY = 1e-5  # mg/L


@dataclass(frozen=True)
class Enclosed(Packable):
    """One probe's quantity, as far as its own readings tell."""

    level: Interval
    known: Expression
    hours_since_read: Expression
    suspect: Expression  # its last reading was set aside
    read_in_span: Expression


@dataclass(frozen=True)
class ScreeningState(Packable):
    nitrate: Enclosed
    biomass: Enclosed
    span_steps: Expression


@dataclass(frozen=True)
class Trajectory(Packable):
    """A concentration over one step."""

    during: Interval
    end: Interval
    read: Expression


@dataclass(frozen=True)
class Enclosure(Packable):
    """All that the framers need of one step. A span of steps closes once both probes have been read in it."""

    conditions: Conditions
    nitrate: Trajectory
    biomass: Trajectory
    known: Expression
    jumped: Expression
    closes_span: Expression


@dataclass(frozen=True)
class ScreeningOutcome(Packable):
    finding: Expression
    expected_nitrate: Expression
    expected_biomass: Expression
    nitrate_set_aside: Expression
    biomass_set_aside: Expression


def unread_screen() -> ScreeningState:
    return ScreeningState(Enclosed(ANY_NITRATE, 0, 0, 0, 0), Enclosed(ANY_BIOMASS, 0, 0, 0, 0), 0)


def with_leeway(reading: Interval) -> Interval:
    """What a prediction must miss to count as contradicted: twice the reading's range.

    Errors at opposite limits leave two readings just touching, and then rounding or a held input would part them.
    """
    return reading.widened(reading.radius + _RELATIVE_LEEWAY * reading.upper + _ABSOLUTE_LEEWAY)


def screen_step(
    screen: ScreeningState, step: Step, assumptions: Assumptions
) -> tuple[ScreeningState, Enclosure, ScreeningOutcome]:
    unevenness = casadi.fmin(step.unevenness * (1 + assumptions.dilution.relative), 20)
    stretch = casadi.expm1(unevenness)
    conditions = _conditions(step, stretch, assumptions)
    biomass = screen.biomass.level.times(conditions.any_growth(assumptions)).within(ANY_BIOMASS)
    biomass_during = biomass.hull(screen.biomass.level)
    uptake = Interval(-assumptions.greatest_uptake * biomass_during.upper, 0)
    possible = Interval(-stretch * conditions.feed.upper, ANY_NITRATE.upper)
    nitrate = conditions.mix(screen.nitrate.level, conditions.feed, uptake).within(possible)
    nitrate_during = nitrate.hull(screen.nitrate.level)
    nitrate = either(step.ends_frame, nitrate.within(ANY_NITRATE), nitrate)

    stretch = stretch * (1 - step.ends_frame)
    nitrate_read = assumptions.nitrate.truth(exactly(step.nitrate.value)) + Interval(0, step.unseen_nitrate)
    nitrate_read = nitrate_read.widened(stretch * casadi.fmax(nitrate_read.upper, conditions.feed.upper))
    nitrate_read = nitrate_read.within(possible)
    biomass_read = assumptions.biomass.truth(exactly(step.biomass.value))
    biomass_read = biomass_read.times(Interval(1 / (1 + stretch), 1 + stretch)).within(ANY_BIOMASS)
    of_nitrate = _check(screen.nitrate, nitrate, nitrate_read, step.nitrate.taken, step.hours)
    of_biomass = _check(screen.biomass, biomass, biomass_read, step.biomass.taken, step.hours)

    tracks = of_nitrate.track, of_biomass.track
    jumped = casadi.fmax(of_nitrate.jumped, of_biomass.jumped)
    both_read = tracks[0].read_in_span * tracks[1].read_in_span
    closes = casadi.fmax(casadi.fmax(both_read, jumped), screen.span_steps + 1 >= LONGEST_SPAN)
    kept = [replace(track, read_in_span=track.read_in_span * (1 - closes)) for track in tracks]
    enclosure = Enclosure(
        conditions,
        Trajectory(nitrate_during, tracks[0].level, of_nitrate.accepted),
        Trajectory(biomass_during, tracks[1].level, of_biomass.accepted),
        known=tracks[0].known * tracks[1].known,
        jumped=jumped,
        closes_span=closes,
    )
    findings = casadi.vertcat(
        of_nitrate.set_aside * int(Violation.NITRATE_SPIKE),
        of_biomass.set_aside * int(Violation.BIOMASS_SPIKE),
        of_biomass.jumped * int(Violation.BIOMASS_JUMP),
        of_nitrate.jumped * int(Violation.NITRATE_FALL),
        of_nitrate.jumped * (nitrate_read.lower > nitrate.upper) * int(Violation.NITRATE_RISE),
    )
    outcome = ScreeningOutcome(
        casadi.mmax(findings),
        casadi.if_else(screen.nitrate.known, nitrate.middle, float("nan")),
        casadi.if_else(screen.biomass.known, biomass.middle, float("nan")),
        of_nitrate.set_aside,
        of_biomass.set_aside,
    )
    return ScreeningState(kept[0], kept[1], (screen.span_steps + 1) * (1 - closes)), enclosure, outcome


def _conditions(step: Step, stretch: Expression, assumptions: Assumptions) -> Conditions:
    # What the feed holds above its least may all come while the pump runs fastest.
    surge = casadi.fmax(1, step.peak_dilution / casadi.fmax(step.dilution.upper, 1e-12)) * (1 + stretch)
    feed = Interval(step.feed.lower, step.feed.lower + surge * (step.feed.upper - step.feed.lower))
    return Conditions(
        step.hours,
        assumptions.dilution.around(step.dilution),
        assumptions.feed.around(feed),
        fastest_growth(assumptions.light.around(step.light), assumptions),
    )


@dataclass(frozen=True)
class _Checked:
    track: Enclosed
    accepted: Expression
    set_aside: Expression
    jumped: Expression


def _check(track: Enclosed, expected: Interval, reading: Interval, taken: Expression, hours: Expression) -> _Checked:
    """One contradictory reading among frequent ones is a spike. A second in a row, or a rare one, is a jump.

    A reading replaces the expected range. Intersecting the two would be narrower, but one reading slightly beyond
    its bounds would then spoil the range for long after.
    """
    hours = track.hours_since_read + hours
    contradicts = taken * track.known * (expected.gap(with_leeway(reading)) > 0)
    set_aside = contradicts * (1 - track.suspect) * (hours <= _SPIKE_HOURS)
    accepted = taken - set_aside
    following = Enclosed(
        level=either(accepted, reading, expected),
        known=casadi.fmax(track.known, accepted),
        hours_since_read=hours * (1 - accepted),
        suspect=casadi.fmax(track.suspect, set_aside) * (1 - accepted),
        read_in_span=casadi.fmax(track.read_in_span, accepted),
    )
    return _Checked(following, accepted, set_aside, contradicts - set_aside)
