"""A log as a reactor's readings."""

from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.column_units import reconcile
from opcua_softsensor.engine.cycles import Cycles, Quality, Readings
from opcua_softsensor.engine.exported import Exported
from opcua_softsensor.engine.framing import Channel, channel_of, cycles_between
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.logs.labels import own_log, own_series
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.modelling.quantities import Input
from opcua_softsensor.times import DAY, cycle_end, spell_duration

MOST_CYCLES = 100_000_000

_LONGEST_GAP = 5 * 365 * DAY


@dataclass(frozen=True)
class Recording:
    """`design` is the one given, except that a signal with no configured unit has its column's where it must."""

    design: Design
    log: Log
    channels: tuple[Channel, ...]
    readings: tuple[Readings, ...]
    start: int
    last_cycle: int
    remarks: tuple[str, ...]
    exported: Exported | None = None

    @property
    def first_cycle(self) -> int:
        return cycle_end(self.start, self.design.cycle)

    def cycles(self, after: int | None = None, until: int | None = None) -> Cycles:
        """Those that end after `after` and by `until`; by default, all."""
        cycle = self.design.cycle
        after = self.first_cycle - cycle if after is None else after
        cycles = cycles_between(self.channels, self.readings, cycle, after, self.last_cycle if until is None else until)
        return cycles if self.exported is None else self.exported.restore(self.design, cycles)

    def extended(self, time: int) -> "Recording":
        return replace(self, last_cycle=max(self.last_cycle, cycle_end(time, self.design.cycle)))


def record(design: Design, log: Log) -> Recording:
    log = own_log(log, design.label)
    signals, channels, readings, remarks = [], [], [], list(log.notes)
    exported = Exported.of(log)
    for signal in design.signals:
        own, losses = Readings.none(), np.empty(0, np.int64)
        if exported is not None and exported.has(signal):
            with blame(f"signals.{signal.name}"):
                own = exported.readings(signal)
        elif signal.constant is None:
            with blame(f"signals.{signal.name}"):
                series = own_series(log, signal.column, design.name)
                signal, own, remark = _read(signal, series, log)
            remarks += remark
            losses = series.losses - _lead(signal, series)
        signals.append(signal)
        channels.append(channel_of(design, signal, own.times))
        readings.append(_with_losses(own, losses))
    remarks += _unlisted(design, log) if exported is None else exported.remarks()
    used = [own.times for own in readings if len(own.times)]
    start = min((int(times[0]) for times in used), default=None)
    start, end = (log.start, log.end) if start is None else (start, max(int(times[-1]) for times in used))
    if exported is not None:
        start, end = log.start, log.end
    if (end - start) // design.cycle > MOST_CYCLES:
        raise InputError(
            f"the log runs from {log.spell(start)} to {log.spell(end)}, which is more than {MOST_CYCLES:,} cycles of "
            f"{spell_duration(design.cycle)}. Look for a wrong time in it, or lengthen the cycle."
        )
    if end - start > _LONGEST_GAP:
        _refuse_long_gap(np.unique(np.concatenate(used or [own.times for own in log.series])), log)
    count = len(design.inputs)
    design = replace(design, inputs=tuple(signals[:count])).with_probes(tuple(signals[count:]))
    last = cycle_end(end, design.cycle)
    return Recording(design, log, tuple(channels), tuple(readings), start, last, tuple(remarks), exported)


def _refuse_long_gap(times: Integers, log: Log) -> None:
    """A whole file from an unset clock would cost years of empty cycles."""
    row = int(np.diff(times).argmax())
    if (gap := int(times[row + 1] - times[row])) > _LONGEST_GAP:
        raise InputError(
            f"the log has a gap of {gap / (365.25 * DAY):.0f} years, from {log.spell(int(times[row]))} to "
            f"{log.spell(int(times[row + 1]))}. If a clock was not set, leave its file out or give it a clock_offset."
        )


def _unlisted(design: Design, log: Log) -> list[str]:
    """An input that takes its default, though the log has it, would make every estimate wrong without a word."""
    return [
        f"the column '{signal.name}' is not used"
        + ("" if signal.drops_out else f", and the model's default of {signal.constant:g} {signal.unit} is")
        + f". To use it, add the table [reactors.{design.name}.signals.{signal.name}]."
        for signal in design.inputs
        if not signal.listed and log.has(signal.name)
    ]


def _read(signal: Signal, series: Series, log: Log) -> tuple[Signal, Readings, list[str]]:
    signal, conversion, remarks = reconcile(signal, series)
    values = conversion.apply(signal.from_raw(series.values))
    possible = signal.plausible(values)
    if not possible.any() and (len(values) or (isinstance(signal.quantity, Input) and not signal.drops_out)):
        what = f"only impossible values in {signal.unit}, such as {values[0]:g}" if len(values) else "no value"
        raise InputError(f"the column '{series.name}' has {what}. Check the column and its unit.")
    if not len(values):
        remarks.append(f"the column '{series.name}' has no value, so {signal.name} counts as lost.")
    if not possible.all():
        wrong = np.flatnonzero(~possible)
        remarks.append(
            f"{len(wrong)} impossible value(s) of '{series.name}' count as lost. "
            f"The first is {values[wrong[0]]:g} {signal.unit} at {log.spell(int(series.times[wrong[0]]))}."
        )
    quality = np.where(possible, Quality.GOOD.value, Quality.LOST.value)
    return signal, Readings(series.times - _lead(signal, series), np.where(possible, values, np.nan), quality), remarks


def _lead(signal: Signal, series: Series) -> int:
    """An input holds from its time onwards, so a mean belongs at the start of its period, and not in the middle."""
    return series.averaged_over // 2 if isinstance(signal.quantity, Input) else 0


def _with_losses(readings: Readings, losses: Integers) -> Readings:
    """A lost reading wherever the log turns Bad, as the plant would have sent one."""
    rows = readings.times.searchsorted(losses, "right")
    rows, losses = rows[rows > 0], losses[rows > 0]  # before its first value, a signal is lost anyway
    if not len(rows):
        return readings
    values, quality = np.insert(readings.values, rows, np.nan), np.insert(readings.quality, rows, Quality.LOST.value)
    return Readings(np.insert(readings.times, rows, losses), values, quality)
