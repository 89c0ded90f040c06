"""Readings into cycles. Live service and replay both use this, so they agree."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Cycles, Quality, Reading, Readings
from opcua_softsensor.modelling.quantities import ABSENT, Input
from opcua_softsensor.times import HOUR

FOREVER = 2**62
_APART = 2**49  # milliseconds, more than any date has

# A total that steps back by more than this share of itself was set back, or its bottle refilled. Less is noise.
_MOST_NOISE = 0.02


@dataclass(frozen=True)
class Channel:
    """A signal and how its readings age. On a `subscribed` tag, silence means that the value stands."""

    signal: Signal
    stale_after: int
    subscribed: bool = False


def channel_of(design: Design, signal: Signal, logged: Integers | None = None) -> Channel:
    """How long a reading lasts: live, or if the times at which it was `logged` are given, in a log.

    With `stale_after`, a written signal and its log give the same numbers. Without it a written reading lasts three
    sample intervals, but a log's own spacing says what is a gap in it: loggers thin their records, and many write an
    input only when it changes. A subscribed tag never goes stale, because its connection shows a loss.
    """
    if logged is None:
        lasts = signal.stale_after if signal.source == "written" else 2 * FOREVER - 1
        return Channel(signal, lasts, subscribed=signal.source == "tag")
    if signal.settings.stale_after or design.settings.stale_after:
        return Channel(signal, signal.stale_after)
    steps = np.diff(logged)
    # Not interpolated, or the one long gap of a short log would pass for its usual step.
    usual, long = np.percentile(steps, [50, 95], method="lower").tolist() if len(steps) else (0, 0)
    if isinstance(signal.quantity, Input) and (len(steps) < 20 or long > 1.5 * usual):
        return Channel(signal, FOREVER // 2)
    return Channel(signal, max(signal.stale_after, 3 * int(long)))


def cycles_between(
    channels: Sequence[Channel], readings: Sequence[Readings], cycle: int, after: int, until: int
) -> Cycles:
    """Those that end after `after`, which is the end of a cycle, and by `until`."""
    times = np.arange(after + cycle, until + 1, cycle)
    return make_cycles(channels, [from_last_usable(own, after, int(times[-1])) for own in readings], times, cycle)


def make_cycles(channels: Collection[Channel], readings: Sequence[Readings], times: Integers, cycle: int) -> Cycles:
    """`times` are the ends of consecutive cycles. Inputs come first among the channels.

    Each signal's readings must reach back to its last usable one before these cycles.
    """
    count = sum(isinstance(channel.signal.quantity, Input) for channel in channels)
    held = np.empty((4, len(times), count))
    news, ages = np.empty((len(times), len(channels) - count)), np.empty((len(times), len(channels) - count), np.int64)
    values, quality = np.empty((len(times), len(channels))), np.empty((len(times), len(channels)), np.int64)
    for index, (channel, own) in enumerate(zip(channels, readings, strict=True)):
        signal = channel.signal
        if signal.constant is not None:
            values[:, index], quality[:, index] = signal.constant, Quality.GOOD
            held[:, :, index] = signal.conversion.apply(signal.constant)
            continue
        # With a lost reading in front, every time has a latest one.
        stamps, numbers = np.concatenate([[-FOREVER], own.times]), np.concatenate([[np.nan], own.values])
        marks = np.concatenate([[Quality.LOST.value], own.quality])
        latest = stamps.searchsorted(times, "right") - 1
        values[:, index] = numbers[latest]
        stale = times - stamps[latest] > channel.stale_after
        quality[:, index] = np.where(stale, Quality.LOST.value, marks[latest])
        if index < count:
            if signal.counts:
                held[:, :, index] = _counted(channel, stamps, numbers, times, cycle)
            else:
                held[:, :, index] = _held(signal, stamps, numbers, times, cycle)
            if signal.when_lost is not None:
                held[:, quality[:, index] == Quality.LOST.value, index] = signal.conversion.apply(signal.when_lost)
            unknown = _unknown(stamps, marks, latest, times - cycle) | (stale & (latest > 0))
            held[1, unknown, index], held[2, unknown, index] = -np.inf, np.inf
        else:
            news[:, index - count], ages[:, index - count] = _new(channel, stamps, numbers, marks, latest, times, cycle)
    return Cycles(times, held[0], held[1], held[2], held[3], news, ages, values, quality)


def one_cycle_each(
    channels: Collection[Channel], plants: Sequence[Sequence[list[Reading]]], time: int, cycle: int
) -> Cycles:
    """The cycle that ends at `time`, with a row for each of several reactors that have the same channels.

    Their readings are laid end to end on one time axis, ages apart, and framed as if they were one reactor's.
    Every other cycle bridges the ages, and is dropped. Nothing reaches from one reactor into the next as long as
    each signal of each starts with a usable reading from before the cycle.
    """
    shifts = np.arange(len(plants)) * _APART
    readings = []
    for signal in zip(*plants, strict=True):
        joined = Readings.of([row for rows in signal for row in rows])
        readings.append(replace(joined, times=joined.times + shifts.repeat([len(rows) for rows in signal])))
    times = np.column_stack([shifts + time - cycle, shifts + time]).ravel()
    return replace(make_cycles(channels, readings, times, cycle)[1::2], times=np.full(len(plants), time))


def modelled_inputs(inputs: Sequence[Signal], cycles: Cycles) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean, least, greatest and final values as an estimator takes them.

    An optional input is ABSENT while it is lost. That is no outage: the model itself says what the loss costs.
    Nor is the loss of a minor input.
    """
    columns = (cycles.inputs, cycles.least_inputs, cycles.greatest_inputs, cycles.final_inputs)
    if not any(spared := [signal.is_dispensable for signal in inputs]):
        return columns
    optional = [signal.drops_out for signal in inputs]
    lost = (cycles.quality[:, : len(inputs)] == Quality.LOST.value) & optional
    mean, least, greatest, final = np.where(lost, ABSENT, np.where(np.isinf(columns) & spared, cycles.inputs, columns))
    return mean, least, greatest, final


