"""How well each modulator follows a slow sine, against how often it switches (Roos 2019, chapter 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.control.modulators import DeltaSigma, FixedPeriod, Modulator, Switch
from opcua_softsensor.errors import InputError
from opcua_softsensor.times import SECOND

TICK = 50
DURATION = 1000 * SECOND
REPORT_PERIOD = 38 * SECOND
REPORT_TOLERANCE = 4 * SECOND
_WAVEFORM_LENGTH = 10 * REPORT_PERIOD
LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 0.01, 2.0  # Hz: from ten edges in the run to ten ticks between edges

_MEAN, _AMPLITUDE = 0.5, 0.25
_TIMES = np.arange(0, DURATION, TICK)
_DEMAND = _MEAN + _AMPLITUDE * np.sin(_TIMES / (10 * SECOND))


@dataclass(frozen=True)
class ModulatorTrial:
    modulator: str
    setting: float  # the period or the tolerance, in s
    frequency: float  # edges per second, as counted
    score: float  # the report's R: the integral over T of the squared mean error up to T
    rms_error: float  # of the integrated error, in s; unlike R it hardly depends on the starting phase


@dataclass(frozen=True)
class TrialPair:
    """The two modulators, each set to switch at about this frequency."""

    frequency: float
    fixed_period: ModulatorTrial
    delta_sigma: ModulatorTrial


class _OffFirst(FixedPeriod):
    """The order that the report's figures come from."""

    def _within_period(self, left: int, demand: float) -> bool:
        return self._owed >= left


def report_trials() -> list[ModulatorTrial]:
    return [
        _trial("fixed-period, off first", REPORT_PERIOD, _OffFirst(REPORT_PERIOD)),
        _trial("fixed-period", REPORT_PERIOD, FixedPeriod(REPORT_PERIOD)),
        _trial("delta-sigma", REPORT_TOLERANCE, DeltaSigma(REPORT_TOLERANCE)),
    ]


def compare(frequencies: Sequence[float], minimum_on: int = 0, minimum_off: int = 0) -> list[TrialPair]:
    pairs = []
    for frequency in frequencies:
        if not LOWEST_FREQUENCY <= frequency <= HIGHEST_FREQUENCY:
            raise InputError(
                f"a frequency of {frequency:g} Hz is out of range. "
                f"It must be from {LOWEST_FREQUENCY:g} to {HIGHEST_FREQUENCY:g} Hz."
            )
        period = round(2 * SECOND / frequency)
        # At a demand d, delta-sigma has d (1 - d) / tolerance edges a second. This is that mean over the sine.
        tolerance = (_MEAN * (1 - _MEAN) - _AMPLITUDE**2 / 2) * SECOND / frequency
        fixed = _trial("fixed-period", period, FixedPeriod(period, Switch(minimum_on, minimum_off)))
        delta = _trial("delta-sigma", tolerance, DeltaSigma(tolerance, Switch(minimum_on, minimum_off)))
        pairs.append(TrialPair(frequency, fixed, delta))
    return pairs


def conclusion(pairs: Sequence[TrialPair]) -> tuple[str, str]:
    """The finding, and how to read it."""
    wins = sum(pair.delta_sigma.rms_error < pair.fixed_period.rms_error for pair in pairs)
    return (
        f"Delta-sigma has the smaller RMS error at {wins} of {len(pairs)} frequencies.",
        "R depends mostly on how the first pulse falls, so judge by the RMS error.",
    )


def _trial(name: str, setting: float, modulator: Modulator) -> ModulatorTrial:
    pulse: Floats = np.fromiter(map(modulator.update, _TIMES.tolist(), _DEMAND.tolist()), float)
    step = TICK / SECOND
    error = np.cumsum(_DEMAND - pulse) * step
    return ModulatorTrial(
        name,
        setting / SECOND,
        frequency=float(np.count_nonzero(np.diff(pulse))) / (DURATION / SECOND),
        score=float(np.sum((error / (_TIMES / SECOND + step)) ** 2) * step),
        rms_error=float(np.sqrt(np.mean(error**2))),
    )


@dataclass(frozen=True)
class Waveform:
    modulator: str
    seconds: Floats
    demand: Floats  # from 0 to 1
    pulse: Floats


def waveforms(minimum_on: int, minimum_off: int) -> list[Waveform]:
    times = np.arange(0, _WAVEFORM_LENGTH, TICK)
    demand = 0.1 + 0.8 * times / _WAVEFORM_LENGTH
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
