"""The one reader of logs."""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import MICROSECONDS
from opcua_softsensor.logs.log import Log
from opcua_softsensor.logs.log_file import LogFile, read_log_file
from opcua_softsensor.logs.merging import merge
from opcua_softsensor.logs.source import AmbiguousError, Hints


def read_logs(paths: Sequence[Path], settings: LogSettings) -> Log:
    """Read files of any known format and merge them by time."""
    if not paths:
        raise InputError("no log file was given.")
    return to_log(_read_all(paths, settings))


def to_log(files: Sequence[LogFile]) -> Log:
    odd = next((other for other in files if other.elapsed != files[0].elapsed), None)
    if odd:
        elapsed, dated = (odd, files[0]) if odd.elapsed else (files[0], odd)
        raise InputError(
            f"{elapsed.source.path} has elapsed time and {dated.source.path} has dates, so they cannot be merged. "
            "Give both the same kind of time."
        )
    series, notes = merge(files)
    hints = _hints(files)
    return Log(
        tuple(series),
        files[0].elapsed,
        _zone(files),
        (*(note for file in files for note in file.notes), *_zone_notes(files), *notes),
        tuple(str(file.source.path) for file in files),
        hints.date_order,
        hints.time_unit,
        all(file.source.assumes_utc for file in files),
        {sentence: own for file in files for sentence, own in file.source.labels.items()},
    )


def _read_all(paths: Sequence[Path], settings: LogSettings) -> list[LogFile]:
    """A file that is ambiguous alone is read again with what the others showed."""
    read: dict[int, LogFile] = {}
    for index, path in enumerate(paths):
        try:
            read[index] = read_log_file(path, settings, Hints())
        except AmbiguousError:
            if len(paths) == 1:
                raise
    hints = _hints(list(read.values()))
    return [read.get(index) or read_log_file(path, settings, hints) for index, path in enumerate(paths)]


def _hints(files: Sequence[LogFile]) -> Hints:
    orders = {file.source.date_order for file in files} - {None}
    time_units = {file.source.time_unit for file in files} - {None}
    dated = [block.times for file in files for block in file.blocks if not block.elapsed]
    edges = [int(edge) // MICROSECONDS for times in dated for edge in (times.min(), times.max())]
    return Hints(
        date_order=orders.pop() if len(orders) == 1 else None,
        time_unit=time_units.pop() if len(time_units) == 1 else None,
        span=(min(edges), max(edges)) if edges else None,
    )


def _zone(files: Sequence[LogFile]) -> tzinfo:
    named = [file.source.zone for file in files if file.source.zone]
    configured = [file.source.configured_zone for file in files if file.source.configured_zone]
    return next(iter(configured + named), UTC)


def _zone_notes(files: Sequence[LogFile]) -> list[str]:
    """Files on one wall clock agree whatever its zone, but not with a file that knows its own."""
    unstated = [file for file in files if file.source.assumes_utc]
    if len(unstated) == len(files):
        return []
    return [
        f"{file.source.path}: its times name no zone, unlike those of the other files, and are taken as UTC. "
        "If they are local, set logs.zone."
        for file in unstated
    ]
