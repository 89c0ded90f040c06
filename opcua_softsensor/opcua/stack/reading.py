"""Read, with IndexRange and TimestampsToReturn. asyncua ignores both."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.server.address_space import AttributeService

from opcua_softsensor.opcua.stack.faults import fault
from opcua_softsensor.opcua.stack.ranges import narrowed, parse_range
from opcua_softsensor.opcua.variants import StatusError

_Stamps = ua.TimestampsToReturn


def check_timestamps(wanted: ua.TimestampsToReturn) -> None:
    if wanted not in (_Stamps.Source, _Stamps.Server, _Stamps.Both, _Stamps.Neither):
        raise fault(ua.StatusCodes.BadTimestampsToReturnInvalid)


def outgoing(data: ua.DataValue, wanted: ua.TimestampsToReturn) -> ua.DataValue:
    """Ready to be encoded. Up to here an array stays in NumPy, where it costs nothing to pass on, cut or compare."""
    variant = data.Value
    if variant is not None and isinstance(array := variant.Value, np.ndarray):
        dimensions: Any = list(array.shape) if array.ndim > 1 else None
        variant = ua.Variant(array.ravel().tolist(), variant.VariantType, dimensions)
    source = data.SourceTimestamp if wanted in (_Stamps.Source, _Stamps.Both) else None
    server: Any = (data.ServerTimestamp or datetime.now(UTC)) if wanted in (_Stamps.Server, _Stamps.Both) else None
    return ua.DataValue(variant, data.StatusCode, source, server)


class Reading(AttributeService):
    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        check_timestamps(params.TimestampsToReturn)
        # asyncua's own client says Source on every read, with no way to choose, and its users expect both.
        wanted = _Stamps.Both if params.TimestampsToReturn == _Stamps.Source else params.TimestampsToReturn
        return [self._read(item, wanted) for item in params.NodesToRead or ()]

    def _read(self, item: ua.ReadValueId, wanted: ua.TimestampsToReturn) -> ua.DataValue:
        attribute: Any = item.AttributeId
        try:
            part = parse_range(item.IndexRange)
            return outgoing(narrowed(self._aspace.read_attribute_value(item.NodeId, attribute), part), wanted)
        except StatusError as error:
            return ua.DataValue(StatusCode=error.status)
