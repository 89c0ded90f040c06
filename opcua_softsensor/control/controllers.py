"""PID and on/off control. Demands are in %, times in milliseconds on the process's clock."""

import math
from dataclasses import dataclass
from typing import Protocol

from opcua_softsensor.control.process_value import ProcessValue
from opcua_softsensor.times import MINUTE

_BALANCE_TIME = MINUTE


@dataclass(frozen=True)
class Gains:
    """The standard form: demand = kp (error + integral of error / ti + td * slope). A time of 0 drops its term."""

    kp: float = 0.0
    ti: float = 0.0
    td: float = 0.0


@dataclass(frozen=True)
class Limits:
    low: float = 0.0
    high: float = 100.0

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


class Controller(Protocol):
    def update(self, time: int, setpoint: float, reading: ProcessValue, gains: Gains) -> float:
        """The demand from now on."""

    def take_over(self, demand: float) -> None:
        """Carry on from a demand that something else has set."""

    def pause(self) -> None:
        """There was no update for a while. Keep what was learnt, and learn nothing from the gap."""


class OnOff:
    """The upper limit below the band around the set point and the lower limit above it; the reverse if `direct`."""

    def __init__(self, limits: Limits, hysteresis: float = 0.0, *, direct: bool = False) -> None:
        self._limits = limits
        self._half_band = hysteresis / 2
        self._sign = -1 if direct else 1
        self._on = False

    def update(self, time: int, setpoint: float, reading: ProcessValue, gains: Gains) -> float:
        error = self._sign * (setpoint - reading.value)
        if abs(error) > self._half_band:
            self._on = error > 0
        return self._limits.high if self._on else self._limits.low

    def take_over(self, demand: float) -> None:
        self._on = demand > (self._limits.low + self._limits.high) / 2

    def pause(self) -> None:
        """Its one bit of state does not age."""


class Pid:
    """`bias` is the demand at no error until integral action has found a better one."""

    def __init__(self, limits: Limits, *, direct: bool = False, derivative_filter: float = 10, bias: float = 0) -> None:
        self._limits = limits
        self._sign = -1 if direct else 1
        self._derivative_filter = derivative_filter
        self._integral = limits.clip(bias)
        self._balance = 0.0  # without integral action, what hides a bump has to fade, or it would stay as an offset
        self._slope = 0.0
        self._error = 0.0
        self._gains: Gains | None = None
        self._time: int | None = None
        self._previous: ProcessValue | None = None
        self._inherited: float | None = None

    def update(self, time: int, setpoint: float, reading: ProcessValue, gains: Gains) -> float:
        elapsed = 0 if self._time is None else max(0, time - self._time)
        self._time = time
        self._balance *= math.exp(-elapsed / _BALANCE_TIME)
        if self._gains is not None and gains != self._gains:
            self._absorb(self._bump(self._gains, gains), gains)
        self._gains = gains

        self._error = self._sign * (setpoint - reading.value)
        self._follow_slope(reading, gains.td)
        immediate = self._immediate(gains)
        if self._inherited is not None:
            self._integral, self._balance, self._inherited = self._inherited, 0.0, None
            self._absorb(-immediate, gains)
        elif gains.ti:
            self._integrate(gains.kp * self._error * elapsed / gains.ti, immediate + self._balance)
        return self._limits.clip(immediate + self._integral + self._balance)

    def take_over(self, demand: float) -> None:
        self.pause()
        self._inherited = self._limits.clip(demand)

    def pause(self) -> None:
        self._time, self._previous, self._slope = None, None, 0.0

    def _immediate(self, gains: Gains) -> float:
        """The proportional and derivative terms. The set point is not differentiated, so a step in it gives no kick."""
        return gains.kp * (self._error - self._sign * gains.td * self._slope)

    def _bump(self, old: Gains, new: Gains) -> float:
        """What must be added for new gains to give the same demand. What a limit hides needs nothing."""
        before, after = (self._immediate(gains) + self._integral + self._balance for gains in (old, new))
        demand = self._limits.clip(before)
        return 0.0 if demand == self._limits.clip(after) else demand - after

    def _absorb(self, bump: float, gains: Gains) -> None:
        if gains.ti:
            self._integral += bump
        else:
            self._balance += bump

    def _integrate(self, step: float, others: float) -> None:
        """Anti-windup: the integral moves until the demand meets a limit, and no further."""
        low, high = self._limits.low - others, self._limits.high - others
        self._integral = Limits(min(low, self._integral), max(high, self._integral)).clip(self._integral + step)

    def _follow_slope(self, reading: ProcessValue, td: float) -> None:
        """Between readings, not ticks: an estimate that comes once a minute is a ramp, not a row of steps."""
        previous = self._previous
        if previous is not None and reading.revision == previous.revision:
            interval = reading.time - previous.time
            if interval == 0:
                return
            if interval > 0:
                weight = interval / (interval + td / self._derivative_filter)
                self._slope += weight * ((reading.value - previous.value) / interval - self._slope)
        self._previous = reading
