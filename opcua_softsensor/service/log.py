"""The service's log, on standard error."""

import logging
import re
import threading
import time
from dataclasses import dataclass

_SECONDS = 600
_LINES_ALIKE = 20  # in each such period
_KINDS = 1000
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


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.formatter.converter = time.gmtime
    handler.addFilter(Repeats())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("opcua_softsensor").setLevel(logging.INFO)
