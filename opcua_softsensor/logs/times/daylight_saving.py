"""From the times on a wall clock to UTC, across both changes of the clock."""

from datetime import tzinfo

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Floats, Integers, first
from opcua_softsensor.configuration.log_settings import remedy
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.zones import offsets, spell_offset
from opcua_softsensor.logs.source import Source, count, spell_lines
from opcua_softsensor.times import DAY, HOUR, MINUTE, to_datetime


def offsets_of_wall(wall: Integers, zone: tzinfo, lines: Integers, tags: pl.Series | None, source: Source) -> Floats:
    """What to subtract from each time to get UTC. NaN for rows that are to be skipped."""
    # Near a change, a time fits the offset before it, the one after it, neither (spring) or both (autumn).
    before, after = offsets(wall - DAY, zone), offsets(wall + DAY, zone)
    result = before.astype(np.float64)
    near = np.flatnonzero(before != after)
    fits_before, fits_after = (offsets(wall[near] - side[near], zone) == side[near] for side in (before, after))
    if len(skipped := near[~fits_before & ~fits_after]):
        raise InputError(
            f"line {lines[skipped[0]]}: {_spell(wall[skipped[0]])} does not exist in {zone}, as the clocks went "
            "forward. This logger's clock seems to ignore daylight saving. "
            + remedy("zone", spell_offset(int(before[skipped[0]])))
        )
    result[near[~fits_before]] = after[near[~fits_before]]
    repeated = near[fits_before & fits_after]
    for month in np.unique(wall[repeated] // (30 * DAY)):
        rows = repeated[wall[repeated] // (30 * DAY) == month]
        passes = _passes(wall, rows, tags)
        if passes is None:
            result[rows] = _as_configured(wall[rows], lines[rows], before[rows], after[rows], source)
        else:
            result[rows] = np.where(passes, after[rows], before[rows])
    return result


def refuse_unexplained_change(wall: Integers, lines: Integers, source: Source) -> None:
    """Without a zone, an hour that repeats on an autumn night would overwrite itself."""
    steps = np.diff(wall)
    back = np.flatnonzero((steps <= -30 * MINUTE) & (steps >= -HOUR))
    if not 0 < len(back) <= 1 + np.ptp(wall) // (300 * DAY) or (steps < 0).sum() > 10 * len(back):
        return
    for row in back.tolist():
        early, late = to_datetime(wall[row + 1]), to_datetime(wall[row])
        # A Sunday, in either hemisphere's autumn.
        is_autumn_night = early.month in (3, 4, 10, 11) and early.weekday() == 6 and early.hour <= 3
        if is_autumn_night and early.hour == late.hour and np.any(wall[: row + 1] // HOUR == wall[row] // HOUR - 1):
            if np.sum(wall[row + 1 :] // HOUR == wall[row] // HOUR) < 2 and steps[row] != -30 * MINUTE:
                continue
            raise InputError(
                f"line {lines[row + 1]}: the clock goes back from {late:%H:%M} to {early:%H:%M} on {early:%Y-%m-%d}, "
                f"as it does when daylight saving ends, and no zone is given. {remedy('zone', 'Europe/Madrid')}"
            )


def _passes(wall: Integers, rows: Integers, tags: pl.Series | None) -> Flags | None:
    """Which of the rows in a repeated hour belong to its second pass, if their order shows it."""
    if tags is None:
        return _second_pass(wall, rows)
    whole = _second_pass(wall, rows) if (np.diff(wall[rows]) < 0).any() else None
    if whole is not None and rows[-1] - rows[0] < len(rows):
        return whole
    passes = np.zeros(len(rows), dtype=bool)
    for tag in tags.gather(rows).unique():
        own = np.flatnonzero(tags.eq_missing(tag).to_numpy())
        mine = np.isin(rows, own)
        part = _second_pass(wall[own], np.searchsorted(own, rows[mine]))
        if part is None:
            return None
        passes[mine] = part
    return passes


def _second_pass(wall: Integers, rows: Integers) -> Flags | None:
    steps = np.diff(wall)
    if (steps < 0).sum() > (steps > 0).sum():  # newest first
        backwards = _second_pass(wall[::-1], (len(wall) - 1 - rows)[::-1])
        return None if backwards is None else backwards[::-1]
    if rows[-1] - rows[0] >= len(rows):
        return None
    inside = np.diff(wall[rows])
    back = inside < 0 if (inside != 0).any() else inside == 0  # an hourly log has the same time twice
    if back.sum() == 1:
        return np.arange(len(rows)) > first(back)
    starts_here, ends_here = rows[0] == 0, rows[-1] == len(wall) - 1
    if back.any() or starts_here == ends_here:
        return None
    # Rows that run straight into the hour are in its first pass, and rows that run straight out in its second.
    edge = steps[rows[-1]] if starts_here else steps[rows[0] - 1]
    return np.full(len(rows), starts_here) if 0 < edge < HOUR else None


def _as_configured(wall: Integers, lines: Integers, before: Integers, after: Integers, source: Source) -> Floats:
    choice = source.settings.repeated_hour
    if choice is None:
        raise InputError(
            f"line {lines[0]}: {_spell(wall[0])} is ambiguous: it came twice, as daylight saving ended, and the "
            f"order of the rows does not show which is meant. {remedy('repeated_hour', 'first', 'second', 'skip')} "
            f'If this clock ignores daylight saving, set logs.zone to "{spell_offset(int(after[0]))}" instead.'
        )
    if choice == "skip":
        source.note(f"{count(len(lines), 'row')} in the hour that autumn repeats skipped: {spell_lines(lines)}.")
        return np.full(len(wall), np.nan)
    return (before if choice == "first" else after).astype(np.float64)


def _spell(wall: int) -> str:
    return f"{to_datetime(wall):%Y-%m-%d %H:%M:%S}"
