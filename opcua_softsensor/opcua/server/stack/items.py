"""One monitored item: which changes its subscriber gets, and its queue of notifications.

asyncua compares with the previous sample, not the last one reported, so a slow ramp is never sent. Its deadband also
swallows a change of status, fails on arrays, and has no percent form.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; `ua` has a subclass under this name

from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.events import Event, EventFilter
from opcua_softsensor.opcua.server.stack.reading import narrowed, outgoing, parse_range
from opcua_softsensor.opcua.variants import OVERFLOW, StatusError, status

_Codes, _Trigger = ua.StatusCodes, ua.DataChangeTrigger
_NUMBERS = {ua.NodeId(ua.Int32(number)) for number in range(ua.ObjectIds.SByte, ua.ObjectIds.Double + 1)}


@dataclass(frozen=True, slots=True)
class ChangeFilter:
    trigger: ua.DataChangeTrigger = _Trigger.StatusValue
    deadband: float | None = None

    def passes(self, reported: ua.DataValue, new: ua.DataValue) -> bool:
        if reported.StatusCode != new.StatusCode:
            return True
        if self.trigger == _Trigger.Status:
            return False
        before, now = (None if data.Value is None else data.Value.Value for data in (reported, new))
        if self.deadband is not None and before is not None and now is not None:
            if np.shape(before) != np.shape(now):
                return True
            return not np.all(np.abs(np.subtract(now, before, dtype=float)) <= self.deadband)
        if self.trigger == _Trigger.StatusValueTimestamp and reported.SourceTimestamp != new.SourceTimestamp:
            return True
        if isinstance(before, np.ndarray):
            return now is None or not np.array_equal(before, now)
        return bool(before != now)


_ANY_CHANGE = ChangeFilter()


def change_filter(given: Any, item: ua.ReadValueId, space: AddressSpace) -> ChangeFilter:
    """Raises StatusError for a filter that cannot be honoured, since ignoring it would mislead."""
    if given is None or (isinstance(given, ua.ExtensionObject) and given.TypeId.is_null()):
        return _ANY_CHANGE
    if isinstance(given, ua.EventFilter) or item.AttributeId != ua.AttributeIds.Value:
        raise StatusError(_Codes.BadFilterNotAllowed)
    if not isinstance(given, DataChangeFilter):
        raise StatusError(_Codes.BadMonitoredItemFilterUnsupported)
    kind, size = given.DeadbandType, float(given.DeadbandValue)
    if kind == ua.DeadbandType.None_:
        return ChangeFilter(given.Trigger)
    if _attribute(space, item.NodeId, ua.AttributeIds.DataType) not in _NUMBERS:
        raise StatusError(_Codes.BadFilterNotAllowed)
    if kind == ua.DeadbandType.Absolute and 0 <= size < math.inf:
        return ChangeFilter(given.Trigger, size)
    if kind == ua.DeadbandType.Percent and 0 <= size <= 100:
        return ChangeFilter(given.Trigger, size / 100 * _width(space, item.NodeId))
    raise StatusError(_Codes.BadDeadbandFilterInvalid)


def _width(space: AddressSpace, node: ua.NodeId) -> float:
    for reference in space[node].references:
        if reference.IsForward and reference.BrowseName.Name == "EURange":
            span = _attribute(space, reference.NodeId, ua.AttributeIds.Value)
            if span is not None and math.isfinite(width := abs(span.High - span.Low)):
                return float(width)
    raise StatusError(_Codes.BadMonitoredItemFilterUnsupported)


def _attribute(space: AddressSpace, node: ua.NodeId, attribute: ua.AttributeIds) -> Any:
    variant = space.read_attribute_value(node, attribute).Value
    return None if variant is None else variant.Value


_Mode = ua.MonitoringMode

_SERVER = ua.NodeId(ua.Int32(ua.ObjectIds.Server))


@dataclass(slots=True)
class Backlog:
    """How many values wait in all the queues of one subscription."""

    count: int = 0


class DataItem:
    """Stands in asyncua's queue as the list of its own notifications, which it builds only when they are sent."""

    def __init__(
        self,
        number: int,
        watched: ua.ReadValueId,
        subscription: InternalSubscription,
        space: AddressSpace,
        backlog: Backlog,
    ) -> None:
        if watched.NodeId not in space:
            raise StatusError(_Codes.BadNodeIdUnknown)
        if watched.AttributeId not in space[watched.NodeId].attributes:
            raise StatusError(_Codes.BadAttributeIdInvalid)
        self.mode = _Mode.Disabled
        self.callback = 0
        self._number, self.read_value_id, self._subscription, self._space = number, watched, subscription, space
        self._part = parse_range(watched.IndexRange)
        self._reported: ua.DataValue | None = None
        self._queue: list[ua.DataValue] = []
        self._backlog = backlog

    def configure(self, wanted: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> None:
        self._filter = change_filter(wanted.Filter, self.read_value_id, self._space)
        self._handle, self._keeps_newest, self._stamps = wanted.ClientHandle, wanted.DiscardOldest, stamps
        most = self._subscription.max_queue_size  # the session has shortened the queue of an array
        self.queue_size = min(wanted.QueueSize or most, most)

    async def set_mode(self, mode: ua.MonitoringMode) -> None:
        """Reporting starts with the present value."""
        before, self.mode = self.mode, mode
        if mode != _Mode.Reporting:
            self._forget()
        elif before != _Mode.Reporting:
            if not self.callback:
                attribute: Any = self.read_value_id.AttributeId
                _, self.callback = self._space.add_datachange_callback(
                    self.read_value_id.NodeId, attribute, self._changed
                )
            await self._offer(self._read())

    async def repeat(self) -> None:
        if self.mode == _Mode.Reporting and not self._queue:
            self._reported = None
            await self._offer(self._read())

    def close(self) -> None:
        self.mode = _Mode.Disabled
        with suppress(KeyError):  # a reload has removed its node
            self._space.delete_datachange_callback(self.callback)
        self._forget()

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._queue)

    def pop(self, index: int) -> ua.MonitoredItemNotification:
        self._backlog.count -= 1
        return ua.MonitoredItemNotification(self._handle, outgoing(self._queue.pop(index), self._stamps))

    def _read(self) -> ua.DataValue:
        attribute: Any = self.read_value_id.AttributeId
        return narrowed(self._space.read_attribute_value(self.read_value_id.NodeId, attribute), self._part)

    def _forget(self) -> None:
        self._backlog.count -= len(self._queue)
        self._reported, self._queue = None, []
        self._subscription._triggered_datachanges.pop(self._number, None)

    async def _changed(self, _: int, data: ua.DataValue) -> None:
        if self.mode == _Mode.Reporting:
            await self._offer(narrowed(data, self._part))

    async def _offer(self, data: ua.DataValue) -> None:
        if self._reported is not None and not self._filter.passes(self._reported, data):
            return
        self._reported, queue = data, self._queue
        room = self.queue_size if self._backlog.count < limits.QUEUED_VALUES else min(self.queue_size, len(queue) or 1)
        queue.append(data)
        excess = max(len(queue) - room, 0)
        self._backlog.count += 1 - excess
        if excess:
            del queue[slice(excess) if self._keeps_newest else slice(-1 - excess, -1)]
            if self.queue_size > 1:
                beside = 0 if self._keeps_newest else -1
                code = queue[beside].StatusCode or ua.StatusCode()
                queue[beside] = replace(queue[beside], StatusCode=status(code.value | OVERFLOW))
        self._subscription._triggered_datachanges[self._number] = self  # type: ignore[assignment]
        await self._subscription._trigger_publish()


