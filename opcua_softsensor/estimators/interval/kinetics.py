"""Enclosures of the model's terms. Each holds for a whole step, not only at its ends."""

from dataclasses import dataclass

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.estimators.interval.arithmetic import Interval, Packable
from opcua_softsensor.estimators.interval.assumptions import ANY_BIOMASS, Assumptions

_TINY = 1e-30


@dataclass(frozen=True)
class Conditions(Packable):
    """What drives the culture during one step."""

    hours: Expression
    dilution: Interval
    feed: Interval
    fastest_growth: Interval  # at an unlimited nitrogen quota

    def mix(self, level: Interval, feed: Interval, source: Interval) -> Interval:
        """The end of a step of dc/dt = D (feed - c) + source."""
        rate, hours = self.dilution.middle, self.hours
        # The exact weight of a constant source, which tends to the step's length in batch.
        weight = casadi.if_else(rate * hours > 1e-12, -casadi.expm1(-rate * hours) / casadi.fmax(rate, _TINY), hours)

        def end(start: Expression, target: Expression, added: Expression, outward: int) -> Expression:
            farthest = casadi.fabs(target - start) + hours * casadi.fabs(added)
            return start + weight * (rate * (target - start) + added + outward * self.dilution.radius * farthest)

        return Interval(end(level.lower, feed.lower, source.lower, -1), end(level.upper, feed.upper, source.upper, 1))

    def any_growth(self, assumptions: Assumptions) -> Interval:
        """The factor by which biomass can change, whatever the nitrogen quota."""
        rate = Interval(0, self.fastest_growth.upper) - self.dilution - assumptions.respiration
        return Interval(casadi.exp(rate.lower * self.hours), casadi.exp(rate.upper * self.hours))

    def grow(self, biomass: Interval, cell_nitrogen: Interval, assumptions: Assumptions) -> Interval:
        """Biomass at the step's end.

        Solutions of a scalar equation cannot cross, so each bound may use its own value in the quota. The bounds
        then stay near what the nitrogen can support, where a quota taken as an interval would drive them apart.
        """
        loss, fastest, hours = self.dilution + assumptions.respiration, self.fastest_growth, self.hours
        thinnest = biomass.upper * casadi.exp(-loss.lower * hours)
        densest = biomass.lower * casadi.exp(casadi.fmax(0, fastest.lower - loss.upper) * hours)
        least = fastest.lower * _activity(cell_nitrogen.lower / densest, assumptions.q0.upper) - loss.upper
        greatest = fastest.upper * _activity(cell_nitrogen.upper / thinnest, assumptions.q0.lower) - loss.lower
        grown = Interval(biomass.lower * casadi.exp(least * hours), biomass.upper * casadi.exp(greatest * hours))
        return grown.within(ANY_BIOMASS)


def fastest_growth(light: Interval, assumptions: Assumptions) -> Interval:
    """mu_t I / (I + K_sI + I^2 / K_iI), which has one peak, at I = sqrt(K_sI K_iI)."""
    mu_t, k_si, k_ii = assumptions.mu_t, assumptions.k_si, assumptions.k_ii

    def response(level: Expression, saturation: Expression, inhibition: Expression) -> Expression:
        return level / casadi.fmax(level + saturation + level**2 / inhibition, _TINY)

    # Without saturation the peak lies just above darkness.
    best = light.nearest(casadi.fmax(casadi.sqrt(k_si.lower * k_ii.upper), 1e-12))
    worst = casadi.fmin(*(response(level, k_si.upper, k_ii.lower) for level in light))
    return Interval(mu_t.lower * worst, mu_t.upper * response(best, k_si.lower, k_ii.upper))


def growth(fastest: Interval, quota: Interval, assumptions: Assumptions) -> Interval:
    return Interval(
        fastest.lower * _activity(quota.lower, assumptions.q0.upper),
        fastest.upper * _activity(quota.upper, assumptions.q0.lower),
    )


def growth_term(gain: Interval, quota: Interval, assumptions: Assumptions) -> Interval:
    """The exact range of (theta - beta q) (1 - Q0 / q), which has one peak, at q = sqrt(theta Q0 / beta).

    The product of the two factors' ranges would be wider, since one falls with q as the other rises.
    """
    beta = assumptions.beta
    least, greatest = [], []
    for q0 in assumptions.q0:
        least.append(casadi.fmin(*((gain.lower - beta.upper * end) * _activity(end, q0) for end in quota)))
        peak = quota.nearest(casadi.sqrt(gain.upper * casadi.fmax(q0, _TINY) / casadi.fmax(beta.lower, _TINY)))
        greatest.append((gain.upper - beta.lower * peak) * _activity(peak, q0))
    return Interval(casadi.fmin(*least), casadi.fmax(*greatest))


def _activity(quota: Expression, q0: Expression) -> Expression:
    return casadi.fmax(0, 1 - q0 / casadi.fmax(quota, _TINY))
