"""The observer proper: balances from which the unknown uptake cancels, and the quotas that they enclose.

    total nitrogen = s + q_n x
    lipid balance = (theta - q_l) x + gamma s
    carbohydrate balance = (1 - theta - q_g) x + alpha s

They enclose the truth for any gain theta, which only sets the width. One framer keeps its gain above beta q_n and the
other below it, so that each is tight on one side.
"""

from dataclasses import dataclass, replace
from functools import reduce

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.estimators.interval.arithmetic import Interval, Packable, either
from opcua_softsensor.estimators.interval.assumptions import (
    ANY_BIOMASS,
    ANY_NITRATE,
    Assumptions,
    Quotas,
    Violation,
    exactly,
)
from opcua_softsensor.estimators.interval.kinetics import Conditions, growth, growth_term
from opcua_softsensor.estimators.interval.screening import Enclosure, with_leeway

_GAIN_MARGIN = 0.005
# Bounds touch when errors sit at their limits, and rounded readings may then part them by this much.
_QUOTA_LEEWAY = 1e-4
_NOT_NEGATIVE = Interval(0, float("inf"))


@dataclass(frozen=True)
class Framer(Packable):
    gain: Expression
    lipid: Interval
    carbohydrate: Interval

    @classmethod
    def around(
        cls, gain: Expression, nitrate: Interval, biomass: Interval, quotas: Quotas, assumptions: Assumptions
    ) -> "Framer":
        return cls(
            gain,
            (-quotas.lipid).shifted(gain).times(biomass) + nitrate.times(assumptions.gamma),
            (-quotas.carbohydrate).shifted(1 - gain).times(biomass) + nitrate.times(assumptions.alpha),
        )

    def quotas(self, nitrate: Interval, biomass: Interval, assumptions: Assumptions) -> tuple[Interval, Interval]:
        return (
            (nitrate.times(assumptions.gamma) - self.lipid).over(biomass).shifted(self.gain),
            (nitrate.times(assumptions.alpha) - self.carbohydrate).over(biomass).shifted(1 - self.gain),
        )

    def meet(self, other: "Framer") -> "Framer":
        return Framer(self.gain, self.lipid.meet(other.lipid), self.carbohydrate.meet(other.carbohydrate))

    def advance(
        self, target: Expression, conditions: Conditions, biomass: Interval, quota: Interval, assumptions: Assumptions
    ) -> "Framer":
        """Both balances share W = ((theta - beta q_n) mu - theta R + dtheta/dt) x. The gain moves linearly."""
        change = -casadi.expm1(-assumptions.adaptation * conditions.hours) * (target - self.gain)
        gains = Interval.spanning(self.gain, self.gain + change)
        specific = growth_term(gains, quota, assumptions).times(conditions.fastest_growth)
        specific = specific - gains.times(assumptions.respiration)
        shared = specific.shifted(change / casadi.fmax(conditions.hours, 1e-12)).times(biomass)
        return Framer(
            self.gain + change,
            conditions.mix(self.lipid, conditions.feed.times(assumptions.gamma), shared),
            conditions.mix(self.carbohydrate, conditions.feed.times(assumptions.alpha), -shared),
        )


@dataclass(frozen=True)
class Culture(Packable):
    """All that is known of the culture at one time."""

    nitrate: Interval
    biomass: Interval
    quotas: Quotas
    fastest_growth: Interval
    growth: Interval
    total_nitrogen: Interval
    above: Framer
    below: Framer
    grown: Interval  # biomass as growth alone explains it, to test the readings against
    started: Expression

    @classmethod
    def of_quotas(
        cls, nitrate: Interval, biomass: Interval, quotas: Quotas, fastest: Interval, assumptions: Assumptions
    ) -> "Culture":
        """A fresh start, with each gain at its target."""
        above, below = (
            Framer.around(gain, nitrate, biomass, quotas, assumptions) for gain in _targets(quotas, assumptions)
        )
        total = nitrate + quotas.nitrogen.times(biomass)
        rate = growth(fastest, quotas.nitrogen, assumptions)
        return cls(nitrate, biomass, quotas, fastest, rate, total, above, below, with_leeway(biomass), 1)

    @classmethod
    def unread(cls, quotas: Quotas, assumptions: Assumptions) -> "Culture":
        fastest = Interval(0, assumptions.mu_t.upper)
        return replace(cls.of_quotas(ANY_NITRATE, ANY_BIOMASS, quotas, fastest, assumptions), started=0)

    def confined(self, quotas: Quotas, assumptions: Assumptions) -> "Culture":
        """With the balances narrowed to what these quotas allow."""
        above, below = (
            framer.meet(Framer.around(framer.gain, self.nitrate, self.biomass, quotas, assumptions))
            for framer in (self.above, self.below)
        )
        total = self.total_nitrogen.meet(self.nitrate + quotas.nitrogen.times(self.biomass))
        return replace(self, total_nitrogen=total, above=above, below=below)

    def resolved(self, limits: Quotas, assumptions: Assumptions) -> tuple["Culture", Expression]:
        """With the quotas that the balances give, and by how much those fail to overlap."""
        lipid, carbohydrate = zip(
            *(framer.quotas(self.nitrate, self.biomass, assumptions) for framer in (self.above, self.below)),
            strict=True,
        )
        nitrogen = (self.total_nitrogen - self.nitrate).over(self.biomass)
        found = Quotas(nitrogen, lipid[0].meet(lipid[1]), carbohydrate[0].meet(carbohydrate[1]))
        gaps = [
            lipid[0].gap(lipid[1]),
            carbohydrate[0].gap(carbohydrate[1]),
            *map(Interval.gap, found.each(), limits.each()),
        ]
        quotas = found.within(limits)
        rate = growth(self.fastest_growth, quotas.nitrogen, assumptions)
        return replace(self, quotas=quotas, growth=rate), reduce(casadi.fmax, gaps)


