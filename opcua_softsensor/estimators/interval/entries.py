"""What a laboratory result, a pulse or an engineer's value does to what is known of the culture."""

import math
from collections.abc import Mapping
from dataclasses import replace

from opcua_softsensor.estimators.interface import Comparison
from opcua_softsensor.estimators.interval.arithmetic import Interval
from opcua_softsensor.estimators.interval.framers import Culture, Framer
from opcua_softsensor.estimators.interval.knowledge import (
    ANY_BIOMASS,
    ANY_NITRATE,
    PROBES,
    QUOTAS,
    STATES,
    Accuracy,
    Knowledge,
    Quotas,
    exactly,
)
from opcua_softsensor.estimators.interval.screening import Screen, Track

_ROUNDING = 1e-9


def ranges_of(culture: Culture) -> dict[str, Interval]:
    return dict(zip(STATES, (culture.nitrate, culture.biomass, *culture.quotas.each()), strict=True))


def compare(name: str, measured: float, held: Interval, accuracy: Accuracy) -> Comparison:
    lower = held.lower * (1 - accuracy.relative) - accuracy.absolute
    upper = held.upper * (1 + accuracy.relative) + accuracy.absolute
    surprising = not lower - _ROUNDING <= measured <= upper + _ROUNDING
    return Comparison(name, measured, held.middle, math.nan, lower, upper, surprising)


def with_results(
    screen: Screen, culture: Culture, results: Mapping[str, Interval], outside: set[str], knowledge: Knowledge
) -> tuple[Screen, Culture]:
    """Results narrow their intervals.

    If one lies outside, either it or the interval is wrong, so the interval grows to cover both. The quotas that were
    not measured rest on the same assumptions, and start again from their usual ranges.
    """
    held = ranges_of(culture)
    if outside:
        ranges = {**held, **dict(zip(QUOTAS, knowledge.usual.hull(culture.quotas).each(), strict=True))}
        ranges |= {name: result.hull(held[name]) if name in outside else result for name, result in results.items()}
    else:
        ranges = held | {name: held[name].meet(result) for name, result in results.items()}
    return _with_ranges(screen, culture, ranges, set(results), knowledge, afresh=bool(outside))


def with_value(
    screen: Screen, culture: Culture, name: str, value: Interval, knowledge: Knowledge
) -> tuple[Screen, Culture]:
    return _with_ranges(screen, culture, ranges_of(culture) | {name: value}, {name}, knowledge, afresh=True)


def with_pulse(screen: Screen, culture: Culture, amount: Interval, knowledge: Knowledge) -> tuple[Screen, Culture]:
    above, below = (
        Framer(
            framer.gain,
            framer.lipid + amount.times(knowledge.gamma),
            framer.carbohydrate + amount.times(knowledge.alpha),
        )
        for framer in (culture.above, culture.below)
    )
    nitrate = (culture.nitrate + amount).within(ANY_NITRATE)
    return (
        replace(screen, nitrate=replace(screen.nitrate, level=nitrate)),
        replace(culture, nitrate=nitrate, total_nitrogen=culture.total_nitrogen + amount, above=above, below=below),
    )


def assayed(value: float, accuracy: Accuracy) -> Interval:
    return accuracy.truth(exactly(float(value)))


def _with_ranges(
    screen: Screen,
    culture: Culture,
    ranges: Mapping[str, Interval],
    given: set[str],
    knowledge: Knowledge,
    afresh: bool,
) -> tuple[Screen, Culture]:
    nitrate, biomass = ranges["nitrate"].within(ANY_NITRATE), ranges["biomass"].within(ANY_BIOMASS)
    quotas = Quotas(*(ranges[name] for name in QUOTAS)).within(knowledge.possible)
    tracks = [
        Track(level, 1, 0, 0, 0) if name in given else track
        for name, level, track in zip(PROBES, (nitrate, biomass), (screen.nitrate, screen.biomass), strict=True)
    ]
    if afresh or not culture.started:
        culture = Culture.of_quotas(nitrate, biomass, quotas, culture.fastest_growth, knowledge)
    else:
        culture = replace(culture, nitrate=nitrate, biomass=biomass).confined(quotas, knowledge)
        culture, _ = culture.resolved(quotas, knowledge)
    return Screen(tracks[0], tracks[1], 0), replace(culture, started=tracks[0].known * tracks[1].known)
