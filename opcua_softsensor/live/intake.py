"""A live reactor's readings: the latest of each signal, those that no cycle has used, and gaps with none."""

import math
from bisect import bisect_right
from dataclasses import replace
from operator import attrgetter

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Cycles, Quality, Reading, Readings
from opcua_softsensor.engine.framing import FOREVER, channel_of, make_cycles
from opcua_softsensor.times import DAY, MINUTE, SECOND, cycle_end, spell_duration

JITTER = 30 * SECOND  # a clock may be set back by this much when it is synchronised
LONGEST_GAP = 90 * DAY  # no culture is still the same after this, and a clock that is years out must not cost hours

_TIME = attrgetter("time")
_WANTED_STEPS = 1440
_LONGEST_STEP = 10 * MINUTE
_STEPS_AT_ONCE = 24  # they may be long, and a reset or a stop waits for them


class Gap:
    """True while steps across a gap are still to be predicted."""

    def __init__(self, cycle: int) -> None:
        self.after = 0  # up to here, cycles still have their readings
        self._cycle = cycle
        self._ends = np.empty(0, np.int64)

    def __bool__(self) -> bool:
        return bool(len(self._ends))

    def open(self, read_until: int, closed_until: int, now: int) -> int:
        """Its length. One that is open already keeps its start."""
        if not self:
            self.after = read_until
        start = max(closed_until, self.after)
        self._ends = gap_times(start, cycle_end(now, self._cycle) - self._cycle, self._cycle)
        return max(0, now - start)

    def take(self, most: int) -> Integers:
        """The ends of the next steps."""
        ends, self._ends = np.split(self._ends, [min(most, _STEPS_AT_ONCE)])
        return ends


