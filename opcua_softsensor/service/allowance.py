"""The share of the processor that work beside the cycles may take, however much of it there is."""

import time
from collections.abc import Callable

SHARE = 0.25  # of the time that the rest of the service leaves idle
LEAST_IDLE = 0.1  # counted as idle even in a service that never is, so that the work does get done
_LEAST_SLEEP = 0.02  # seconds


class Allowance:
    """A token bucket of processor seconds. Only the one thread that does the work may use it."""

    def __init__(self) -> None:
        self.spent = 0.0
        self._credit = float("inf")
        self._clocks: tuple[float, float, float] | None = None

    def settle(self, most: float, sleep: Callable[[float], object], elsewhere: float = 0) -> None:
        """Pay for this thread's work since the last call, and for seconds spent `elsewhere`; then sleep off any debt.

        The `most` that can be saved up is the longest run at full speed.
        """
        self._credit -= elsewhere
        self.spent += elsewhere
        while True:
            clocks = time.monotonic(), time.process_time(), time.thread_time()
            passed, everyone, own = (new - old for new, old in zip(clocks, self._clocks or clocks, strict=True))
            earned = SHARE * max(passed - (everyone - own), LEAST_IDLE * passed)
            self._clocks, self._credit = clocks, min(self._credit + earned - own, most)
            self.spent += own
            if self._credit >= 0:
                return
            sleep(max(-self._credit / SHARE, _LEAST_SLEEP))
