"""A soft sensor between two readings, for a script that runs its own loop."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.advice.past import Past, extended
from opcua_softsensor.api.data import numbers_of, split_header
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality, Readings, Segment
from opcua_softsensor.engine.engine import NO_ESTIMATE, Engine
from opcua_softsensor.engine.framing import channel_of, cycles_between, from_last_usable
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.engine.recording import MOST_CYCLES
from opcua_softsensor.engine.rewinding import Timeline
from opcua_softsensor.engine.schedule import Note, Schedule, check_entry, check_time
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.interface import Belief, Comparison, Jump, Sample
from opcua_softsensor.presentation.words import QUALITIES
from opcua_softsensor.times import SECOND, cycle_end, from_datetime, to_datetime

_STEPS_OF_SPACING = 200  # the last so many readings show a signal's usual spacing


@dataclass(frozen=True)
class Estimate:
    """One estimate, with its standard deviation and its 90 % band. The numbers are NaN while it is Bad.

    >>> state = sensor.step(sensor.start(), timedelta(0), {"do": 6.1, "irradiance": 200})
    >>> state["biomass"].lower < state["biomass"].value < state["biomass"].upper, state["biomass"].unit
    (True, 'g/L')
    """

    value: float
    sd: float
    lower: float
    upper: float
    unit: str


@dataclass(frozen=True, eq=False, repr=False)
class State(Mapping[str, Estimate]):
    """What `SoftSensor.start` and `SoftSensor.step` return: the estimates of the last cycle that has ended, by name.

    It never changes, so an earlier state can be stepped again with other readings.

    >>> state = sensor.start()
    >>> state.health, state.message
    (1, 'no estimate yet')
    >>> state = sensor.step(state, timedelta(0), {"do": 6.1, "irradiance": 200})
    >>> state.health, state.quality, state.time
    (0, 'Good', datetime.timedelta(0))
    """

    _engine: Engine
    _readings: Mapping[str, Readings] = field(default_factory=dict)
    _timeline: Timeline | None = None
    _last: Segment | None = None
    _start: int = 0
    _now: int = 0
    _elapsed: bool = False
    _earlier: Belief | None = None  # the last of the batch before
    _comparisons: Mapping[int, tuple[Comparison, ...]] = field(default_factory=dict)  # by note
    _past: Past | None = None

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise UnknownEstimateError(unknown("estimate", str(name), self._estimates))
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {one.value:.4g} {one.unit}" for name, one in self.items())
        return f"<State at {self.time}, {self.quality}: {values}>"

    @property
    def time(self) -> datetime | timedelta | None:
        """The end of the cycle that the estimates are of, or None before the first."""
        if self._last is None:
            return None
        end = self._last.checkpoint.time
        return timedelta(milliseconds=end) if self._elapsed else to_datetime(end)

    @property
    def health(self) -> int:
        """As in `Status.Health`: 0 is normal."""
        return int(self._status.health)

    @property
    def message(self) -> str:
        """The health in words."""
        return self._status.message

    @property
    def quality(self) -> str:
        """Of the estimates: "Good", "Uncertain" or "Bad"."""
        return QUALITIES[self._status.quality]

    @cached_property
    def _status(self) -> Status:
        if self._last is None:
            return Status(Health.FAILURE, NO_ESTIMATE, Quality.LOST)
        row, quality = self._last.outcomes[-1:], self._last.cycles.quality[-1:]
        return self._engine.health.status(row.results, row.findings, quality, self._engine.design.tuning, {})

    @cached_property
    def _estimates(self) -> Mapping[str, Estimate]:
        is_bad = self._last is None or self._last.outcomes.quality[-1] == Quality.LOST
        results = self._engine.blank(1) if self._last is None or is_bad else self._last.outcomes.results
        columns = (part[-1].tolist() for part in (results.value, results.sd, results.lower, results.upper))
        rows = zip(self._engine.design.estimator.estimates, zip(*columns, strict=True), strict=True)
        return MappingProxyType(
            {one.name: Estimate(value, sd, low, high, one.unit) for one, (value, sd, low, high) in rows}
        )


class UnknownEstimateError(InputError, KeyError):
    """A KeyError too, as `in` and `get` expect of a mapping."""

    __str__ = InputError.__str__


def step(state: State, time: Any, readings: Any, results: Any, events: Any, taken: Any) -> State:
    design = state._engine.design
    now, elapsed = _moment("time", time)
    if state._timeline is None:
        state = replace(state, _start=now, _now=now, _elapsed=elapsed)
    elif elapsed != state._elapsed:
        raise InputError(f"`time` must stay a {'timedelta' if state._elapsed else 'datetime'}, as in the first step.")
    elif now <= state._now:
        raise InputError(f"`time` must be later than that of the step before, which {time} is not.")
    elif now - state._now > MOST_CYCLES * design.cycle:
        raise InputError(f"`time` is more than {MOST_CYCLES:,} cycles after that of the step before. Check it.")

    known = _with_readings(state, now, readings)
    channels = [channel_of(design, one, known[one.name].times[-_STEPS_OF_SPACING:]) for one in design.signals]
    cycles = partial(cycles_between, channels, list(known.values()), design.cycle)
    if state._timeline is None:
        start = state._engine.start(cycle_end(now, design.cycle) - design.cycle, design.tuning, state._earlier)
        timeline = Timeline(state._engine, start, Schedule((design.tuning,)), cycles, design.settings.horizon)
    else:
        timeline = state._timeline.fork(cycles)
    timeline.enter(*_notes(state, len(timeline.schedule.notes), now, results, events, taken))
    last, past, comparisons = state._last, state._past, state._comparisons
    for last, _ in timeline.advance(now // design.cycle * design.cycle):
        past = extended(past, design, last.cycles)
        comparisons = {**comparisons, **last.comparisons} if last.comparisons else comparisons
    return replace(
        state, _readings=known, _timeline=timeline, _last=last, _now=now, _past=past, _comparisons=comparisons
    )


def _moment(argument: str, time: object) -> tuple[int, bool]:
    """In milliseconds, and whether it is elapsed time."""
    if isinstance(time, np.datetime64 | np.timedelta64):
        time = time.astype(f"{time.dtype.kind}8[us]").item()
    if isinstance(time, timedelta):
        return round(time.total_seconds() * SECOND), True
    if isinstance(time, datetime) and time == time:  # pandas' NaT is a datetime that does not equal itself
        return from_datetime(time), False
    raise InputError(f"`{argument}` must be a datetime, or a timedelta for elapsed time, not {type(time).__name__}.")


def _with_readings(state: State, now: int, readings: object) -> dict[str, Readings]:
    """Each signal's readings, as far back as a rewind can reach."""
    design = state._engine.design
    if not isinstance(readings, Mapping):
        raise InputError('`readings` must be a dictionary of signals and numbers, such as {"do": 6.1}.')
    new = {}
    for key, value in numbers_of("readings", {k: v for k, v in readings.items() if v is not None}).items():
        with blame(f"`readings`, {key}"):
            signal, value = reading_of(design, key, value)
        if not math.isnan(value):
            possible = bool(signal.plausible(value))
            quality = Quality.GOOD if possible else Quality.LOST
            new[signal.name] = Readings(np.array([now]), np.array([value if possible else np.nan]), np.array([quality]))
    oldest = state._timeline.kept[0].time if state._timeline else now
    known = {}
    for signal in design.signals:
        own = from_last_usable(state._readings.get(signal.name, Readings.none()), oldest, now)
        known[signal.name] = Readings.join([own, new[signal.name]]) if signal.name in new else own
    return known


