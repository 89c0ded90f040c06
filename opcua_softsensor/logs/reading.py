"""The one reader of logs."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from opcua_softsensor import units
from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.log import Log, Series


def split(header: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.*?)\s*\[(.*)\]", header)
    return (match[1], match[2]) if match else (header, None)


def times_of(column: pl.Series) -> Integers:
    if column.dtype.is_numeric():
        hours = column.cast(pl.Float64).to_numpy()
        return np.rint(hours * units.conversion(split(column.name)[1] or "h", "ms").factor).astype(np.int64)
    return column.str.to_datetime(time_unit="ms", time_zone="UTC").cast(pl.Int64).to_numpy()


def read_logs(paths: Sequence[Path], settings: LogSettings) -> Log:
    """Read files of any known format and merge them by time."""
    found: dict[str, Series] = {}
    for path in paths:
        time, *columns = pl.read_csv(path, infer_schema_length=None).get_columns()
        for column in columns:
            (name, unit), times, values = split(column.name), times_of(time), column.cast(pl.Float64).to_numpy()
            times, values = times[np.isfinite(values)], values[np.isfinite(values)]
            if name in found:
                times, values = np.r_[found[name].times, times], np.r_[found[name].values, values]
            times, first = np.unique(times, return_index=True)
            found[name] = Series(name, unit, times, values[first])
    return Log(tuple(found.values()), time.dtype.is_numeric(), files=tuple(map(str, paths)))
