"""A log that `softsensor export` wrote.

Its rows are cycles and not readings: an input's value is its mean over the cycle that ends at the row, and the column
with a signal's bare name may be an estimate. Its last columns hold the rest of what the model got, so that a replay
gives the live run's numbers.
"""

from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Cycles, Quality, Readings
from opcua_softsensor.logs.log import Log
from opcua_softsensor.modelling.quantities import Input

# For each field of Cycles that is exported, the header of a signal's column.
SIGNAL, QUALITY = "{}_signal", "{}_signal_quality"
DETAILS = {
    "inputs": "{}_signal_mean",  # these four in the model's unit
    "least_inputs": "{}_signal_least",
    "greatest_inputs": "{}_signal_greatest",
    "final_inputs": "{}_signal_final",
    "readings": "{}_signal_reading",
    "ages": "{}_signal_age_ms",
}


@dataclass(frozen=True)
class Exported:
    log: Log
    times: Integers

    @classmethod
    def of(cls, log: Log) -> "Exported | None":
        names = {series.name for series in log.series}
        is_export = {"health", "batch"} <= names and any(name.endswith(SIGNAL.format("")) for name in names)
        return cls(log, log.find("batch").times) if is_export else None

    def has(self, signal: Signal) -> bool:
        return signal.constant is None and self.log.has(SIGNAL.format(signal.name))

    def readings(self, signal: Signal) -> Readings:
        """As near as readings come. They serve a playback, and a replay with another cycle."""
        values = self._column(SIGNAL, signal, signal.unit)
        quality = np.where(np.isnan(values), Quality.LOST.value, np.nan_to_num(self._column(QUALITY, signal)))
        times = self.times
        if isinstance(signal.quantity, Input) and not signal.counts and self._is_detailed(signal):
            times = np.concatenate([times[:1] - 1, times[:-1]])
        return Readings(times, np.where(quality == Quality.LOST, np.nan, values), quality.astype(np.int64))

    def restore(self, design: Design, cycles: Cycles) -> Cycles:
        """Those of the cycles that the live run had too become just what they were."""
        if len(self.times) > 1 and np.diff(self.times[:1000]).min() != design.cycle:
            return cycles
        rows = np.minimum(self.times.searchsorted(cycles.times), len(self.times) - 1)
        found = np.flatnonzero(self.times[rows] == cycles.times)
        own, count = replace(self, times=cycles.times[found]), len(design.inputs)
        for index, signal in enumerate(design.signals):
            if not (self.has(signal) and self._is_detailed(signal)):
                continue
            readings = own.readings(signal)
            cycles.values[found, index], cycles.quality[found, index] = readings.values, readings.quality
            if index >= count:
                cycles.readings[found, index - count] = own._column(DETAILS["readings"], signal, signal.unit)
                cycles.ages[found, index - count] = np.nan_to_num(own._column(DETAILS["ages"], signal))
                continue
            unit = signal.quantity.unit
            cycles.inputs[found, index] = own._column(DETAILS["inputs"], signal, unit)
            cycles.final_inputs[found, index] = final = own._column(DETAILS["final_inputs"], signal, unit)
            # An input that was lost could have been anything, and one that has had no value yet is still NaN.
            for field, unknown in (("least_inputs", -np.inf), ("greatest_inputs", np.inf)):
                bound = own._column(DETAILS[field], signal, unit)
                getattr(cycles, field)[found, index] = np.where(np.isnan(bound) & ~np.isnan(final), unknown, bound)
        return cycles

    def remarks(self) -> list[str]:
        batches = np.unique(self.log.find("batch").values)
        several = f"the export has {len(batches)} batches, which are run as one. Export each with --since and --until."
        return [several] * (len(batches) > 1)

    def _is_detailed(self, signal: Signal) -> bool:
        """An earlier release wrote each input's last value, and no details."""
        field = "final_inputs" if isinstance(signal.quantity, Input) else "readings"
        return self.log.has(DETAILS[field].format(signal.name))

    def _column(self, header: str, signal: Signal, unit: str | None = None) -> Floats:
        """NaN where a cell is empty."""
        column, name = np.full(len(self.times), np.nan), header.format(signal.name)
        if self.log.has(name) and len((series := self.log.find(name)).times):
            rows = np.minimum(series.times.searchsorted(self.times), len(series.times) - 1)
            values = series.values[rows]
            if unit is not None and series.unit not in (None, unit):
                values = units.conversion(series.unit or unit, unit).apply(values)
            column = np.where(series.times[rows] == self.times, values, np.nan)
        return column
