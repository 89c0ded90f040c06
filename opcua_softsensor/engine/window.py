"""The stretch of a log that the user asked for."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TypeAlias

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Flags, Integers
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.inspection import Inspection
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.logs.samples import Samples
from opcua_softsensor.times import SECOND, from_datetime

Moment: TypeAlias = datetime | timedelta | str | None

_FEW_ROWS = 20  # fewer, or uneven ones, are of a column that is logged only when it changes


@dataclass(frozen=True)
class Window:
    """Each end is a date, in the log's zone unless it names one, or a time such as "12 h" since the log began."""

    since: Moment = None
    until: Moment = None

    def ends(self, log: Log) -> tuple[int, int]:
        first = -FOREVER if self.since is None else _time("`since`", self.since, log)
        last = FOREVER if self.until is None else _time("`until`", self.until, log)
        if first >= last:
            raise InputError("`since` must be earlier than `until`. Swap them.")
        return first, last

    def of_log(self, log: Log) -> Log:
        if self == WHOLE:
            return log
        first, last = self.ends(log)
        if not any(((first <= series.times) & (series.times <= last)).any() for series in log.series):
            raise InputError(
                f"{', '.join(log.files)}: nothing lies within `since` and `until`. "
                f"The log runs from {log.spell(log.start)} to {log.spell(log.end)}."
            )
        return replace(log, series=tuple(_cut(one, first, last) for one in log.series))

    def of_samples(self, samples: Samples, log: Log) -> Samples:
        """`log` is the whole one."""
        first, last = self.ends(log)
        return replace(samples, rows=tuple(row for row in samples.rows if first <= row.taken <= last))

    def of_inspection(self, found: Inspection) -> Inspection:
        """Only rows that the file has: none is carried in from before."""
        if self == WHOLE:
            return found
        self.of_log(found.log)  # refuses a stretch with nothing in it
        first, last = self.ends(found.log)

        def inside(times: Integers, ticks: int) -> Flags:
            return (first <= times // ticks) & (times // ticks <= last)

        def cut(series: Series, ticks: int) -> Series:
            rows = inside(series.times, ticks)
            losses = series.losses[inside(series.losses, ticks)]
            return replace(series, times=series.times[rows], values=series.values[rows], losses=losses)

        ticks = found.ticks_per_millisecond
        return replace(
            found,
            log=replace(found.log, series=tuple(cut(series, 1) for series in found.log.series)),
            series=tuple(cut(series, ticks) for series in found.series),
            times=found.times[inside(found.times, ticks)],
            samples=found.samples and self.of_samples(found.samples, found.log),
        )


WHOLE = Window()


def _cut(series: Series, first: int, last: int) -> Series:
    """It begins with its last earlier value, unless that lies before a gap in an evenly logged column."""
    start, end = int(series.times.searchsorted(first)), int(series.times.searchsorted(last, "right"))
    if start and first not in series.times[start : start + 1]:
        steps = np.diff(series.times)
        usual, long = np.percentile(steps, [50, 95]) if len(steps) >= _FEW_ROWS else (0, 1)
        start -= bool(long > 1.5 * usual or first - series.times[start - 1] <= long)
    times, losses = series.times[start:end], series.losses[series.losses <= last]
    losses = np.maximum(losses[losses >= (times[0] if len(times) else FOREVER)], first)
    return replace(series, times=np.maximum(times, first), values=series.values[start:end], losses=losses)


def _time(argument: str, moment: Moment, log: Log) -> int:
    origin = 0 if log.elapsed else log.start
    if isinstance(moment, timedelta):
        return origin + round(moment.total_seconds() * SECOND)
    example = '"12 h"' if log.elapsed else '2027-03-01, 2027-03-01T08:00, or "12 h" from the start of the log'
    text = str(moment).strip()
    try:
        date = moment if isinstance(moment, datetime) else datetime.fromisoformat(text)
    except ValueError:
        try:
            if not text[-1:].isalpha():  # a bare number would be seconds, which is never what was meant
                raise InputError(text) from None
            return origin + units.milliseconds(text)
        except InputError:
            raise InputError(f"{argument}: '{text}' is not a time. Write it as {example}.") from None
    if log.elapsed:
        raise InputError(f"{argument}: the log has elapsed time and no dates. Write it as {example}.")
    return from_datetime(date if date.tzinfo else date.replace(tzinfo=log.zone))
