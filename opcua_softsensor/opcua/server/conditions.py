"""Alarms and Conditions. In asyncua, Acknowledge does nothing and events do not reach the Server object.

A condition's state travels in its events. Part 9 of the standard lets a server leave the thirty nodes of each instance
out of its address space, and we do: the ConditionId is the object that has the alarm's Boolean tags.
"""

import secrets
from typing import Any

from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.live.alarms import CLEARED_SEVERITY, Alarm, AlarmState, LimitAlarm
from opcua_softsensor.opcua.server.address_space import AddressSpace, Caller, node_id
from opcua_softsensor.opcua.server.stack.events import CONDITION_ID, Event
from opcua_softsensor.opcua.server.stack.monitoring import all_event_items, event_items
from opcua_softsensor.opcua.server.stack.nodes import standard
from opcua_softsensor.opcua.server.tags.status import alarm_path, alarm_tags
from opcua_softsensor.opcua.variants import StatusError, from_variant, status
from opcua_softsensor.security.roles import Role

_Codes, _Ids, _Type = ua.StatusCodes, ua.ObjectIds, ua.VariantType

_SERVER = standard(_Ids.Server)
_ACKNOWLEDGE = standard(_Ids.AcknowledgeableConditionType_Acknowledge)
_ADD_COMMENT = standard(_Ids.ConditionType_AddComment)
_ALARM = (_Ids.AlarmConditionType, _Ids.AcknowledgeableConditionType, _Ids.ConditionType, _Ids.BaseEventType)
_LEVEL_ALARM = (_Ids.NonExclusiveLevelAlarmType, _Ids.NonExclusiveLimitAlarmType, _Ids.LimitAlarmType, *_ALARM)
_QUALITIES = (_Codes.Good, _Codes.Uncertain, _Codes.BadDeviceFailure)
_TOKEN = 10  # bytes of an EventId that tell the alarm and the run of the service; the rest is the serial


