"""Which changes of a value a subscriber gets.

asyncua compares with the previous sample, not the last one reported, so a slow ramp is never sent. Its deadband also
swallows a change of status, fails on arrays, and has no percent form.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; `ua` has a subclass under this name

from opcua_softsensor.opcua.variants import StatusError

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
