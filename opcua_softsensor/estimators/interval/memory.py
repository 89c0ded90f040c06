"""What the observer keeps between frames, and what a laboratory result, a pulse or an assignment does to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Assignment, Comparison, Frames, Sample
from opcua_softsensor.estimators.interval.arithmetic import Interval
from opcua_softsensor.estimators.interval.assumptions import (
    ANY_BIOMASS,
    ANY_NITRATE,
    PROBES,
    QUOTAS,
    STATES,
    Accuracy,
    Assumptions,
    Quotas,
    exactly,
)
from opcua_softsensor.estimators.interval.framers import Culture, Framer
from opcua_softsensor.estimators.interval.passes import PassState
from opcua_softsensor.estimators.interval.screening import Enclosed, ScreeningState

_BEFORE = "before_"
_FRAME = "frame_"

_ROUNDING = 1e-9


@dataclass(frozen=True)
class IntervalMemory:
    time: int | None
    progress: PassState
    assumptions: Floats  # under which the open span began
    doubts: Floats  # for each finding, the time until which it is shown

    def records(self) -> tuple[ScreeningState, Culture]:
        return ScreeningState.of(self.progress.screen.tolist()), Culture.of(self.progress.culture.tolist())

    def settled_at(self, screen: ScreeningState, culture: Culture) -> "IntervalMemory":
        """With the open span given up, since hindsight cannot reach back across an entry or a change of tuning."""
        vector = np.array(list(culture), dtype=float)
        progress = PassState(np.array(list(replace(screen, span_steps=0)), dtype=float), vector, np.empty(0), vector)
        return replace(self, progress=progress)

    def arrays(self, prefix: str = "") -> dict[str, Floats]:
        time = np.array([] if self.time is None else [self.time], dtype=float)
        arrays = {"time": time, "knowledge": self.assumptions, "doubts": self.doubts, **vars(self.progress)}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def of(cls, arrays: Mapping[str, Floats], prefix: str = "") -> "IntervalMemory":
        time = arrays[f"{prefix}time"]
        progress = PassState(*(arrays[prefix + field.name] for field in fields(PassState)))
        return cls(
            int(time[0]) if len(time) else None, progress, arrays[f"{prefix}knowledge"], arrays[f"{prefix}doubts"]
        )


@dataclass(frozen=True)
class LastFrame:
    """Kept so that a pulse, which is entered after its frame, can be placed inside it."""

    before: IntervalMemory
    frame: Frames
    unseen_nitrate: float = 0.0
    entered: tuple[Sample | Assignment, ...] = ()  # since then, and so to be entered again

    def followed_by(self, entry: Sample | Assignment) -> "LastFrame":
        return replace(self, entered=(*self.entered, entry))

    def arrays(self) -> dict[str, Floats]:
        frame = {_FRAME + name: array.astype(float).ravel() for name, array in vars(self.frame).items()}
        own = {"unseen_nitrate": np.array([self.unseen_nitrate]), "entered": np.ravel([*map(_as_row, self.entered)])}
        return {**self.before.arrays(_BEFORE), **frame, **own}

    @classmethod
    def of(cls, arrays: Mapping[str, Floats]) -> "LastFrame | None":
        if "unseen_nitrate" not in arrays:
            return None
        rows = {field.name: arrays[_FRAME + field.name][None] for field in fields(Frames)}
        times, ages = rows.pop("times")[0].astype(np.int64), rows.pop("ages").astype(np.int64)
        frame, entered = Frames(times=times, ages=ages, **rows), arrays.get("entered", np.empty(0))
        entries = tuple(map(_from_row, entered.reshape(-1, 1 + len(STATES)).tolist()))
        return cls(IntervalMemory.of(arrays, _BEFORE), frame, float(arrays["unseen_nitrate"][0]), entries)


def _as_row(entry: Sample | Assignment) -> list[float]:
    """1 for a sample and 0 for an assignment, and then its value for each state, or NaN."""
    values = entry.values if isinstance(entry, Sample) else {entry.name: entry.value}
    return [float(isinstance(entry, Sample)), *(values.get(name, math.nan) for name in STATES)]


def _from_row(row: list[float]) -> Sample | Assignment:
    values = {name: value for name, value in zip(STATES, row[1:], strict=True) if not math.isnan(value)}
    return Sample(values) if row[0] else Assignment(*values.popitem())


def ranges_of(culture: Culture) -> dict[str, Interval]:
    return dict(zip(STATES, (culture.nitrate, culture.biomass, *culture.quotas.each()), strict=True))


def compare(name: str, measured: float, held: Interval, accuracy: Accuracy) -> Comparison:
    lower = held.lower * (1 - accuracy.relative) - accuracy.absolute
    upper = held.upper * (1 + accuracy.relative) + accuracy.absolute
    surprising = not lower - _ROUNDING <= measured <= upper + _ROUNDING
    return Comparison(name, measured, held.middle, math.nan, lower, upper, surprising)


def with_results(
    screen: ScreeningState,
    culture: Culture,
    results: Mapping[str, Interval],
    outside: set[str],
    assumptions: Assumptions,
) -> tuple[ScreeningState, Culture]:
    """Results narrow their intervals.

    If one lies outside, either it or the interval is wrong, so the interval grows to cover both. The quotas that were
    not measured rest on the same assumptions, and start again from their usual ranges.
    """
    held = ranges_of(culture)
    if outside:
        ranges = {**held, **dict(zip(QUOTAS, assumptions.usual.hull(culture.quotas).each(), strict=True))}
        ranges |= {name: result.hull(held[name]) if name in outside else result for name, result in results.items()}
    else:
        ranges = held | {name: held[name].meet(result) for name, result in results.items()}
    return _with_ranges(screen, culture, ranges, set(results), assumptions, afresh=bool(outside))


def with_value(
    screen: ScreeningState, culture: Culture, name: str, value: Interval, assumptions: Assumptions
) -> tuple[ScreeningState, Culture]:
    return _with_ranges(screen, culture, ranges_of(culture) | {name: value}, {name}, assumptions, afresh=True)


def with_pulse(
    screen: ScreeningState, culture: Culture, amount: Interval, assumptions: Assumptions
) -> tuple[ScreeningState, Culture]:
    above, below = (
        Framer(
            framer.gain,
            framer.lipid + amount.times(assumptions.gamma),
            framer.carbohydrate + amount.times(assumptions.alpha),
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
    screen: ScreeningState,
    culture: Culture,
    ranges: Mapping[str, Interval],
    given: set[str],
    assumptions: Assumptions,
    afresh: bool,
) -> tuple[ScreeningState, Culture]:
    nitrate, biomass = ranges["nitrate"].within(ANY_NITRATE), ranges["biomass"].within(ANY_BIOMASS)
    quotas = Quotas(*(ranges[name] for name in QUOTAS)).within(assumptions.possible)
    tracks = [
        Enclosed(level, 1, 0, 0, 0) if name in given else track
        for name, level, track in zip(PROBES, (nitrate, biomass), (screen.nitrate, screen.biomass), strict=True)
    ]
    if afresh or not culture.started:
        culture = Culture.of_quotas(nitrate, biomass, quotas, culture.fastest_growth, assumptions)
    else:
        culture = replace(culture, nitrate=nitrate, biomass=biomass).confined(quotas, assumptions)
        culture, _ = culture.resolved(quotas, assumptions)
    return ScreeningState(tracks[0], tracks[1], 0), replace(culture, started=tracks[0].known * tracks[1].known)
