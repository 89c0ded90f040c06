"""A log played back as a plant."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.errors import InputError
from opcua_softsensor.runtime.recording import Recording
from opcua_softsensor.simulation.plant import Instant


def play(recording: Recording, design: Design) -> Iterator[Instant]:
    """A tag holds its value, as a real one would, and turns Bad where replay would count it as lost."""
    for logged, served in zip(recording.design.signals, design.signals, strict=True):
        if logged.unit != served.unit:
            raise InputError(
                f"the log has {served.name} in {logged.unit}, but its tag is read as {served.unit}. "
                f'Give that signal unit = "{logged.unit}".'
            )
    return _instants(recording)


def _instants(recording: Recording) -> Iterator[Instant]:
    signals, times, values = [], [], []
    for channel, readings in zip(recording.channels, recording.readings, strict=True):
        gaps = np.diff(readings.times, append=recording.last_cycle + 1)
        expiries = readings.times[gaps > channel.stale_after + 1] + channel.stale_after + 1
        times += [readings.times, expiries]
        values += [channel.signal.to_raw(readings.values), np.full(len(expiries), math.nan)]
        signals += [channel.signal.name] * (len(readings.times) + len(expiries))
    every_time, every_value = np.concatenate(times), np.concatenate(values)
    for time, rows in groupby(np.argsort(every_time, kind="stable"), key=every_time.__getitem__):
        yield Instant(int(time), {signals[row]: float(every_value[row]) for row in rows})
    yield Instant(recording.last_cycle, {})