class EventItem:
    def __init__(
        self, number: int, watched: ua.ReadValueId, subscription: InternalSubscription, space: AddressSpace
    ) -> None:
        if watched.NodeId not in space:
            raise StatusError(_Codes.BadNodeIdUnknown)
        notifier = space.read_attribute_value(watched.NodeId, ua.AttributeIds.EventNotifier).Value
        if notifier is None or not (notifier.Value or 0) & 1:
            raise StatusError(_Codes.BadNotReadable)
        self.mode = _Mode.Disabled
        self._number, self.read_value_id, self._subscription = number, watched, subscription

    def configure(self, wanted: ua.MonitoringParameters, _: ua.TimestampsToReturn) -> None:
        """The queue is as long as is allowed, whatever was asked: a refresh must fit, and no alarm may be lost."""
        self._filter, self._handle = EventFilter(wanted.Filter), wanted.ClientHandle
        self.queue_size = self._subscription.max_queue_size

    async def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode

    def close(self) -> None:
        self.mode = _Mode.Disabled
        self._subscription._triggered_events.pop(self._number, None)

    async def offer(self, event: Event) -> None:
        concerned = event.source is None or self.read_value_id.NodeId in (_SERVER, event.source)
        if self.mode == _Mode.Reporting and concerned and self._filter.passes(event):
            fields = ua.EventFieldList(self._handle, self._filter.select(event))
            await self._subscription.enqueue_event(self._number, fields, self.queue_size)
