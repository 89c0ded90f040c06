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


def gap_times(after: int, until: int, cycle: int) -> Integers:
    """The ends of the cycles in a gap, or in a long one of every so many. `until` is the last."""
    first = cycle_end(after + 1, cycle)
    count = (until - first) // cycle + 1
    step = cycle * max(1, min(-(-count // _WANTED_STEPS), _LONGEST_STEP // cycle))
    return np.arange(until, first - 1, -step, dtype=np.int64)[::-1]


def blinded(design: Design, cycles: Cycles) -> Cycles:
    """The same cycles with every signal lost, other than constants. Inputs hold, but could have been anything."""
    lost = np.array([signal.constant is None for signal in design.signals], bool)
    lost_inputs = lost[: len(design.inputs)]
    return replace(
        cycles,
        inputs=cycles.final_inputs,
        least_inputs=np.where(lost_inputs, -np.inf, cycles.final_inputs),
        greatest_inputs=np.where(lost_inputs, np.inf, cycles.final_inputs),
        readings=np.full_like(cycles.readings, np.nan),
        ages=np.zeros_like(cycles.ages),
        values=np.where(lost, np.nan, cycles.values),
        quality=np.where(lost, Quality.LOST.value, cycles.quality),
    )