def reading_of(design: Design, key: str, value: float) -> tuple[Signal, float]:
    """A key is a signal's name or its column's, with or without a unit."""
    signals = {name: one for one in design.signals if one.constant is None for name in (one.column, one.name)}
    name, unit = (key, None) if key in signals else split_header(key)
    if name not in signals:
        raise InputError(unknown("signal", name, signals))
    signal = signals[name]
    if unit is None or signal.is_scaled:
        return signal, signal.from_raw(value)
    return signal, units.conversion(unit, signal.unit).apply(value)


def _notes(state: State, count: int, now: int, results: Any, events: Any, taken: Any) -> list[Note]:
    design = state._engine.design
    entries: list[Sample | Jump] = [] if results is None else [Sample(numbers_of("results", results))]
    entries += [Jump(*event) for event in numbers_of("events", {} if events is None else events).items()]
    when, elapsed = (now, state._elapsed) if taken is None else _moment("taken", taken)
    if elapsed != state._elapsed:
        raise InputError("`taken` must be the same kind of time as `time`.")
    for entry in entries:
        with blame("`results`" if isinstance(entry, Sample) else "`events`"):
            check_entry(design.estimator, entry)
        with blame("`taken`"):
            check_time(when, now, state._start, design.settings.horizon)
    return [Note(number, entry, min(when, now), now) for number, entry in enumerate(entries, start=count + 1)]
