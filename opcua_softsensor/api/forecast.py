"""A forecast as a script sees it, and the plan that it may be given."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import polars as pl

from opcua_softsensor.advice.forecast import ForecastError, Plan
from opcua_softsensor.advice.outlook import Outlook, Situation, look_ahead, working_probes
from opcua_softsensor.advice.target import Progress, target_of, targets_in_force
from opcua_softsensor.api.data import Duration, milliseconds, numbers_of, time_column
from opcua_softsensor.api.state import Estimate, State, UnknownEstimateError, reading_of
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.reactor import LONGEST_FORECAST, USUAL_FORECAST
from opcua_softsensor.engine.cycles import Outcomes, Quality
from opcua_softsensor.engine.schedule import Record, check_entry
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.interface import Jump
from opcua_softsensor.presentation.words import QUALITIES
from opcua_softsensor.times import HOUR, spell_duration

Planned: TypeAlias = Mapping[str, Any] | None

_PARTS = {"value": "", "sd": "_sd", "lower": "_lower", "upper": "_upper"}


@dataclass(frozen=True)
class TimeToTarget:
    """The median and a 90 % range, in hours. Each is None if it is not within the horizon."""

    target: float
    state: str  # "on the way", "already there" or "not within the horizon"
    hours: float | None
    earliest: float | None
    latest: float | None


@dataclass(frozen=True)
class Start:
    """What a forecast starts from. `now` is None while the estimates are Bad."""

    design: Design
    now: Situation | None
    newest: Outcomes | None
    elapsed: bool
    first_values: Floats | None = None

    @classmethod
    def of(cls, state: State) -> Self:
        design, last, timeline, past = state._engine.design, state._last, state._timeline, state._past
        if last is None or timeline is None or past is None or last.outcomes.quality[-1] == Quality.LOST:
            return cls(design, None, None, state._elapsed)
        records = [Record(note, state._comparisons.get(note.number, ())) for note in timeline.schedule.notes]
        reading = working_probes(design, last.cycles.quality[-1], last.outcomes.findings[-1])
        now = Situation(timeline.checkpoint.belief, design.tuning, past, records, reading)
        return cls(design, now, last.outcomes[-1:], state._elapsed)


class Forecast(Mapping[str, Estimate]):
    """What `SoftSensor.forecast` and `Run.forecast` return: each estimate at the horizon, by name.

    >>> ahead = sensor.replay("log.csv").forecast("24 h", targets={"biomass": 100})
    >>> ahead["biomass"].lower < ahead["biomass"].upper, ahead.estimates.columns[:3]
    (True, ['time', 'biomass', 'biomass_sd'])
    >>> ahead.targets["biomass"].state, ahead.targets["biomass"].hours
    ('not within the horizon', None)
    """

    def __init__(self, start: Start, outlook: Outlook, horizon: int, quality: int) -> None:
        self._elapsed, self._outlook, self._horizon, self._quality = start.elapsed, outlook, horizon, quality
        self._course = outlook.course[outlook.course.times <= outlook.start + horizon]
        self._quantities = start.design.estimator.estimates
        self._names = [estimate.name for estimate in self._quantities]

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._names:
            raise UnknownEstimateError(unknown("estimate", str(name), self._names))
        column, end = self._names.index(name), np.array([self._outlook.start + self._horizon])
        value, sd, lower, upper = (float(self._outlook.course.at(end, part, column)[0]) for part in _PARTS)
        return Estimate(value, sd, lower, upper, self._quantities[column].unit)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {one.value:.4g} {one.unit}" for name, one in self.items())
        return f"<Forecast for {spell_duration(self._horizon)} ahead, {self.quality}: {values}>"

    @cached_property
    def estimates(self) -> pl.DataFrame:
        """A row at least every quarter of an hour to the horizon, with each estimate's value, sd and band."""
        times = self._course.times
        columns = {"time": times / HOUR if self._elapsed else time_column(times, False, UTC)}
        for column, name in enumerate(self._names):
            columns |= {name + suffix: getattr(self._course, part)[:, column] for part, suffix in _PARTS.items()}
        return pl.DataFrame(columns)

    @property
    def targets(self) -> dict[str, TimeToTarget]:
        """For each estimate with a target: its `state`, and the `hours` to it with their `earliest` and `latest`."""
        found = {}
        for column, arrival in self._outlook.arrivals.items():
            (hours,), (progress,) = arrival.hours(self._course.times[:1], self._course.value[:1, column])
            known = (None if math.isnan(one) else one for one in hours.tolist())
            found[self._names[column]] = TimeToTarget(arrival.level, Progress(progress).words, *known)
        return found

    @property
    def hours_to_next_sample(self) -> float | None:
        """As in `Lab.HoursToNextSample`: 0 is now. None if the estimator takes no results."""
        return float(self._outlook.hours_to_sample(self._course.times)[0]) if self._outlook.next_sample else None

    @property
    def quality(self) -> str:
        """Either "Good" or "Uncertain"."""
        return QUALITIES[bool(self.message)]

    @property
    def message(self) -> str:
        """Why it is Uncertain, or else empty."""
        return self._outlook.doubt_from(self._quality)