def gap_times(after: int, until: int, cycle: int) -> Integers:
    """The ends of the cycles in a gap, or in a long one of every so many. `until` is the last."""
    first = cycle_end(after + 1, cycle)
    count = (until - first) // cycle + 1
    step = cycle * max(1, min(-(-count // _WANTED_STEPS), _LONGEST_STEP // cycle))
    return np.arange(until, first - 1, -step, dtype=np.int64)[::-1]


def blinded(design: Design, cycles: Cycles) -> Cycles:
    """The same cycles with every signal lost, other than constants. Inputs hold, but could have been anything."""
    lost = np.array([signal.constant is None for signal in design.signals], bool)
    lost_inputs, inputs = lost[: len(design.inputs)], cycles.final_inputs.copy()
    for index, signal in enumerate(design.inputs):
        if lost[index] and signal.when_lost is not None:
            inputs[:, index] = signal.conversion.apply(signal.when_lost)
    return replace(
        cycles,
        inputs=inputs,
        final_inputs=inputs,
        least_inputs=np.where(lost_inputs, -np.inf, inputs),
        greatest_inputs=np.where(lost_inputs, np.inf, inputs),
        readings=np.full_like(cycles.readings, np.nan),
        ages=np.zeros_like(cycles.ages),
        values=np.where(lost, np.nan, cycles.values),
        quality=np.where(lost, Quality.LOST.value, cycles.quality),
    )


class Intake:
    def __init__(self, design: Design) -> None:
        self.cycle = design.cycle
        self.channels = {signal.name: channel_of(design, signal) for signal in design.signals}
        self._design = design
        self._latest = {signal.name: _before_any(signal) for signal in design.signals}
        self._pending: dict[str, list[Reading]] = {name: [] for name in self.channels}
        self._closed = -FOREVER
        self._troubles: list[tuple[str, Quality, str]] | None = None  # as last found, while that holds
        self._can_go_stale = any(signal.source == "written" for signal in design.signals)

    @property
    def closed(self) -> int:
        """The end of the last cycle that has taken its readings."""
        return self._closed

    @property
    def open_readings(self) -> list[list[Reading]]:
        """For each signal."""
        return list(self._pending.values())

    def add(self, name: str, reading: Reading) -> bool:
        """One that comes too late for its cycle counts in the next. True unless it and the one before are good."""
        signal = self.channels[name].signal
        time = max(reading.time, self._latest[name].time, self._closed + 1)
        if reading.quality == Quality.LOST:
            reading = Reading(time, math.nan, Quality.LOST, reading.cause, reading.stamp)
        elif not signal.plausible(reading.value):
            cause = f"{reading.value:g} {signal.unit} is impossible"
            reading = Reading(time, math.nan, Quality.LOST, cause, reading.stamp)
        elif time != reading.time:
            reading = Reading(time, reading.value, reading.quality, reading.cause, reading.stamp)
        if bears_on_health := bool(reading.quality or self._latest[name].quality):
            self._troubles = None
        self._latest[name] = reading
        pending = self._pending[name]
        # While a clock stands still, every reading has the same time, and only the last of them can count.
        if pending and pending[-1].time == time and pending[-1].quality == reading.quality:
            pending.pop()
        pending.append(reading)
        return bears_on_health

    def resume(self, closed: int, inputs: Floats) -> None:
        """After a restart. The inputs, in the model's units, hold from `closed` but count as lost."""
        self._closed = closed
        for signal, level in zip(self._design.inputs, inputs.tolist(), strict=True):
            if signal.constant is None and not math.isnan(level):
                held = Reading(closed, signal.conversion.undo(level))
                self._pending[signal.name][:0] = [held, Reading(closed, math.nan, Quality.LOST)]

    def latest(self, name: str, now: int) -> Reading:
        reading, stale_after = self._latest[name], self.channels[name].stale_after
        if reading.quality != Quality.LOST and now - reading.time > stale_after:
            cause = f"stale: nothing written for {spell_duration(stale_after)}"
            return Reading(reading.time, reading.value, Quality.LOST, cause, reading.stamp)
        return reading

    def troubles(self, now: int) -> list[tuple[str, Quality, str]]:
        """The signals that are not good, each with its quality and the cause."""
        if self._troubles is None or self._can_go_stale:
            readings = ((name, self.latest(name, now)) for name in self._latest)
            self._troubles = [(name, reading.quality, reading.cause) for name, reading in readings if reading.quality]
        return self._troubles

    def has_usable_readings(self, by: int) -> bool:
        """Whether each signal's open readings start with a usable one, from that time or before."""
        return all(
            channel.signal.constant is not None
            or (pending and pending[0].time <= by and not math.isnan(pending[0].value))
            for channel, pending in zip(self.channels.values(), self._pending.values(), strict=True)
        )

    def close(self, times: Integers) -> Cycles:
        """The cycles that end at these times."""
        readings = [Readings.of(own) for own in self.open_readings]
        self.let_go(int(times[-1]))
        return make_cycles(self.channels.values(), readings, times, self.cycle)

    def let_go(self, until: int) -> None:
        """The cycles up to that time have taken their readings. Only those that a later one needs are kept."""
        self._closed = until
        for pending in self._pending.values():
            last = bisect_right(pending, until, key=_TIME) - 1
            if last > 0:  # a lost reading stays together with the last usable one
                lost = math.isnan(pending[last].value)
                pending[:last] = [one for one in pending[:last] if not math.isnan(one.value)][-1:] if lost else ()

    def restart(self, now: int) -> None:
        """For a new batch. If the clock has gone back, only the latest readings stay, moved to the new time."""
        if max(self._closed, *(reading.time - JITTER for reading in self._latest.values()), now) == now:
            return
        self._closed = -FOREVER
        for name, reading in self._latest.items():
            self._pending[name].clear()
            if reading.time > -FOREVER:
                self._latest[name] = reading._replace(time=min(reading.time, now))
                self._pending[name].append(self._latest[name])


def _before_any(signal: Signal) -> Reading:
    if signal.constant is not None:
        return Reading(-FOREVER, signal.constant)
    cause = "no reading from the plant yet" if signal.source == "tag" else "no client has written it yet"
    return Reading(-FOREVER, math.nan, Quality.LOST, cause)
