"""Between wall clocks and UTC, for whole columns, by the same zone rules as Python's own."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.log_settings import find_zone, remedy
from opcua_softsensor.errors import InputError
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND, to_datetime

# Not CST, IST, BST and others that have several meanings.
ZONE_HOURS = {
    name: hours
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "mdt", -5: "est cdt", -4: "edt", -3: "brt",
        0: "z utc gmt wet", 1: "west cet mez", 2: "cest mesz eet sast", 3: "eest msk", 8: "awst hkt sgt",
        9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
_DOUBTFUL = r"\b(?:[ABCGIS]ST|ADT|IDT|[A-Z]{3,4}/[A-Z]{2,3}[TZ])\b"


def zone_in_header(header: str, configured: tzinfo | None) -> tzinfo | None:
    """The zone that "Date-Time (PDT)" or "Time [Europe/Madrid]" names, unless the configured one serves."""
    if named := re.search(r"\b[A-Z][a-z]+(?:/[A-Z][\w-]+)+", header):
        try:
            return find_zone(named[0])
        except ValueError:  # such as "Date/Time"
            pass
    if doubtful := re.search(_DOUBTFUL, header):
        if configured is None:
            raise InputError(
                f"its header names the zone {doubtful[0]}, which has several meanings. "
                + remedy("zone", "America/Chicago", "-06:00")
            )
        return None
    for word in re.findall(r"(?<![A-Za-z])(?<!TIME )[A-Z]{3,4}(?![A-Za-z])", header):
        if word.lower() in ZONE_HOURS:
            size = ZONE_HOURS[word.lower()] * HOUR
            # People write CET all year, so a zone that has this offset in winter or in summer is the better guide.
            seasons = (19737 * DAY, 19919 * DAY)  # mid-January and mid-July
            if configured and any(_offset(day, configured) == size for day in seasons):
                return None
            return timezone(timedelta(milliseconds=size))
    return None


def offsets(times: Integers, zone: tzinfo) -> Integers:
    """What the zone's clocks are ahead of UTC at each time."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(times), round(fixed.total_seconds()) * SECOND)
    # Python's zones answer for one time at a call, so they are asked twice a day, and a change is found by halving.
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
