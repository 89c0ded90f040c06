"""A simulated run written as a log and a samples file, and a log played back as a plant."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, islice
from math import nan
from pathlib import Path

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.recording import MOST_CYCLES, Recording
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.logs.writing import TableWriter
from opcua_softsensor.simulation.closed_loop import ClosedLoopPlant
from opcua_softsensor.simulation.plant import Instant, LaboratoryReport, SimulatedPlant
from opcua_softsensor.times import HOUR
from opcua_softsensor.units import conversion

_BLOCK = 2048


def simulate(
    configuration: Configuration,
    design: Design,
    hours: float,
    seed: int,
    log: Path,
    samples: Path | None,
    progress: Callable[[float], None],
) -> tuple[int, int]:
    """Write both files, and return how many rows each has."""
    if hours * HOUR / design.cycle > MOST_CYCLES:
        raise InputError(f"`hours`: that is more than {MOST_CYCLES:,} cycles. Simulate less, or lengthen the cycle.")
    cycles = round(hours * HOUR) // design.cycle
    with configuration.blaming(f"reactors.{design.name}"):
        plant = ClosedLoopPlant(design, seed)
    reports = write_log(plant, cycles, log, progress)
    if samples is not None:
        write_samples(design, reports, samples)
    return cycles + 1, len(reports)


def write_log(
    plant: SimulatedPlant, cycles: int, path: Path, progress: Callable[[float], None]
) -> list[LaboratoryReport]:
    """Returns the laboratory results and events on the way."""
    design, instants = plant.design, islice(plant.run(), cycles + 1)
    signals = [signal for signal in design.signals if signal.constant is None]
    process = plant.scenario.process
    units = {quantity.name: quantity.unit for quantity in (*process.estimates, *process.parameters)}
    reports: list[LaboratoryReport] = []
    with TableWriter(path, elapsed=True) as writer:
        while block := list(islice(instants, _BLOCK)):
            columns = {_header(s): np.array([one.readings.get(s.name, nan) for one in block]) for s in signals}
            for name in block[0].truth:
                columns[f"true_{name} [{units[name]}]"] = np.array([one.truth[name] for one in block])
            writer.write(np.array([one.time for one in block]), columns)
            reports += [report for one in block for report in one.reports]
            progress(block[-1].time / design.cycle / max(cycles, 1))
    return reports


def write_samples(design: Design, reports: Sequence[LaboratoryReport], path: Path) -> None:
    rows = [r.entry.values if isinstance(r.entry, Sample) else {r.entry.event: r.entry.amount} for r in reports]
    columns = {"received [h]": np.array([report.received / HOUR for report in reports])}
    for quantity in (*design.estimator.laboratory, *design.process.events):
        if any(quantity.name in row for row in rows):
            settings = design.settings.lab.get(quantity.name)
            unit = (settings and settings.unit) or quantity.unit
            header = f"{design.lab_column(quantity.name)} [{unit}]"
            values = np.array([row.get(quantity.name, nan) for row in rows])
            columns[header] = conversion(quantity.unit, unit).apply(values)
    with TableWriter(path, elapsed=True) as writer:
        writer.write(np.array([report.taken for report in reports], np.int64), columns)


def _header(signal: Signal) -> str:
    return f"{signal.column} [{signal.unit}]" if not signal.is_scaled else signal.column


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
