"""Between wall clocks and UTC, for whole columns, by the same zone rules as Python's own."""

from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND, to_datetime


def offsets(times: Integers, zone: tzinfo) -> Integers:
    """What the zone's clocks are ahead of UTC at each time."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(times), round(fixed.total_seconds()) * SECOND)
    days = times // DAY
    days = np.unique(days[np.flatnonzero(np.diff(days, prepend=days[:1] - 1))])
    starts, sizes = [], []
    for day in days.tolist():
        early, late = day * DAY, (day + 1) * DAY - 1
        starts.append(early)
        sizes.append(_offset(early, zone))
        if _offset(late, zone) != sizes[-1]:
            starts.append(_change(early, late, zone))
            sizes.append(_offset(late, zone))
    return np.array(sizes, dtype=np.int64)[np.searchsorted(starts, times, side="right") - 1]


def zone_with(times: Integers, sizes: Integers) -> tzinfo:
    """A zone that has these offsets at these times, so that results are spelled as the log was."""
    changes = np.flatnonzero(np.diff(sizes))[:20]
    rows = np.r_[changes, changes + 1]
    if len(rows):
        for name in sorted(available_timezones(), key=lambda name: (not name.startswith("Europe/"), name)):
            if all(_offset(times[row], ZoneInfo(name)) == sizes[row] for row in rows):
                return ZoneInfo(name)
    return timezone(timedelta(milliseconds=int(sizes[0])))


def spell_offset(offset: int) -> str:
    return f"{'-' if offset < 0 else '+'}{abs(offset) // HOUR:02}:{abs(offset) % HOUR // MINUTE:02}"


def _offset(time: int, zone: tzinfo) -> int:
    offset = to_datetime(time).astimezone(zone).utcoffset()
    return round(offset.total_seconds()) * SECOND if offset else 0


def _change(early: int, late: int, zone: tzinfo) -> int:
    """The first moment that has the later offset."""
    before = _offset(early, zone)
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if _offset(middle, zone) == before else (early, middle)
    return late
