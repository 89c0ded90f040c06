"""Between a script's values and the package's own: data frames, paths, times and durations."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, timedelta, tzinfo
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from opcua_softsensor import units
from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.log_settings import FileSettings, LogSettings, find_zone
from opcua_softsensor.configuration.section import validate
from opcua_softsensor.engine.case import Case, case_of, with_optional_inputs
from opcua_softsensor.engine.window import WHOLE, Moment, Window
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.logs.log import Log
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.samples import Samples, read_samples
from opcua_softsensor.logs.wide_table import WideTable
from opcua_softsensor.times import SECOND

FilePath: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Any  # a path, a Polars or pandas data frame, or a list of those
Duration: TypeAlias = str | float | timedelta

_HEADER = re.compile(r"(.*) \[([^][]*)\]")
_FLAGS_FOR_FILES = re.compile(r" in the configuration or with --set \([^()]*\)")
_AS_WRITTEN = FileSettings(decimal=".", delimiter=",", header_line=1, encoding=None, sheet=None)  # a frame's file


class LogFrame(pl.DataFrame):
    """Units stand in the columns' names, so that they survive any filter or join. A bare name finds its column too."""

    notes: tuple[str, ...] = ()

    @property
    def units(self) -> dict[str, str]:
        return {name: unit for name, unit in map(split_header, self.columns) if unit is not None}

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.columns:
            key = next((column for column in self.columns if split_header(column)[0] == key), key)
        return super().__getitem__(key)


def read_log(
    path: FilePath | Sequence[FilePath], *, since: Moment = None, until: Moment = None, **settings: Any
) -> LogFrame:
    """Read a log of any known format, or several merged by time, as a Polars DataFrame.

    Its first column is `time`: dates with their zone, or durations for elapsed time. The others keep their units in
    their names, as in `do [mg/L]`. `settings` are the keys of a configuration's `[logs]` table, such as `zone`.
    `since` and `until` keep a stretch of it: each is a date, or a time such as "12 h" from its start. Its `notes`
    say what was skipped or assumed. A signal that was Bad for more than three rows gets a column such as `do quality`.

    >>> log = ss.read_log("log.csv")
    >>> log.units["do"], log["do"].dtype
    ('mg/L', Float64)
    """
    with as_arguments():
        log = Window(since, until).of_log(log_of(path, validate(LogSettings, settings), "path"))
    table = WideTable(log.series)
    frame = LogFrame({"time": time_column(table.times, log.elapsed, log.zone), **table.columns(table.times)})
    frame.notes = log.notes
    return frame


def split_header(header: str) -> tuple[str, str | None]:
    match = _HEADER.fullmatch(header)
    return (match[1], match[2]) if match else (header, None)


def time_column(times: Integers, elapsed: bool, zone: tzinfo = UTC) -> pl.Series:
    if elapsed:
        return pl.Series("time", times).cast(pl.Duration("ms"))
    # Polars knows zones by name only, so a fixed offset is shown as UTC.
    return pl.Series("time", times).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(getattr(zone, "key", "UTC"))


def load_case(
    configuration: Configuration,
    log: Data,
    samples: Data = None,
    delay: int = 0,
    reactor: str | None = None,
    window: Window = WHOLE,
) -> Case:
    design = configuration.design(reactor)  # a fault of the configuration is the better message, and comes sooner
    read, results = read_run(configuration, design.name, log, samples, window)
    return case_of(configuration, with_optional_inputs(read, design), results, delay, reactor)


def read_run(
    configuration: Configuration, reactor: str, log: Data, samples: Data, window: Window
) -> tuple[Log, Samples | None]:
    settings = configuration.settings.logs
    label = configuration.settings.reactors[reactor].label or reactor  # `commission` has no design yet
    read = log_of(log, settings)
    results = None if samples is None else window.of_samples(_samples_of(samples, settings, read, label), read)
    return window.of_log(read), results


def log_of(data: Data, settings: LogSettings, argument: str = "log") -> Log:
    items = data if isinstance(data, list | tuple) else [data]
    with as_files(items, settings, argument) as (paths, settings, plain):
        log = read_logs(paths, settings)
        labels = {plain(sentence): own for sentence, own in log.labels.items()}
        notes = (*(note for item in items for note in _notes_on(item, settings, argument)), *map(plain, log.notes))
        return replace(log, notes=notes, files=tuple(map(plain, log.files)), labels=labels)


def _notes_on(item: Data, settings: LogSettings, argument: str) -> Iterator[str]:
    """`read_log` knows nothing of the sensor's zone, and local times that it took as UTC would miss the samples."""
    if isinstance(item, LogFrame):
        yield from item.notes
    kinds = item.dtypes if isinstance(item, pl.DataFrame) else []
    is_in_utc = any(isinstance(kind, pl.Datetime) and kind.time_zone == "UTC" for kind in kinds)
    if is_in_utc and settings.zone and find_zone(settings.zone) != UTC:
        yield (
            f"{argument}: its times are in UTC, so logs.zone does not apply to them. "
            f'If they are local, read it with read_log(..., zone="{settings.zone}").'
        )


def _samples_of(data: Data, settings: LogSettings, log: Log, label: str) -> Samples:
    with as_files([data], settings, "samples") as ((path,), settings, plain):
        samples = read_samples(path, settings, log, label)
        labels = {plain(sentence): own for sentence, own in samples.labels.items()}
        return replace(samples, notes=tuple(map(plain, samples.notes)), file=plain(samples.file), labels=labels)