def _unknown(stamps: Integers, marks: Integers, latest: Integers, starts: Integers) -> Flags:
    """Whether an input was lost or doubtful at any time in each cycle.

    A cycle that brings its very first reading counts from that reading.
    """
    earliest = np.minimum(np.maximum(stamps.searchsorted(starts, "right") - 1, 1), latest)
    troubles = np.concatenate([[0], np.cumsum(marks != Quality.GOOD.value)])
    return np.asarray(troubles[latest + 1] > troubles[earliest])


def _held(signal: Signal, stamps: Integers, numbers: Floats, times: Integers, cycle: int) -> tuple[Floats, ...]:
    """The mean, least, greatest and final value. A lost input keeps its last value, or else the model's default."""
    quantity = signal.quantity
    assert isinstance(quantity, Input)
    usable = ~np.isnan(numbers)
    usable[0] = True
    stamps = stamps[usable]
    levels = np.minimum(np.maximum(signal.conversion.apply(numbers[usable]), quantity.minimum), quantity.maximum)
    final = levels[stamps.searchsorted(times, "right") - 1]

    edges = np.concatenate([[times[0] - cycle], times])
    cuts = np.concatenate([edges, stamps[(stamps > edges[0]) & (stamps < edges[-1])]])
    cuts.sort(kind="stable")
    # A piece of no length would change the order of a sum, and with it the last bit between live and replay.
    cuts = cuts[np.concatenate([[True], cuts[1:] > cuts[:-1]])]
    pieces = levels[stamps.searchsorted(cuts[:-1], "right") - 1]
    starts = cuts.searchsorted(edges[:-1])
    lengths = np.where(np.isnan(pieces), 0, cuts[1:] - cuts[:-1])
    covered = np.add.reduceat(lengths, starts)
    total = np.add.reduceat(np.where(lengths > 0, pieces * lengths, 0), starts)
    least, greatest = np.fmin(np.fmin.reduceat(pieces, starts), final), np.fmax(np.fmax.reduceat(pieces, starts), final)
    # The bounds make the mean of a steady input exact, however many readings repeated it.
    mean = np.minimum(np.maximum(np.where(covered > 0, total / np.maximum(covered, 1), final), least), greatest)
    if quantity.default is None or not np.isnan(final[0]):
        return mean, least, greatest, final
    return tuple(np.where(np.isnan(final), quantity.default, column) for column in (mean, least, greatest, final))


def _counted(channel: Channel, stamps: Integers, numbers: Floats, times: Integers, cycle: int) -> Floats:
    """A total's rate per hour: the steps that it took in each cycle, over the cycle's length.

    Small steps back count too, so that a balance's noise cancels. A step does not count if it is a reset, a tare or a
    refill, or if it spans a loss, during which the model did without the signal.
    """
    amounts = channel.signal.conversion.apply(numbers)
    before, after = np.abs(amounts[:-1]), np.abs(amounts[1:])
    steps = channel.signal.counts * np.diff(amounts)
    real = (steps >= -_MOST_NOISE * before) & (after >= before / 2) & (stamps[1:] - channel.stale_after <= stamps[:-1])
    rows = np.concatenate([[times[0] - cycle], times]).searchsorted(stamps[1:]) - 1
    real &= (rows >= 0) & (rows < len(times))
    return np.asarray(np.bincount(rows[real], steps[real], len(times)) * (HOUR / cycle))


def _new(
    channel: Channel, stamps: Integers, numbers: Floats, marks: Integers, latest: Integers, times: Integers, cycle: int
) -> tuple[Floats, Integers]:
    """The latest good reading of each cycle, and its age."""
    good = np.maximum.accumulate(np.where(marks == Quality.GOOD, np.arange(len(marks)), 0))[latest]
    ages = times - stamps[good]
    if channel.subscribed:
        ages = np.where((good == latest) & (good > 0), ages % channel.signal.sample_interval, ages)
    fresh = ages < cycle
    return np.where(fresh, numbers[good], np.nan), np.where(fresh, ages, 0)


def from_last_usable(readings: Readings, after: int, until: int) -> Readings:
    """From the last usable reading at or before `after`."""
    start, end = (int(index) for index in readings.times.searchsorted([after, until], "right"))
    start = max(start - 1, 0)
    if len(readings.times) and np.isnan(readings.values[start]):
        start = int(np.flatnonzero(np.append(True, ~np.isnan(readings.values[1:start])))[-1])
    return readings[start:end]
