"""Forecasts along a replay, each made from what was known at its row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from opcua_softsensor.advice.forecast import ForecastError
from opcua_softsensor.advice.outlook import Outlook, Situation, look_ahead, working_probes
from opcua_softsensor.advice.past import Past, extended
from opcua_softsensor.advice.target import Progress, target_of, targets_in_force
from opcua_softsensor.arrays import Floats
from opcua_softsensor.engine.cycles import Outcomes, Quality, Segment
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.times import HOUR

_LONGEST_USE = 6 * HOUR
_SHARE_OF_THE_WAY = 1 / 8  # a forecast is used for so much of the time that is left to a target
_WORDS = {int(progress): progress.words for progress in Progress}


class Adviser:
    """Follows a replay's segments. It makes forecasts only if the reactor has a `forecast` or a `target`."""

    def __init__(self, replay: Replay) -> None:
        self._replay, self._design = replay, replay.design
        self._levels, self._ahead = targets_in_force(replay.design, replay.tuning), replay.design.settings.forecast
        self.is_asked = bool(self._levels or self._ahead)
        self.first_values: Floats | None = None
        self._past: Past | None = None
        self._outlook: Outlook | None = None
        self._expires = self._known = 0

    def segments(self) -> Iterator[tuple[Segment, dict[str, Any]]]:
        """Each with its further columns, by header."""
        for segment in self._replay.segments(HOUR if self.is_asked else None):
            self.follow(segment)
            if not self.is_asked:
                yield segment, {}
                continue
            earlier = self._columns(segment.outcomes[:-1])
            if segment.outcomes.quality[-1] != Quality.LOST:
                self._refresh(segment)
            last = self._columns(segment.outcomes[-1:])
            yield segment, {header: np.concatenate([earlier[header], last[header]]) for header in last}

    def follow(self, segment: Segment) -> None:
        self._past = extended(self._past, self._design, segment.cycles)
        if self.first_values is None and (sound := segment.outcomes.quality != Quality.LOST).any():
            self.first_values = segment.outcomes.results.value[sound.argmax()]

    def situation(self, segment: Segment) -> Situation:
        """At the end of the newest segment, whose last estimate must not be Bad."""
        assert self._past is not None
        replay, checkpoint = self._replay, segment.checkpoint
        notes = sorted((note for note in replay.case.notes if note.received <= checkpoint.time), key=lambda n: n.order)
        records = [Record(note, replay.comparisons.get(note.number, ())) for note in notes]
        reading = working_probes(self._design, segment.cycles.quality[-1], segment.outcomes.findings[-1])
        return Situation(checkpoint.belief, replay.tuning, self._past, records, reading)

    def _refresh(self, segment: Segment) -> None:
        now, time, outlook = self.situation(segment), segment.checkpoint.time, self._outlook
        is_current = time < self._expires and len(now.records) == self._known
        if is_current and outlook and not outlook.is_overtaken(segment.outcomes, now.belief):
            return
        assert self.first_values is not None
        targets = {
            column: target_of(self._design, now.tuning, column, level, self.first_values[column])
            for column, level in self._levels.items()
        }
        least = (self._ahead or 0) + _LONGEST_USE + HOUR
        try:
            outlook = look_ahead(self._design, now, least, targets, for_sampling=bool(self._ahead))
        except ForecastError:
            self._outlook = None
            return
        ways = [one.times[0] - time for one in outlook.arrivals.values() if one.times[0] > time]
        self._outlook, self._known = outlook, len(now.records)
        self._expires = time + int(min([_LONGEST_USE, *(_SHARE_OF_THE_WAY * way for way in ways)]))

    def _columns(self, rows: Outcomes) -> dict[str, Any]:
        estimates, outlook, times = self._design.estimator.estimates, self._outlook, rows.times
        is_bad, blank = (rows.quality == Quality.LOST) | (outlook is None), np.full(len(times), np.nan)
        numbers: dict[str, Floats] = {}
        words = {}
        for column in self._levels:
            name, hours, progress = estimates[column].name, np.tile(blank, (3, 1)).T, np.zeros(len(times), np.int64)
            if outlook is not None:
                hours, progress = outlook.arrivals[column].hours(times, rows.results.value[:, column])
            for index, suffix in enumerate(("", "_earliest", "_latest")):
                numbers[f"{name}_hours_to_target{suffix}"] = hours[:, index]
            states = np.where(is_bad, Progress.NO_FORECAST, progress).tolist()
            words[f"{name}_target_state"] = np.array([_WORDS[state] for state in states], str)
        if self._ahead:
            for column, estimate in enumerate(estimates):
                for part, suffix in (("value", ""), ("lower", "_lower"), ("upper", "_upper")):
                    values = outlook.course.at(times + self._ahead, part, column) if outlook else blank
                    numbers[f"{estimate.name}_ahead{suffix} [{estimate.unit}]"] = values
            numbers["hours_to_next_sample"] = (
                outlook.hours_to_sample(times) if outlook and outlook.next_sample else blank
            )
        quality = np.where(is_bad, Quality.LOST, np.maximum(rows.quality, bool(outlook and outlook.doubt)))
        numbers = {header: np.where(is_bad, np.nan, values) for header, values in numbers.items()}
        return {**numbers, **words, "forecast_quality": quality}