@contextmanager
def as_files(
    items: Sequence[Data], settings: LogSettings, argument: str
) -> Iterator[tuple[list[Path], LogSettings, Any]]:
    """A data frame is written out and read as a file is, so names, units and times follow the same rules in both.

    Gives the paths, the settings to read them with, and a function that takes our own file names out of a message.
    """
    is_path = [isinstance(item, str | os.PathLike) for item in items]
    if all(is_path):
        yield [Path(item) for item in items], settings, str
        return
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(item) if is_path[n] else Path(folder, f"{n}.csv") for n, item in enumerate(items)]
        for item, path, given in zip(items, paths, is_path, strict=True):
            if not given:
                _as_polars(item, argument).write_csv(path)
        settings = settings.model_copy(update={"files": {**settings.files, f"{Path(folder).name}/*": _AS_WRITTEN}})

        def plain(text: str) -> str:
            return re.sub(rf"{re.escape(folder)}.\d+\.csv", argument, text)

        try:
            yield paths, settings, plain
        except InputError as error:
            raise InputError(plain(str(error))) from None


def _as_polars(frame: Any, argument: str) -> pl.DataFrame:
    """With times in a form that no reader can mistake."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        frame = _from_pandas(frame, argument)
    if not isinstance(frame, pl.DataFrame):
        raise InputError(f"`{argument}` must be a path, or a Polars or pandas DataFrame, not {type(frame).__name__}.")
    columns = []
    for column in frame.get_columns():
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            raise InputError(
                f"`{argument}`: the column '{column.name}' holds neither numbers, text nor times. Drop it."
            )
        if column.dtype == pl.Duration:
            column = (column.dt.total_microseconds() / 1e6).alias(f"{split_header(column.name)[0]} [s]")
        elif isinstance(column.dtype, pl.Datetime):
            column = column.dt.to_string("%Y-%m-%dT%H:%M:%S%.3f" + ("%:z" if column.dtype.time_zone else ""))
        elif column.dtype == pl.Boolean:
            column = column.cast(pl.Int8)
        columns.append(column.fill_nan(None) if column.dtype.is_float() else column)
    return pl.DataFrame(columns)


def _from_pandas(frame: Any, argument: str) -> pl.DataFrame:
    """Column by column through NumPy, since Polars' own conversion needs pyarrow."""
    index = frame.index
    if index.name not in frame.columns and (index.name is not None or index.dtype.kind in "mM"):
        frame = frame.rename_axis(index.name or "time").reset_index()
    if frame.columns.has_duplicates:
        raise InputError(f"`{argument}` has two columns of one name. Rename or drop one.")
    columns = {}
    for name, column in frame.items():
        if (zone := getattr(column.dtype, "tz", None)) is not None:
            in_utc = pl.Series(column.dt.tz_convert(None).to_numpy("datetime64[us]")).dt.replace_time_zone("UTC")
            columns[str(name)] = in_utc.dt.convert_time_zone(getattr(zone, "key", None) or getattr(zone, "zone", "UTC"))
        elif column.dtype.kind in "mM":
            columns[str(name)] = pl.Series(column.to_numpy(f"{column.dtype.kind}8[us]"))
        elif column.dtype.kind in "biuf":
            columns[str(name)] = pl.Series(column.to_numpy(float, na_value=np.nan))
        else:
            cells = zip(column, column.isna(), strict=True)
            columns[str(name)] = pl.Series([None if lost else str(cell) for cell, lost in cells], dtype=pl.String)
    return pl.DataFrame(columns)


def milliseconds(argument: str, duration: Duration) -> int:
    with blame(f"`{argument}`"):
        if isinstance(duration, timedelta):
            length = round(duration.total_seconds() * SECOND)
        elif isinstance(duration, str | int | float) and not isinstance(duration, bool):
            length = units.milliseconds(duration)
        else:
            length = -1
        if length < 0:
            raise InputError('must be a duration that is not negative, such as "2 h".')
    return length


def callback_of(progress: object) -> Callable[[str, float], None]:
    if progress is not None and not callable(progress):
        raise InputError("`progress` must be a function that takes a stage's name and the share of it that is done.")
    return progress or (lambda stage, share: None)


def path_of(argument: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`{argument}` must be a path, not {type(path).__name__}.")
    return Path(path)


def numbers_of(argument: str, given: object) -> dict[str, float]:
    if isinstance(given, Mapping):
        with suppress(TypeError, ValueError):
            return {str(name): float(value) for name, value in given.items()}
    raise InputError(f"`{argument}` must be a dictionary of names and numbers.")


def whole_number(argument: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"`{argument}` must be a whole number, at least {least}.")
    return int(value)


@contextmanager
def as_arguments() -> Iterator[None]:
    """The readers of files name the commands' flags in their remedies, which a script does not have."""
    try:
        yield
    except InputError as error:
        if "--" not in str(error):
            raise
        text = _FLAGS_FOR_FILES.sub(" in the configuration, or give it to read_log", str(error))
        raise InputError(text.replace(" Try values of it with --set.", "")) from None


def as_toml(value: object, key: str) -> Any:
    """A copy, in the types that a file can hold."""
    if isinstance(value, Mapping):
        return {str(name): as_toml(one, f"{key}.{name}") for name, one in value.items() if one is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [as_toml(one, key) for one in value]
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if not isinstance(value, bool | int | float | str):
        raise InputError(f"{key}: must be a number, text, a list or a dictionary, not {type(value).__name__}.")
    return value