def forecast_from(start: Start, horizon: Duration | None, inputs: Any, events: Any, targets: Any) -> Forecast:
    design, now = start.design, start.now
    ahead = (design.settings.forecast or USUAL_FORECAST) if horizon is None else milliseconds("horizon", horizon)
    if not 0 < ahead <= LONGEST_FORECAST:
        raise InputError(f"`horizon` must be more than 0 and at most {spell_duration(LONGEST_FORECAST)}.")
    if now is None or start.newest is None:
        raise InputError("there is no estimate to forecast from. Give a reading of every input first.")
    values = start.newest.results.value[-1]
    seen = values if start.first_values is None else start.first_values
    levels = targets_in_force(design, now.tuning)
    wanted = {column: target_of(design, now.tuning, column, level, seen[column]) for column, level in levels.items()}
    for column, level in _targets(design, targets):
        wanted[column] = target_of(design, now.tuning, column, level, values[column], is_new=True)
    plan = Plan(_inputs(design, inputs, now.past.end), _events(design, events, now.past.end))
    try:
        outlook = look_ahead(design, now, ahead, wanted, plan)
    except ForecastError as error:
        raise InputError(f"the forecast failed: {error}. Check the plan, or shorten `horizon`.") from None
    return Forecast(start, outlook, ahead, int(start.newest.quality[-1]))


def _targets(design: Design, given: Any) -> Iterator[tuple[int, float]]:
    names = [estimate.name for estimate in design.estimator.estimates]
    for name, level in numbers_of("targets", {} if given is None else given).items():
        with blame(f"`targets`, {name}"):
            if name not in names:
                raise InputError(unknown("estimate", name, names))
            design.estimator.estimates[names.index(name)].check(level)
        yield names.index(name), level


def _timed(argument: str, given: Any, now: int) -> list[tuple[int, str, float]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f'`{argument}` must be a dictionary, such as {{"name": 1.5}} or {{"name": {{"6 h": 1.5}}}}.')
    return sorted(
        (now + milliseconds(argument, after), str(name), numbers_of(argument, {name: value})[name])
        for name, values in (given or {}).items()
        for after, value in (values if isinstance(values, Mapping) else {0: values}).items()
    )


def _inputs(design: Design, given: Any, now: int) -> dict[int, list[tuple[int, float]]]:
    """In each signal's configured unit. One that counts a total is planned as its change in an hour."""
    names, planned = [signal.name for signal in design.inputs], dict[int, list[tuple[int, float]]]()
    for time, key, value in _timed("inputs", given, now):
        with blame(f"`inputs`, {key}"):
            signal, value = (design.inputs[names.index(key)], value) if key in names else reading_of(design, key, value)
            if signal.name not in names or (signal.drops_out and not signal.listed):
                raise InputError("is not an input of this soft sensor, so it cannot be planned.")
            planned.setdefault(names.index(signal.name), []).append(
                (time, signal.quantity.check(signal.conversion.apply(value)))
            )
    return planned


def _events(design: Design, given: Any, now: int) -> list[tuple[int, Jump]]:
    events = [(time, Jump(name, amount)) for time, name, amount in _timed("events", given, now)]
    for _, event in events:
        with blame("`events`"):
            check_entry(design.estimator, event)
    return events