def advance(culture: Culture, step: Enclosure, assumptions: Assumptions) -> tuple[Culture, Expression]:
    """The culture at the step's end, and any finding. After a contradiction it starts again from the usual quotas."""
    following, gap = _integrate(culture, step, assumptions).resolved(assumptions.possible, assumptions)
    reading = with_leeway(step.biomass.end)
    outgrown = step.biomass.read * (following.grown.gap(reading) > 0)
    following = replace(following, grown=either(step.biomass.read, following.grown.meet(reading), following.grown))
    finding = culture.started * casadi.fmax(
        outgrown * int(Violation.GROWTH), (gap > _QUOTA_LEEWAY) * int(Violation.EMPTY)
    )

    quotas = either(culture.started, assumptions.usual, _aged(culture.quotas, step.conditions, assumptions))
    fresh = Culture.of_quotas(step.nitrate.end, step.biomass.end, quotas, step.conditions.fastest_growth, assumptions)
    goes_on = culture.started * (1 - step.jumped) * (finding == 0)
    return either(
        goes_on, following.confined(assumptions.possible, assumptions), replace(fresh, started=step.known)
    ), finding


def _integrate(culture: Culture, step: Enclosure, assumptions: Assumptions) -> Culture:
    conditions, nitrate = step.conditions, step.nitrate.during
    total = _total_nitrogen(culture.total_nitrogen, nitrate, conditions, assumptions)
    in_cells = (total.hull(culture.total_nitrogen) - nitrate).within(_NOT_NEGATIVE)
    biomass = conditions.grow(culture.biomass, in_cells, assumptions)
    during = biomass.hull(culture.biomass).meet(step.biomass.during)
    quota = in_cells.over(during).within(assumptions.possible.nitrogen)
    above, below = (
        framer.advance(target, conditions, during, quota, assumptions)
        for framer, target in zip((culture.above, culture.below), _targets(culture.quotas, assumptions), strict=True)
    )
    return replace(
        culture,
        nitrate=step.nitrate.end,
        biomass=either(step.biomass.read, step.biomass.end, biomass.meet(step.biomass.end)),
        fastest_growth=conditions.fastest_growth,
        total_nitrogen=total,
        above=above,
        below=below,
        grown=conditions.grow(culture.grown.within(ANY_BIOMASS), in_cells, assumptions),
    )


def _total_nitrogen(total: Interval, nitrate: Interval, conditions: Conditions, assumptions: Assumptions) -> Interval:
    """dzeta/dt = D (s_in - zeta) - r_n (zeta - s). Each bound loses nitrogen by its own value during the step."""
    r_n, lossless = assumptions.r_n, conditions.mix(total, conditions.feed, exactly(0))
    most = casadi.fmax(total.lower, lossless.lower) - nitrate.lower
    least = casadi.fmin(total.upper, lossless.upper) - nitrate.upper
    least -= r_n.lower * conditions.hours * casadi.fmax(0, casadi.fmax(total.upper, lossless.upper) - nitrate.upper)
    loss = Interval(-r_n.upper * casadi.fmax(0, most), -r_n.lower * casadi.fmax(0, least))
    return conditions.mix(total, conditions.feed, loss)


def _targets(quotas: Quotas, assumptions: Assumptions) -> tuple[Expression, Expression]:
    # Moving a gain costs width, so it does not follow a quota's bound that has run away for want of readings.
    product = quotas.nitrogen.within(assumptions.usual.nitrogen).times(assumptions.beta)
    return product.upper + _GAIN_MARGIN, casadi.fmax(_GAIN_MARGIN, product.lower - _GAIN_MARGIN)


def _aged(prior: Quotas, conditions: Conditions, assumptions: Assumptions) -> Quotas:
    """The prior one step later, while the first readings are awaited."""
    by_uptake = (
        casadi.fmax(1, casadi.fmax(assumptions.alpha.upper, assumptions.gamma.upper)) * assumptions.greatest_uptake
    )
    fastest = by_uptake + conditions.fastest_growth.upper + assumptions.respiration.upper + assumptions.r_n.upper
    widened = Quotas(*(quota.widened(fastest * conditions.hours) for quota in prior.each()))
    return widened.within(assumptions.usual.hull(prior))
