"""The pulses that each modulator makes of a rising demand, for a picture."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.control.modulators import DeltaSigma, FixedPeriod, Switch
from opcua_softsensor.studies.pwm import REPORT_PERIOD, REPORT_TOLERANCE, TICK
from opcua_softsensor.times import SECOND

_DURATION = 10 * REPORT_PERIOD


@dataclass(frozen=True)
class Waveform:
    modulator: str
    seconds: Floats
    demand: Floats  # from 0 to 1
    pulse: Floats


def waveforms(minimum_on: int, minimum_off: int) -> list[Waveform]:
    times = np.arange(0, _DURATION, TICK)
    demand = 0.1 + 0.8 * times / _DURATION
    modulators = {
        f"Fixed period of {REPORT_PERIOD / SECOND:g} s": FixedPeriod(REPORT_PERIOD, Switch(minimum_on, minimum_off)),
        f"Delta-sigma with a tolerance of {REPORT_TOLERANCE / SECOND:g} s": DeltaSigma(
            REPORT_TOLERANCE, Switch(minimum_on, minimum_off)
        ),
    }
    return [
        Waveform(name, times / SECOND, demand, np.fromiter(map(one.update, times.tolist(), demand.tolist()), float))
        for name, one in modulators.items()
    ]
