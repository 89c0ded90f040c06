"""Slowing whoever keeps failing, without locking anyone out."""

import time
from collections.abc import Hashable

FREE_FAILURES = 3
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 2.0  # seconds; clients give up after about 4, even with the right password

_MEMORY = 900.0  # seconds
_MOST_KEYS = 4096


class Throttle:
    def __init__(self) -> None:
        self._failures: dict[Hashable, tuple[int, float]] = {}  # how many and the last one's time, oldest first

    def pause(self, key: Hashable) -> float:
        """Seconds until the next attempt may be looked at."""
        count, last = self._recent(key)
        if count < FREE_FAILURES:
            return 0.0
        pause = min(FIRST_PAUSE * 2.0 ** min(count - FREE_FAILURES, 16), LONGEST_PAUSE)
        return max(0.0, last + pause - time.monotonic())

    def record(self, key: Hashable, succeeded: bool) -> None:
        count, _ = self._recent(key)
        self._failures.pop(key, None)
        if not succeeded:
            self._failures[key] = count + 1, time.monotonic()
        if len(self._failures) > _MOST_KEYS:
            del self._failures[next(iter(self._failures))]

    def _recent(self, key: Hashable) -> tuple[int, float]:
        count, last = self._failures.get(key, (0, 0.0))
        return (count, last) if time.monotonic() - last < _MEMORY else (0, 0.0)
