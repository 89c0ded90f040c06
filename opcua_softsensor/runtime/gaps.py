"""Time in which nothing was read: the service was stopped, the computer slept, or a clock leapt forward."""

from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.runtime.cycles import Cycles, Quality
from opcua_softsensor.times import DAY, MINUTE, SECOND, cycle_end

JITTER = 30 * SECOND  # a clock may be set back by this much when it is synchronised
LONGEST_GAP = 90 * DAY  # no culture is still the same after this, and a clock that is years out must not cost hours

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