class Conditions:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._subscriptions = space.server.iserver.subscription_service
        self._alarms: dict[ua.NodeId, Alarm] = {}
        self._tokens: dict[Alarm, bytes] = {}
        space.standard_methods |= {
            _ACKNOWLEDGE: (Role.OPERATOR, 2, self._acknowledge),
            _ADD_COMMENT: (Role.OPERATOR, 2, self._add_comment),
            standard(_Ids.ConditionType_ConditionRefresh): (Role.VIEWER, 1, self._refresh),
            standard(_Ids.ConditionType_ConditionRefresh2): (Role.VIEWER, 2, self._refresh),
        }

    def add(self, alarm: Alarm) -> None:
        name, maker = alarm.reactor.name, self._space.maker
        self._space.add(name, alarm_tags(alarm))
        own = node_id(name, alarm_path(alarm))
        self._alarms[own], self._tokens[alarm] = alarm, secrets.token_bytes(_TOKEN)
        maker.make_notifier(node_id(name))
        for method in (_ACKNOWLEDGE, _ADD_COMMENT):
            maker.share_method(own, method)
        alarm.listeners.append(self._announce)

    async def remove(self, alarm: Alarm) -> None:
        """Clients are told to drop it from their lists."""
        if _is_retained(alarm):
            alarm.verdict, alarm.acknowledged = AlarmState(message="The reactor has stopped"), True
            alarm.serial, alarm.time = alarm.serial + 1, times.now()
            await self._announce(alarm)
        alarm.listeners.clear()
        del self._alarms[node_id(alarm.reactor.name, alarm_path(alarm))], self._tokens[alarm]

    async def _announce(self, alarm: Alarm) -> None:
        if items := list(all_event_items(self._subscriptions)):
            event = self._event(alarm)
            for item in items:
                await item.offer(event)
        await self._space.branches[alarm.reactor.name].publish()

    async def _acknowledge(self, caller: Caller, own: ua.NodeId, event_id: ua.Variant, comment: ua.Variant) -> None:
        alarm = self._meant(own, event_id)
        if alarm.acknowledged:
            raise StatusError(_Codes.BadConditionBranchAlreadyAcked)
        await alarm.acknowledge(caller.user, _text(comment))

    async def _add_comment(self, caller: Caller, own: ua.NodeId, event_id: ua.Variant, comment: ua.Variant) -> None:
        await self._meant(own, event_id).add_comment(caller.user, _text(comment))

    def _meant(self, own: ua.NodeId, event_id: ua.Variant) -> Alarm:
        """An event from before the alarm was last raised does not count: its reader has not seen the new cause."""
        if (alarm := self._alarms.get(own)) is None:
            raise StatusError(_Codes.BadNodeIdInvalid)
        given = event_id.Value if isinstance(event_id.Value, bytes) else b""
        if given[:_TOKEN] != self._tokens[alarm] or not alarm.raised <= int.from_bytes(given[_TOKEN:]) <= alarm.serial:
            raise StatusError(_Codes.BadEventIdUnknown)
        return alarm

    async def _refresh(self, caller: Caller, _: ua.NodeId, number: ua.Variant, only: ua.Variant | None = None) -> None:
        subscription = self._subscriptions.subscriptions.get(from_variant(number, float))
        if subscription is None or subscription.session_id != caller.session:
            raise StatusError(_Codes.BadSubscriptionIdInvalid)
        items = event_items(subscription)
        if only is not None:
            if (chosen := from_variant(only, float)) not in items:
                raise StatusError(_Codes.BadMonitoredItemIdInvalid)
            items = {chosen: items[chosen]}
        retained = [self._event(alarm) for alarm in self._tokens if _is_retained(alarm)]
        for event in (_marker(_Ids.RefreshStartEventType), *retained, _marker(_Ids.RefreshEndEventType)):
            for item in items.values():
                await item.offer(event)

    def _event(self, alarm: Alarm) -> Event:
        name, verdict, is_limit = alarm.reactor.name, alarm.verdict, isinstance(alarm, LimitAlarm)
        types, source = tuple(map(standard, _LEVEL_ALARM if is_limit else _ALARM)), node_id(name)
        event_id = self._tokens[alarm] + alarm.serial.to_bytes(6)
        fields = _base(event_id, types[0], source, name, alarm.time, verdict.message, verdict.severity) | {
            CONDITION_ID: node_id(name, alarm_path(alarm)),
            "ConditionName": alarm.name,
            "ConditionClassId": standard(_Ids.ProcessConditionClassType if is_limit else _Ids.SystemConditionClassType),
            "ConditionClassName": ua.LocalizedText("Process" if is_limit else "System"),
            "BranchId": ua.NodeId(),
            "Retain": _is_retained(alarm),
            "Quality": status(_QUALITIES[verdict.quality]),
            "LastSeverity": ua.Variant(alarm.last_severity, _Type.UInt16),
            "Comment": ua.LocalizedText(alarm.comment),
            "ClientUserId": alarm.user,
            "InputNode": node_id(name, alarm.watched),
            "SuppressedOrShelved": False,
            **_state("EnabledState", True, "Enabled", "Disabled"),
            **_state("ActiveState", verdict.active, "Active", "Inactive"),
            **_state("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        }
        fields |= {f"{part}/SourceTimestamp": fields["Time"] for part in ("Quality", "LastSeverity", "Comment")}
        if isinstance(alarm, LimitAlarm):
            side = "High" if alarm.is_high else "Low"
            fields |= _state(f"{side}State", verdict.active, f"{side} active", f"{side} inactive")
            fields |= {f"{side}Limit": float(alarm.limit), f"{side}Deadband": float(alarm.hysteresis)}
        return Event(types, _variants(fields), source)


def _is_retained(alarm: Alarm) -> bool:
    return alarm.verdict.active or not alarm.acknowledged


def _marker(kind: int) -> Event:
    fields = _base(secrets.token_bytes(16), standard(kind), _SERVER, "Server", times.now(), "", CLEARED_SEVERITY)
    return Event((standard(kind),), _variants(fields))


def _base(
    event_id: bytes, kind: ua.NodeId, source: ua.NodeId, name: str, time: int, message: str, severity: int
) -> dict[str, Any]:
    return {
        "EventId": event_id,
        "EventType": kind,
        "SourceNode": source,
        "SourceName": name,
        "Time": times.to_datetime(time),
        "ReceiveTime": times.to_datetime(time),
        "Message": ua.LocalizedText(message),
        "Severity": ua.Variant(severity, _Type.UInt16),
    }


def _state(name: str, holds: bool, if_true: str, if_false: str) -> dict[str, Any]:
    return {name: ua.LocalizedText(if_true if holds else if_false), f"{name}/Id": holds}


def _variants(fields: dict[str, Any]) -> dict[str, ua.Variant]:
    return {name: one if isinstance(one, ua.Variant) else ua.Variant(one) for name, one in fields.items()}


def _text(comment: ua.Variant) -> str:
    content = comment.Value.Text if isinstance(comment.Value, ua.LocalizedText) else comment.Value
    return "" if content is None else str(from_variant(ua.Variant(content), str))
