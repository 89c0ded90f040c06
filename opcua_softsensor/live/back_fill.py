"""Cycles that ran without a plant's signals, made again from what its history has.

A history is no better than what fed it. While the historian was down it has nothing, and while the PLC was stopped it
has nothing new. Holding the last value across either would be a wrong number shown as Good, so both stay lost.
"""

import math
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Cycles, Quality, Reading
from opcua_softsensor.live.intake import Intake, blinded
from opcua_softsensor.live.store import Store
from opcua_softsensor.times import MINUTE

_LONGEST_SILENCE = 15 * MINUTE  # assumed: a probe that works moves by a historian's deadband within this
_ROWS_AT_ONCE = 1000
_OF_INPUTS: tuple[str, ...] = ("inputs", "least_inputs", "greatest_inputs", "final_inputs")

Span = tuple[int, int]


async def start_of_gap(store: Store, design: Design, names: Collection[str], floor: int, until: int) -> int | None:
    """The end of the last cycle before `until` that had any of these signals, but at least `floor`.

    None if that is the newest one, so that there is no gap.
    """
    columns = [index for index, signal in enumerate(design.signals) if signal.name in names]
    start, end = None, until - 1
    while (history := await store.history(floor + 1, end, _ROWS_AT_ONCE, newest=True)) is not None:
        # Cycles of another length, from before the configuration changed, cannot be made again.
        kept = (history.signal_quality[:, columns] != Quality.LOST).any(axis=1) | (history.times % design.cycle != 0)
        if kept.any():
            last = int(np.flatnonzero(kept)[-1])
            return None if start is None and last == len(kept) - 1 else int(history.times[last])
        start, end = floor, int(history.times[0]) - 1
    return start


@dataclass
class Silence:
    """Finds where nothing was recorded for longer than `limit`. Of such a stretch, the first `grace` still counts."""

    limit: int
    grace: int
    last: int

    def spans(self, moments: Sequence[int], until: int) -> list[Span]:
        """One that lasts to `until` ends just after it."""
        edges, self.last = [self.last, *moments, until + 1], max([self.last, *moments[-1:]])
        return [(start + self.grace, end) for start, end in pairwise(edges) if end - start > self.limit]


class Refill:
    """Takes a gap's history window by window, from the oldest. All times are on the reactor's clock.

    `standing` has each signal that is filled, with its reading at the start if that is known. `steady` ones have not
    changed in all the gap. `alive_within` is None unless the history has the plant's alive tag.
    """

    def __init__(
        self,
        design: Design,
        after: int,
        standing: Mapping[str, Reading | None],
        steady: Collection[str],
        alive_within: int | None,
    ) -> None:
        self._design = design
        self._intake = Intake(design)
        self._had: set[str] = set()
        self._held = dict(standing)
        self._is_cut = dict.fromkeys(standing, True)  # the intake does not have the held reading
        self._template: Cycles | None = None
        signals = [signal for signal in design.signals if signal.name in standing]
        self._probes = {
            probe.name: _silence([probe], after) for probe in design.probes if probe.name in standing.keys() - steady
        }
        self._plant = _silence(signals, after)
        self._alive_within = alive_within
        self._alive = Silence(alive_within or 0, 0, after)
        self._beat = math.nan

    def frame(self, records: Mapping[str, list[Reading]], beats: Sequence[Reading], ends: Integers) -> Cycles:
        """The cycles with these ends, as the history tells them. `beats` are the alive tag's records."""
        until = int(ends[-1])
        if self._alive_within is None:
            holes = self._plant.spans(sorted(reading.time for own in records.values() for reading in own), until)
        else:
            holes = self._stops(beats, self._alive_within, until)
        for name, own in records.items():
            silent = self._probes[name].spans([one.time for one in own], until) if name in self._probes else []
            for reading in self._without(name, own, _joined([*holes, *silent]), until):
                self._intake.add(name, reading)
        return self._intake.close(ends)

    def merge(self, framed: Cycles, stored: Cycles) -> Cycles:
        """The stored cycles keep their other signals. A restart has left only some cycles, and the rest have none."""
        known = stored if self._template is None else Cycles.join([self._template, stored])
        if not len(known):
            known = framed
        nearest = known[np.maximum(known.times.searchsorted(framed.times, "right") - 1, 0)]
        merged = replace(blinded(self._design, nearest), times=framed.times)
        merged = Cycles(**{field: array.copy() for field, array in vars(merged).items()})
        is_stored, count = nearest.times == framed.times, len(self._design.inputs)
        for field, array in vars(merged).items():
            array[is_stored] = getattr(nearest, field)[is_stored]
        for index, signal in enumerate(self._design.signals):
            if signal.name not in self._held:
                continue
            was_lost, is_lost = (cycles.quality[:, index] == Quality.LOST for cycles in (merged, framed))
            if index < count:  # a lost input holds the history's last value, if that has had one
                has_had = np.logical_or.accumulate(~is_lost) | (signal.name in self._had)
                rows, fields, column = ~is_lost | (was_lost & has_had), _OF_INPUTS, index
                self._had |= {signal.name} if has_had[-1] else set()
            else:
                rows, fields, column = ~is_lost, ("readings", "ages"), index - count
            for field, place in (*((field, column) for field in fields), ("values", index), ("quality", index)):
                getattr(merged, field)[rows, place] = getattr(framed, field)[rows, place]
        self._template = merged[-1:]
        return merged

    def _stops(self, beats: Sequence[Reading], within: int, until: int) -> list[Span]:
        """A historian may keep the alive tag much more rarely than it changes."""
        if len(beats) > 2:
            self._alive.limit = max(within, 3 * int(np.median(np.diff([beat.time for beat in beats]))))
        changes = []
        for beat in beats:
            if beat.quality != Quality.LOST and beat.value != self._beat:
                changes.append(beat.time)
                self._beat = beat.value
        self._alive.grace = self._alive.limit // 3
        return self._alive.spans(changes, until)

    def _without(self, name: str, records: list[Reading], holes: list[Span], until: int) -> list[Reading]:
        """Lost in each hole, and after it again what was last recorded."""
        held, moments, taken = self._held[name], [reading.time for reading in records], 0
        kept = [held] if held is not None and self._is_cut[name] else []
        for start, end in holes:
            kept += [*records[taken : bisect_right(moments, start)], Reading(start + 1, math.nan, Quality.LOST)]
            taken = bisect_right(moments, end)
            if end <= until and (last := records[taken - 1] if taken else held) is not None:
                kept.append(last._replace(time=end))
        self._held[name] = records[-1] if records else held
        self._is_cut[name] = bool(holes) and holes[-1][1] > until
        return kept + records[taken:]


def _silence(signals: Sequence[Signal], after: int) -> Silence:
    stale_after = max(signal.stale_after for signal in signals)
    return Silence(max(_LONGEST_SILENCE, stale_after), min(signal.sample_interval for signal in signals), after)


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        elif start < end:
            joined.append((start, end))
    return joined
