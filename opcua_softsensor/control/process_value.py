"""What a loop knows of the quantity that it controls, and when that is not enough to act on."""

import math
from dataclasses import dataclass

from opcua_softsensor.times import spell_duration


@dataclass(frozen=True)
class ProcessValue:
    value: float = math.nan
    time: int = 0  # on the process's clock: when it had this value
    age: int = 0  # ms since it was last known to hold
    fault: str = ""  # why its source does not vouch for it, such as "is lost"
    sd: float = 0.0
    revision: int = 0  # changes when the value jumps because of new knowledge, not because the process moved


@dataclass(frozen=True)
class Trust:
    """The limits within which a process value may steer a loop."""

    name: str = "the process value"
    stale_after: float = math.inf
    max_sd: float = math.inf

    def objection(self, reading: ProcessValue) -> str:
        """Why not to act on the reading, or nothing."""
        if reading.fault:
            return f"{self.name} {reading.fault}"
        if not math.isfinite(reading.value):
            return f"{self.name} has no value"
        if reading.age > self.stale_after:
            return f"{self.name} is older than {spell_duration(self.stale_after)}"
        if math.isfinite(self.max_sd) and not reading.sd <= self.max_sd:
            return f"the standard deviation of {self.name} is past its limit of {self.max_sd:g}"
        return ""
