"""The one reader of logs."""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.log import Log
from opcua_softsensor.logs.merging import merge
from opcua_softsensor.logs.recording import Recording, read_recording
from opcua_softsensor.logs.source import AmbiguousError, Hints
from opcua_softsensor.logs.table import MICROSECONDS


def read_logs(paths: Sequence[Path], settings: LogSettings) -> Log:
    """Read files of any known format and merge them by time."""
    if not paths:
        raise InputError("no log file was given.")
    return to_log(_read_all(paths, settings))


def to_log(recordings: Sequence[Recording]) -> Log:
    odd = next((other for other in recordings if other.elapsed != recordings[0].elapsed), None)
    if odd:
        elapsed, dated = (odd, recordings[0]) if odd.elapsed else (recordings[0], odd)
        raise InputError(
            f"{elapsed.source.path} has elapsed time and {dated.source.path} has dates, so they cannot be merged. "
            "Give both the same kind of time."
        )
    series, notes = merge(recordings)
    hints = _hints(recordings)
    return Log(
        tuple(series),
        recordings[0].elapsed,
        _zone(recordings),
        (*(note for recording in recordings for note in recording.notes), *_zone_notes(recordings), *notes),
        tuple(str(recording.source.path) for recording in recordings),
        hints.date_order,
        hints.time_unit,
        all(recording.source.assumes_utc for recording in recordings),
        {sentence: own for recording in recordings for sentence, own in recording.source.labels.items()},
    )


def _read_all(paths: Sequence[Path], settings: LogSettings) -> list[Recording]:
    """A file that is ambiguous alone is read again with what the others showed."""
    read: dict[int, Recording] = {}
    for index, path in enumerate(paths):
        try:
            read[index] = read_recording(path, settings, Hints())
        except AmbiguousError:
            if len(paths) == 1:
                raise
    hints = _hints(list(read.values()))
    return [read.get(index) or read_recording(path, settings, hints) for index, path in enumerate(paths)]


def _hints(recordings: Sequence[Recording]) -> Hints:
    orders = {recording.source.date_order for recording in recordings} - {None}
    time_units = {recording.source.time_unit for recording in recordings} - {None}
    dated = [block.times for recording in recordings for block in recording.blocks if not block.elapsed]
    edges = [int(edge) // MICROSECONDS for times in dated for edge in (times.min(), times.max())]
    return Hints(
        date_order=orders.pop() if len(orders) == 1 else None,
        time_unit=time_units.pop() if len(time_units) == 1 else None,
        span=(min(edges), max(edges)) if edges else None,
    )


def _zone(recordings: Sequence[Recording]) -> tzinfo:
    named = [recording.source.zone for recording in recordings if recording.source.zone]
    configured = [recording.source.configured_zone for recording in recordings if recording.source.configured_zone]
    return next(iter(configured + named), UTC)


def _zone_notes(recordings: Sequence[Recording]) -> list[str]:
    """Files on one wall clock agree whatever its zone, but not with a file that knows its own."""
    unstated = [recording for recording in recordings if recording.source.assumes_utc]
    if len(unstated) == len(recordings):
        return []
    return [
        f"{recording.source.path}: its times name no zone, unlike those of the other files, and are taken as UTC. "
        "If they are local, set logs.zone."
        for recording in unstated
    ]
