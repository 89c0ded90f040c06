"""`Alarms`, for clients that have no Alarms and Conditions."""

from collections.abc import Iterator

from opcua_softsensor.opcua.tag import Tag, command
from opcua_softsensor.runtime.alarms import Alarm, LimitAlarm
from opcua_softsensor.security.roles import Role


def alarm_path(alarm: Alarm) -> str:
    return f"Alarms.{alarm.name}"


def alarm_tags(alarm: Alarm) -> Iterator[Tag]:
    path, cause = alarm_path(alarm), "health is not normal"
    if isinstance(alarm, LimitAlarm):
        estimate, limit = alarm.estimate, alarm.limit
        cause = f"{estimate.name} is {'above' if alarm.is_high else 'below'} its limit"
        yield Tag(f"{path}.Limit", float, lambda: limit, "As configured", estimate.unit, estimate.span)
    yield Tag(f"{path}.Active", bool, lambda: alarm.verdict.active, f"True while {cause}")
    yield Tag(f"{path}.Acknowledged", bool, lambda: alarm.acknowledged, "False until someone acknowledges the alarm")
    yield command(
        f"{path}.Acknowledge", "Acknowledges the alarm.", Role.OPERATOR, lambda written: alarm.acknowledge(written.user)
    )
