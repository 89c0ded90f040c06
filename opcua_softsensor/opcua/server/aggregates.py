"""The aggregates that trends ask for, after Part 13 of the standard. Each stored value is one cycle's.

An interval has its start and not its end. Between two values the line is straight, and past the last it is level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from asyncua import ua

from opcua_softsensor.arrays import Floats, Integers, Rows
from opcua_softsensor.engine.cycles import Quality

_Codes = ua.StatusCodes
# Bits of a status code: that the others are of a value, and then how the historian came by it.
_RAW, _CALCULATED, _INTERPOLATED, _PARTIAL = 0, 0x401, 0x402, 0x404


@dataclass(frozen=True)
class Points(Rows):
    """In the order of time. They reach one past each end of the intervals, where the history does."""

    times: Integers
    values: Floats
    quality: Integers


@dataclass(frozen=True)
class Aggregated:
    value: float
    code: int


@dataclass(frozen=True)
class Rules:
    """An interval is Bad if this share of its values is, and Good only if that share is Good. Both are in percent."""

    uncertain_is_bad: bool = False
    percent_bad: float = 100
    percent_good: float = 100


_NO_DATA = Aggregated(math.nan, _Codes.BadNoData)


class Series:
    """`step` is the cycle. Values much further apart have a time between them when the service did not run."""

    def __init__(self, points: Points, rules: Rules, step: int) -> None:
        worst = Quality.GOOD if rules.uncertain_is_bad else Quality.DOUBTFUL
        usable = (points.quality <= worst) & np.isfinite(points.values)
        self._all, self._rules, self._step = points.times, rules, step
        self._times, self._values = points.times[usable], points.values[usable].astype(float)
        self._is_good = points.quality[usable] == Quality.GOOD

    def interpolative(self, start: int, end: int, stamp: int) -> Aggregated:
        if (value := self._at(stamp)) is None:
            return _NO_DATA
        is_raw = self._times[min(int(self._times.searchsorted(stamp)), len(self._times) - 1)] == stamp
        return Aggregated(value, self._code(self._is_sound(stamp, stamp)) | (_RAW if is_raw else _INTERPOLATED))

    def time_average(self, start: int, end: int, stamp: int) -> Aggregated:
        if not len(self._times) or end <= self._times[0] or start > self._times[-1]:
            return _NO_DATA
        first, last = max(start, int(self._times[0])), min(end, int(self._times[-1]))
        cuts = np.concatenate([[first], self._times[self._rows(first + 1, last)], [last]])
        heights = np.array([self._at(first), *self._values[self._rows(first + 1, last)], self._at(last)], float)
        area = float((np.diff(cuts) * (heights[1:] + heights[:-1])).sum()) / 2
        is_whole = (first, last) == (start, end)
        code = self._code(is_whole and self._is_sound(start, end)) | _CALCULATED | (0 if is_whole else _PARTIAL)
        return Aggregated(area / (last - first) if last > first else float(heights[0]), code)

    def average(self, start: int, end: int, stamp: int) -> Aggregated:
        return self._of_values(start, end, np.mean)

    def minimum(self, start: int, end: int, stamp: int) -> Aggregated:
        return self._of_values(start, end, np.min)

    def maximum(self, start: int, end: int, stamp: int) -> Aggregated:
        return self._of_values(start, end, np.max)

    def _of_values(self, start: int, end: int, combine: Callable[[Floats], float]) -> Aggregated:
        rows, count = self._rows(start, end), int(np.diff(self._all.searchsorted([start, end]))[0])
        if not len(values := self._values[rows]):
            return _NO_DATA
        is_good = 100 * int(self._is_good[rows].sum()) >= self._rules.percent_good * count
        if not is_good and 100 * (count - len(values)) >= self._rules.percent_bad * count:
            return Aggregated(math.nan, _Codes.Bad)
        is_partial = start < self._all[0] - self._step or end > self._all[-1] + self._step
        return Aggregated(float(combine(values)), self._code(is_good) | _CALCULATED | (_PARTIAL if is_partial else 0))

    def _rows(self, start: int, end: int) -> slice:
        return slice(*self._times.searchsorted([start, end]).tolist())

    def _at(self, time: int) -> float | None:
        """Nothing is made up before the first value, nor for longer than a cycle after the last."""
        if not len(self._times) or not self._times[0] <= time <= self._times[-1] + self._step:
            return None
        after = int(self._times.searchsorted(time))
        near = slice(max(after - 1, 0), after + 1)
        return float(np.interp(0, self._times[near] - time, self._values[near]))

    def _is_sound(self, start: int, end: int) -> bool:
        """Whether the line from `start` to `end` rests on Good values alone, with none left out between them."""
        first, last = int(self._times.searchsorted(start, "right")) - 1, int(self._times.searchsorted(end))
        if first < 0 or last >= len(self._times):
            return False
        times = self._times[first : last + 1]
        is_complete = int(np.diff(self._all.searchsorted(times[[0, -1]]))[0]) == last - first
        return bool(is_complete and self._is_good[first : last + 1].all() and (np.diff(times) <= 2 * self._step).all())

    @staticmethod
    def _code(is_good: bool) -> int:
        return _Codes.Good if is_good else _Codes.UncertainDataSubNormal


# By the name of each one's object in the standard.
AGGREGATES: dict[str, Callable[[Series, int, int, int], Aggregated]] = {
    "Interpolative": Series.interpolative,
    "Average": Series.average,
    "TimeAverage": Series.time_average,
    "Minimum": Series.minimum,
    "Maximum": Series.maximum,
}
