"""A reactor's alarms: one for its health, and one for each limit on an estimate."""

import logging
import math
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, replace

from opcua_softsensor import times
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import Health
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.modelling.quantities import Output

_log = logging.getLogger(__name__)

# On OPC UA's scale of 1 to 1000.
CLEARED_SEVERITY = 100
LIMIT_SEVERITY = 700
HEALTH_SEVERITY = {
    Health.FAILURE: 900,
    Health.OUT_OF_SPECIFICATION: 600,
    Health.FUNCTION_CHECK: 400,
    Health.MAINTENANCE_REQUIRED: 300,
}


@dataclass(frozen=True, slots=True)
class AlarmState:
    """What an alarm's rule finds."""

    active: bool = False
    severity: int = CLEARED_SEVERITY
    message: str = "Normal"
    quality: Quality = Quality.GOOD
    expected: bool = False  # an alarm that had no other cause needs no acknowledgement once it has cleared


_NORMAL = AlarmState()


class Alarm:
    """`listeners` are awaited after every change, each of which has its own `serial`."""

    def __init__(self, reactor: Reactor, name: str, watched: str) -> None:
        self.reactor = reactor
        self.name = name
        self.watched = watched  # the path of the tag that it follows
        self.verdict = _NORMAL
        self.acknowledged = True
        self.last_severity = CLEARED_SEVERITY
        self.comment = self.user = ""
        self.time = times.now()
        self.serial = 0
        self.raised = 0  # the serial of the change that asks for the acknowledgement
        self.listeners: list[Callable[[Alarm], Awaitable[None]]] = []
        self._only_expected = True

    def judge(self) -> AlarmState:
        raise NotImplementedError

    async def update(self) -> None:
        before, found = self.verdict, self.judge()
        if found is before or found == before:
            return
        self.verdict = found
        if found.severity != before.severity:
            self.last_severity = before.severity
        if found.active:
            self._only_expected = found.expected and (self.acknowledged or self._only_expected)
            if not before.active or found.severity > before.severity or (before.expected and not found.expected):
                self.acknowledged, self.raised = False, self.serial + 1
        elif self._only_expected:
            self.acknowledged = True
        await self._changed()

    async def acknowledge(self, user: str, comment: str = "") -> None:
        if not self.acknowledged:
            self.acknowledged = True
            await self._note("acknowledged", user, comment)

    async def add_comment(self, user: str, comment: str) -> None:
        await self._note("commented on", user, comment)

    async def _note(self, verb: str, user: str, comment: str) -> None:
        self.user, self.comment = user, comment
        _log.info("%s: %s %s the alarm %s%s", self.reactor.name, user, verb, self.name, comment and f": {comment!r}")
        await self._changed()
        try:
            await self.reactor.store.audit(f"{verb} the alarm {self.name}", comment, user)
        except ServiceError as error:  # the alarm may be about this very disk
            _log.error("%s: that is not in the audit trail: %s", self.reactor.name, error)

    async def _changed(self) -> None:
        self.serial += 1
        self.time = times.now()
        for listener in self.listeners:
            await listener(self)


class HealthAlarm(Alarm):
    def __init__(self, reactor: Reactor) -> None:
        super().__init__(reactor, "Health", "Status.Health")

    def judge(self) -> AlarmState:
        status = self.reactor.status
        if status.health == Health.NORMAL:
            return _NORMAL
        reactor = self.reactor
        awaits_first_cycle = (reactor.snapshot is None or not reactor.cycle_count) and not reactor.concerns
        return AlarmState(True, HEALTH_SEVERITY[status.health], status.message, expected=awaits_first_cycle)


class LimitAlarm(Alarm):
    def __init__(self, reactor: Reactor, index: int, is_high: bool, limit: float) -> None:
        self.estimate: Output = reactor.design.estimator.estimates[index]
        name, (least, greatest) = self.estimate.name, self.estimate.span
        super().__init__(reactor, f"{name}_{'high' if is_high else 'low'}", f"Estimates.{name}.Value")
        self.is_high = is_high
        self.limit = limit
        # A span can be far wider than the values of one plant, and a limit, as for pH, far from zero.
        self.hysteresis = min(0.02 * abs(limit), 0.01 * (greatest - least)) or 0.001 * (greatest - least)
        self._index = index

    def judge(self) -> AlarmState:
        """A Bad estimate says nothing, so the alarm stays as it is."""
        snapshot, quality, active = self.reactor.snapshot, self.reactor.status.quality, self.verdict.active
        value = math.nan if snapshot is None else float(snapshot.outcomes.results.value[0, self._index])
        if quality == Quality.LOST or not math.isfinite(value):
            return replace(self.verdict, quality=Quality.LOST) if active else self.verdict
        excess = value - self.limit if self.is_high else self.limit - value
        name, limit = self.estimate.name, f"its limit of {self.limit:g} {self.estimate.unit}"
        if excess > (-self.hysteresis if active else 0):
            message = f"{name} is {'above' if self.is_high else 'below'} {limit}"
            if not active:
                _log.warning("%s: %s", self.reactor.name, message)
            return AlarmState(True, LIMIT_SEVERITY, message, quality)
        if active:
            _log.info("%s: %s is back within %s", self.reactor.name, name, limit)
            return AlarmState(message=f"{name} is back within {limit}", quality=quality)
        return self.verdict


def alarms_of(reactor: Reactor) -> Iterator[Alarm]:
    yield HealthAlarm(reactor)
    for index, estimate in enumerate(reactor.design.estimator.estimates):
        if (limits := reactor.design.limits.get(estimate.name)) is not None:
            for is_high, limit in ((False, limits.low_alarm), (True, limits.high_alarm)):
                if limit is not None:
                    yield LimitAlarm(reactor, index, is_high, limit)
