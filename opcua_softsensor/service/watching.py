"""Entering results and events from a samples file, or a folder of them, as a LIMS or a shared workbook writes it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

import numpy as np
from dateutil.tz import tzlocal

from opcua_softsensor import times
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.engine.case import notes_of
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.engine.recording import Recording
from opcua_softsensor.engine.schedule import Note, RefusalError
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.live.batch import Batch
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.reconciling import FILE_USER, Edit, edits
from opcua_softsensor.live.store import storable
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.logs.samples import read_samples
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import MINUTE

_CONCERN = "samples file"
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_HARMLESS = ("columns not used", "it has no result")  # a row may be waiting for its result
# All in seconds.
POLL = 2.0  # a file is read once it has been the same at two looks
UNFINISHED = 30.0  # a last line with no end may be half of a number, unless the file has rested for so long
PATIENCE = 60.0  # until a file that cannot be read shows in Health

_log = logging.getLogger(__name__)


@asynccontextmanager
async def watching(configuration: Configuration, reactor: Reactor) -> AsyncIterator[None]:
    place, logs = reactor.design.settings.samples, configuration.settings.logs
    async with background(*([_Watcher(reactor, configuration.path.parent / place, logs).run()] if place else [])):
        yield


@dataclass
class _File:
    stamp: tuple[int, int]  # when it was changed, and its size
    since: float  # it has been so
    is_read: bool = False
    rows: Sequence[Note] = ()
    trouble: str = ""


class _Watcher:
    def __init__(self, reactor: Reactor, place: Path, settings: LogSettings) -> None:
        self._reactor, self._place, self._settings = reactor, place, settings
        self._files: dict[Path, _File] = {}
        self._batch: Batch | None = None
        self._said: set[str] = set()
        self._owed = False  # the files have rows that the journal may lack
        self._sound = time.monotonic()  # when there was last no trouble

    async def run(self) -> None:
        while True:
            batch, now = self._reactor.batch, self._reactor.now()
            if batch is not None and now is not None:
                try:
                    await self._look(batch, now)
                    trouble = next((file.trouble for file in self._files.values() if file.trouble), "")
                except (OSError, ServiceError) as error:
                    trouble = f"{self._place}: {getattr(error, 'strerror', None) or error}"
                self._sound = self._sound if trouble else time.monotonic()
                status = Status(Health.MAINTENANCE_REQUIRED, f"results are not being read from {trouble}")
                is_lasting = trouble and time.monotonic() - self._sound >= PATIENCE
                await self._reactor.set_concern(_CONCERN, status if is_lasting else None)
            await asyncio.sleep(POLL)

    async def _look(self, batch: Batch, now: int) -> None:
        if batch is not self._batch:
            self._batch, self._files = batch, {}
        stamps = await asyncio.to_thread(_stamps, self._place)  # a share that is down can take long to say so
        before, self._files = self._files, {}
        for path, stamp in stamps.items():
            if (file := before.get(path)) is None or file.stamp != stamp:
                file = _File(stamp, time.monotonic(), rows=file.rows if file else ())
            elif not file.is_read:
                await self._read(path, file, batch.start, now)
            self._files[path] = file
        if self._owed:
            await self._reconcile(batch, now)

    async def _read(self, path: Path, file: _File, start: int, now: int) -> None:
        has_rested = time.monotonic() - file.since >= UNFINISHED
        try:
            rows, remarks, is_whole = await asyncio.to_thread(
                _rows_of, path, self._settings, self._reactor.design, start, now, has_rested
            )
            if (await asyncio.to_thread(_stamps, path))[path] != file.stamp:
                return
        except Exception as error:  # locked, half written or wrong; none of that may stop the service
            trouble = str(error) if str(path) in str(error) else f"{path}: {error}"
            if trouble != file.trouble:
                _log.warning(
                    "%s: %s", self._reactor.name, trouble, exc_info=not isinstance(error, InputError | OSError)
                )
            file.trouble = trouble
            return
        file.rows, file.is_read, file.trouble, self._owed = rows, is_whole, "", True
        self._say(now, [remark.replace(str(path), path.name) for remark in remarks])

    async def _reconcile(self, batch: Batch, now: int) -> None:
        oldest = max(batch.earliest, now - self._reactor.design.settings.horizon)
        files = [file.rows for file in sorted(self._files.values(), key=lambda file: file.stamp)]
        records = await self._reactor.store.records(oldest, now)
        unread = {_user_of(path) for path, file in self._files.items() if not (file.is_read or file.rows)}
        for edit in edits([[row for row in rows if oldest <= row.taken <= now] for rows in files], records):
            if any(note.user in unread for note in edit.replaced):
                continue  # or after a restart, an older file would undo the corrections of one that is locked
            try:
                await self._apply(edit)
            except RefusalError as error:
                self._say(now, [f"{(*edit.entered, *edit.replaced)[0].user}: a row was refused: {error}"])
        self._owed = any(row.taken > now for rows in files for row in rows)

    async def _apply(self, edit: Edit) -> None:
        """The new ones first: if the service stops in between, the next look still finds the old ones to withdraw."""
        for row in edit.entered:
            assert isinstance(row.entry, Sample | Jump)
            await self._reactor.enter(row.entry, row.taken, row.user)
        for note in edit.replaced:
            kind = Sample if isinstance(note.entry, Sample) else Jump
            await self._reactor.withdraw(note.number, kind, (*edit.entered, note)[0].user)

    def _say(self, now: int, remarks: Sequence[str]) -> None:
        if new := [remark for remark in remarks if remark not in self._said]:
            self._said.update(new)
            self._reactor.announce(now, " ".join(new))


def try_files(configuration: Configuration, design: Design) -> Iterator[tuple[Path, int | Exception, list[str]]]:
    """For `check`: each watched file's number of entries within the horizon, or why it cannot be read; and remarks."""
    place = configuration.path.parent / (design.settings.samples or "")
    start = (now := times.now()) - design.settings.horizon
    try:
        paths = sorted(_stamps(place))
    except OSError as error:
        yield place, error, []
        return
    if not paths:
        yield place, 0, []
    for path in paths:
        try:
            rows, remarks, _ = _rows_of(path, configuration.settings.logs, design, start, now, has_rested=True)
            yield path, len(rows), remarks
        except (InputError, OSError) as error:
            yield path, error, []


