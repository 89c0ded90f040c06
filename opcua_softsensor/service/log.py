"""The service's log, on standard error and in a file."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path
from queue import SimpleQueue
from typing import TextIO

LARGEST_FILE = 10**7  # bytes; the file before it is kept too

_SECONDS = 600
_LINES_ALIKE = 20  # in each such period
_KINDS = 1000
_MOST_WAITING = 5000  # lines
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.]*(?:e[-+]?\d+)?")  # but not the 1 of PBR1


@dataclass
class _Tally:
    since: float
    count: int = 0


class Repeats(logging.Filter):
    """Limits lines that differ only in their numbers: a PLC repeats a refused write on every scan, for months."""

    def __init__(self) -> None:
        super().__init__()
        self._tallies: dict[str, _Tally] = {}
        self._guard = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        kind = _NUMBER.sub("#", message)
        with self._guard:
            tally = self._tallies.pop(kind, None) or _Tally(record.created)
            left_out = 0
            if not 0 <= record.created - tally.since < _SECONDS:
                tally, left_out = _Tally(record.created), tally.count - _LINES_ALIKE
            self._tallies[kind] = tally
            if len(self._tallies) > _KINDS:
                del self._tallies[next(iter(self._tallies))]
            tally.count += 1
            count = tally.count
        if left_out > 0:
            record.msg, record.args = f"{message} [{left_out} such lines were left out]", None
        elif count == _LINES_ALIKE:
            record.msg, record.args = f"{message} [no more such lines for up to {_SECONDS // 60} min]", None
        return count <= _LINES_ALIKE


class _Relay(QueueHandler):
    """Drops what finds no room, and says how much once there is."""

    def __init__(self) -> None:
        self.waiting = SimpleQueue[logging.LogRecord]()
        super().__init__(self.waiting)
        self._dropped = 0

    def enqueue(self, record: logging.LogRecord) -> None:
        if self.waiting.qsize() >= _MOST_WAITING:
            self._dropped += 1
            return
        if self._dropped:
            record.msg, self._dropped = f"{record.msg} [{self._dropped} lines before this found no reader]", 0
        self.waiting.put(record)


class _LogFile(logging.Handler):
    """Opened for each line, so that anyone may move or delete it, and so that it recovers from a full disk."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # Windows refuses while a viewer has it open, and it then grows on
            if self._path.stat().st_size >= LARGEST_FILE:
                self._path.replace(self._path.with_name(f"{self._path.name}.1"))
        try:
            with self._path.open("a", encoding="utf-8", errors="replace") as file:
                file.write(f"{self.format(record)}\n")
        except OSError:
            self.handleError(record)


@contextmanager
def logging_to(stream: TextIO | None, file: Path | None = None) -> Iterator[None]:
    """From a thread of its own: a full pipe, or text selected in a Windows console, must not stop the control loops."""
    writers = [*([logging.StreamHandler(stream)] if stream else []), *([_LogFile(file)] if file else [])]
    formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    formatter.converter = time.gmtime
    for writer in writers:
        writer.setFormatter(formatter)
    relay = _Relay()
    relay.addFilter(Repeats())
    listener = QueueListener(relay.waiting, *writers)
    listener.start()
    logging.getLogger().addHandler(relay)
    logging.getLogger("opcua_softsensor").setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(relay)
        listener.stop()
