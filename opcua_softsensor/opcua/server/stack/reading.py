"""Read with IndexRange and TimestampsToReturn, and writing one element. asyncua ignores both."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.server.address_space import AttributeService
from numpy.typing import NDArray

from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.variants import StatusError, status

Range = tuple[slice, ...]  # one slice for each dimension; empty for the whole value

_DIMENSION = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_TEXTS = (ua.VariantType.String, ua.VariantType.ByteString)

_Stamps = ua.TimestampsToReturn


def parse_range(text: str | None) -> Range:
    """Such as "3", "1:2" or "0:1,0:1". Both ends count."""
    slices = []
    for part in text.split(",") if text else ():
        found = _DIMENSION.fullmatch(part)
        if not found or (found[2] and int(found[2]) <= int(found[1])):
            raise StatusError(ua.StatusCodes.BadIndexRangeInvalid)
        slices.append(slice(int(found[1]), int(found[2] or found[1]) + 1))
    return tuple(slices)


def narrowed(data: ua.DataValue, part: Range) -> ua.DataValue:
    """A range that runs past the end gives what there is."""
    if not part or data.Value is None or (data.StatusCode and data.StatusCode.is_bad()):
        return data
    content, kind = data.Value.Value, data.Value.VariantType
    if not data.Value.is_array and kind in _TEXTS and len(part) == 1 and (text := (content or "")[part[0]]):
        return replace(data, Value=ua.Variant(text, kind))
    if data.Value.is_array and content is not None:
        array = content if isinstance(content, np.ndarray) else np.array(content, dtype=object)
        if len(part) == array.ndim and array[part].size:
            return replace(data, Value=ua.Variant(array[part], kind, is_array=True))
        if len(part) == 2 and array.ndim == 1 and kind in _TEXTS:  # the last dimension cuts each text
            texts = [(text or "")[part[1]] for text in array[part[0]]]
            if any(texts):
                return replace(data, Value=ua.Variant(texts, kind))
    return replace(data, Value=ua.Variant(), StatusCode=status(ua.StatusCodes.BadIndexRangeNoData))


def patched(whole: NDArray[Any], part: Range, elements: list[Any]) -> list[Any]:
    """A flat copy with new elements in the range, which must lie inside the array."""
    if len(part) != whole.ndim or any(one.stop > length for one, length in zip(part, whole.shape, strict=True)):
        raise StatusError(ua.StatusCodes.BadIndexRangeNoData)
    if len(elements) != whole[part].size:
        raise StatusError(ua.StatusCodes.BadIndexRangeDataMismatch)
    copy = whole.copy()
    copy[part] = np.reshape(elements, whole[part].shape)
    return list(copy.ravel().tolist())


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


class ReadService(AttributeService):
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
