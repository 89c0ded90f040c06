"""The one thread that writes. Whatever has gathered goes to the disk in one transaction."""

import logging
import sqlite3
import threading
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.journal.database import explain
from opcua_softsensor.live.store import NotStoredError, storable

Statement: TypeAlias = tuple[str, Sequence[object]]
CycleRow: TypeAlias = tuple[int, int, int, bytes, int]

LARGEST_BACKLOG = 128 * 2**20  # bytes kept in memory while the disk refuses them
LONGEST_WRITE = 30  # seconds; a disk that hangs reports no error

_PAUSE = 0.5  # seconds for which work that nobody waits for may gather
_OVERHEAD = 300  # bytes of Python objects around a row or a statement
_ROWS_PER_INSERT = 128  # each call gives up the interpreter's lock, and must win it back from the event loop
_UPSERT = (
    "INSERT INTO cycles VALUES {} ON CONFLICT (batch, time) "
    "DO UPDATE SET layout = excluded.layout, numbers = excluded.numbers, crc = excluded.crc"
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Job:
    statements: Sequence[Statement]
    rows: Sequence[CycleRow]
    size: int
    answer: Future[None] | None


class Writer:
    """Work is written in the order in which it came."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._failure = ""
        self._writing_since: float | None = None
        self._connection = connection
        self._path = path
        self._jobs: list[_Job] = []
        self._newest: dict[Hashable, Sequence[Statement]] = {}  # by topic; they wait apart while memory is full
        self._size = 0
        self._guard = threading.RLock()
        self._urgent = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._thread.start()

    @property
    def idle(self) -> bool:
        return not (self._size or self._newest)

    @property
    def stall(self) -> str:
        since = self._writing_since
        if since is None or time.monotonic() - since <= LONGEST_WRITE:
            return ""
        return f"the disk of the journal {self._path} has not answered for over {LONGEST_WRITE} s. Check that disk"

    @property
    def trouble(self) -> str:
        """Why writing is failing, or empty."""
        return self.stall or self._failure

    @property
    def overflowing(self) -> bool:
        return bool(self.trouble) and self._size > LARGEST_BACKLOG

    def post(self, statements: Sequence[Statement], rows: Sequence[CycleRow] = ()) -> None:
        """Written within a second or, if the disk refuses, as soon as it no longer does."""
        self._add(statements, rows, None)

    def post_newest(self, topic: Hashable, statements: Sequence[Statement]) -> None:
        """As `post`, for what may come without end. While `overflowing`, it replaces the last of its topic."""
        with self._guard:
            if self.overflowing:
                self._newest[topic] = statements
            else:
                self.post([*self._newest.pop(topic, ()), *statements])

    def commit(self, statements: Sequence[Statement]) -> Future[None]:
        """Done when these, and all before them, are on the disk. If it fails, these are never written."""
        if stall := self.stall:
            raise NotStoredError(f"{stall}.")
        answer: Future[None] = Future()
        answer.set_running_or_notify_cancel()
        self._add(statements, (), answer)
        self._urgent.set()
        return answer

    def take_back(self, answer: Future[None]) -> bool:
        """Whether that commit was still waiting its turn. It is then never written, nor answered."""
        with self._guard:
            for index, job in enumerate(self._jobs):
                if job.answer is answer:
                    self._size -= self._jobs.pop(index).size
                    return True
        return False

    def close(self) -> None:
        with self._guard:
            self._queue_newest()
            self._closing = True
        self._urgent.set()
        self._thread.join()
        self._connection.close()
        if self._jobs:
            _log.error("the newest results are lost, because %s", self.trouble)

    def _queue_newest(self) -> None:
        for topic in list(self._newest):
            self.post(self._newest.pop(topic))

    def _add(self, statements: Sequence[Statement], rows: Sequence[CycleRow], answer: Future[None] | None) -> None:
        blobs = (value for _, values in statements for value in values if isinstance(value, bytes))
        size = _OVERHEAD * (1 + len(statements) + len(rows)) + sum(map(len, chain(blobs, (row[3] for row in rows))))
        with self._guard:
            if self._closing:
                raise ServiceError("the service is stopping.")
            self._jobs.append(_Job(statements, rows, size, answer))
            self._size += size

    def _work(self) -> None:
        closing = False
        while not closing:
            self._urgent.wait(_PAUSE)
            self._urgent.clear()
            with self._guard:
                if not (self._failure or self._closing):
                    self._queue_newest()
                jobs, self._jobs, closing = self._jobs, [], self._closing
            if jobs:
                self._attempt(jobs)

    def _attempt(self, jobs: list[_Job]) -> None:
        self._writing_since = time.monotonic()
        failure = self._write(jobs)
        self._writing_since = None
        kept = [job for job in jobs if job.answer is None] if failure else []
        if failure and not self._failure:
            _log.error("%s. Until then, writes from clients are refused", failure)
        if failure:
            self._failure = failure
        elif self._failure and any(job.statements or job.rows for job in jobs):
            _log.info("the journal %s is being written again", self._path)
            self._failure = ""
        with self._guard:
            self._jobs[:0] = kept
            self._size -= sum(job.size for job in jobs) - sum(job.size for job in kept)
        for job in jobs:
            if job.answer is not None and failure:
                job.answer.set_exception(NotStoredError(f"{failure}."))
            elif job.answer is not None:
                job.answer.set_result(None)

    def _write(self, jobs: list[_Job]) -> str:
        """Why it failed, if it did."""
        connection, rows = self._connection, [row for job in jobs for row in job.rows]
        try:
            connection.execute("BEGIN IMMEDIATE")
            for job in jobs:
                for query, values in job.statements:
                    connection.execute(query, [storable(one) if isinstance(one, str) else one for one in values])
            done = 0
            while left := len(rows) - done:
                # Powers of two only: SQLite keeps a prepared statement for each length, 8 MB if all of them occur.
                some = rows[done : done + min(_ROWS_PER_INSERT, 2 ** (left.bit_length() - 1))]
                done += len(some)
                connection.execute(_UPSERT.format(",".join(["(?,?,?,?,?)"] * len(some))), list(chain(*some)))
            connection.execute("COMMIT")
        except Exception as error:  # were this thread to die, every later write would hang
            with suppress(sqlite3.Error):
                connection.rollback()
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)")  # the log's own space can then be used again
            return explain(self._path, error)
        return ""
