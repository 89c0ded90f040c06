"""Signals side by side, with a row for each time: what `inspect` writes and `read_log` returns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.logs.cells.headers import read_heading
from opcua_softsensor.logs.log import Series
from opcua_softsensor.logs.writing import quality_header

_BRIEF = 3  # usual steps, for which any reading of a log lasts


class WideTable:
    """A signal that was Bad for more than a moment gets a quality column, or a replay would hold its last value."""

    def __init__(self, series: Sequence[Series]) -> None:
        times = all_times(series)
        step = float(np.median(np.diff(times))) if len(times) > 1 else 0
        self._series = [replace(own, losses=_lasting(own, times, _BRIEF * step)) for own in series]
        losses = [own.losses for own in self._series if len(own.losses)]
        self.times = np.union1d(times, np.concatenate(losses)) if losses else times

    def columns(self, times: Integers) -> dict[str, pl.Series]:
        """For a run of its times."""
        values, qualities = {}, {}
        for own in self._series:
            header, numbers = header_of(own), _at(own, times)
            values[header] = pl.Series(numbers, nan_to_null=True)
            if len(own.losses):
                words = np.where(np.isin(times, own.losses), "Bad", np.where(np.isnan(numbers), "", "Good"))
                qualities[quality_header(header)] = pl.Series(words).replace("", None)
        return values | qualities


def all_times(series: Sequence[Series]) -> Integers:
    return np.unique(np.concatenate(list({id(own.times): own.times for own in series}.values())))


def header_of(series: Series) -> str:
    says_its_unit = series.name.endswith("]") and read_heading(series.name).unit == series.unit
    return f"{series.name} [{series.unit}]" if series.unit and not says_its_unit else series.name


def _lasting(series: Series, times: Integers, longer_than: float) -> Integers:
    if not len(series.losses):
        return series.losses
    ends = np.append(series.times, times[-1:])[series.times.searchsorted(series.losses, "right")]
    return series.losses[ends - series.losses > longer_than]


def _at(series: Series, times: Integers) -> Floats:
    values = np.full(len(times), np.nan)
    if len(times):
        start, stop = np.searchsorted(series.times, [times[0], times[-1] + 1])
        values[np.searchsorted(times, series.times[start:stop])] = series.values[start:stop]
    return values
