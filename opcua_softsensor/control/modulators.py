"""From a demand between 0 and 1 to a pulse with the same mean (Roos 2019, chapter 3). Times are in milliseconds."""

import math
from abc import ABC, abstractmethod

_NOTHING = 1e-6  # ms; rounding must not cost a whole tick


class Switch:
    """On or off, and for no less than the minimum times."""

    def __init__(self, minimum_on: int = 0, minimum_off: int = 0) -> None:
        self.minimum_on = minimum_on
        self.minimum_off = minimum_off
        self.on = False
        self._since = -math.inf

    def request(self, now: int, on: bool) -> bool:
        if now - self._since >= (self.minimum_on if self.on else self.minimum_off):
            self.force(now, on)
        return self.on

    def force(self, now: int, on: bool) -> bool:
        if on != self.on:
            self.on, self._since = on, now
        return self.on


class Modulator(ABC):
    """Books the time really spent on, so what ticks and minimum times take or add is made up later."""

    def __init__(self, switch: Switch | None = None) -> None:
        self._switch = switch or Switch()
        self._owed = 0.0  # time on that was asked for and not yet given
        self._last: int | None = None

    def update(self, now: int, demand: float) -> bool:
        """The output from now until the next call, over which `demand` is taken to hold."""
        elapsed = 0 if self._last is None else now - self._last
        self._owed -= self._switch.on * elapsed
        wanted = self._wants_on(now, elapsed, demand)
        self._last = now
        return self._switch.request(now, wanted)

    def hold(self, now: int, on: bool, *, at_once: bool = False) -> bool:
        """Stop modulating and forget what is owed. `at_once` overrides the minimum times."""
        self.forget()
        return self._switch.force(now, on) if at_once else self._switch.request(now, on)

    def forget(self) -> None:
        self._owed, self._last = 0.0, None

    @abstractmethod
    def _wants_on(self, now: int, elapsed: int, demand: float) -> bool: ...


class DeltaSigma(Modulator):
    """Integrates demand minus output; switches on above +tolerance and off below -tolerance."""

    def __init__(self, tolerance: float, switch: Switch | None = None) -> None:
        super().__init__(switch)
        self._tolerance = tolerance
        self._demand = 0.0

    def _wants_on(self, now: int, elapsed: int, demand: float) -> bool:
        self._owed += self._demand * elapsed
        self._demand = demand
        if self._switch.on:
            return self._owed > _NOTHING - self._tolerance
        return self._owed > self._tolerance - _NOTHING


class FixedPeriod(Modulator):
    """Reads the demand at the start of each period, and is on for that share of it, first."""

    def __init__(self, period: int, switch: Switch | None = None) -> None:
        super().__init__(switch)
        self._period = period
        self._end: int | None = None

    def _wants_on(self, now: int, elapsed: int, demand: float) -> bool:
        # After a pause the old period runs out first, or a demand that flickers would start a pulse each time.
        if self._end is None or (self._last is None and now >= self._end):
            self._end = now
        while now >= self._end:
            self._end += self._period
            self._owed += demand * self._period
        return self._within_period(self._end - now, demand)

    def _within_period(self, left: int, demand: float) -> bool:
        if self._switch.on:
            # Too short a pause is bridged only if the next period repays that, or the pulse might never end.
            bridged = left < self._switch.minimum_off and self._owed + demand * self._period > left
            return self._owed > _NOTHING or bridged
        return self._owed > max(_NOTHING, self._switch.minimum_on - _NOTHING)