def _user_of(path: Path) -> str:
    return FILE_USER + storable(path.name)


def _stamps(place: Path) -> dict[Path, tuple[int, int]]:
    """Without the lock files and temporary files of office programs."""
    paths = [place]
    if place.is_dir():
        paths = [one for one in place.iterdir() if one.suffix.lower() in _SUFFIXES and one.name[0] not in "~."]
    return {path: ((stat := path.stat()).st_mtime_ns, stat.st_size) for path in paths}


def _rows_of(
    path: Path, settings: LogSettings, design: Design, start: int, now: int, has_rested: bool
) -> tuple[list[Note], list[str], bool]:
    """The rows of this batch, what there is to say of the others, and whether the file was read to its end."""
    # The batch stands in for a log. Times with no zone are those of the people who type them, and so this computer's.
    span = Series("batch", None, np.array([start, max(now, start + 1)]), np.zeros(2))
    log = Log((span,), False, tzlocal() if time.timezone or time.daylight else UTC, assumes_utc=False)
    content = b"" if path.suffix.lower() in _SUFFIXES[3:] else path.read_bytes()
    samples = read_samples(path, settings, log, design.label, is_live=True)
    rows = samples.rows
    is_whole = has_rested or content.rstrip(b"\0")[-1:] in b"\r\n"
    if not is_whole:
        rows = tuple(row for row in rows if row.line < len(content.splitlines()))
    rows = tuple(row for row in rows if row.taken > start)
    notes, remarks = notes_of(replace(samples, rows=rows), Recording(design, log, (), (), start, now, ()), 0)
    remarks = [remark for remark in remarks if not any(words in remark for words in _HARMLESS)]
    late = (row for row in rows if row.taken > now + 5 * MINUTE)
    remarks += [f"{path}, line {row.line}: its time, {log.spell(row.taken)}, is still to come." for row in late]
    return [replace(note, user=_user_of(path)) for note in notes], remarks * is_whole, is_whole
