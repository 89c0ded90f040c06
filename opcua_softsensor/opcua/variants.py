"""Between Python's values and OPC UA's."""

import math
from datetime import UTC, datetime
from typing import Any

import numpy as np
from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.opcua.tag import Moment, Value
from opcua_softsensor.runtime.cycles import Quality

TYPES: dict[type, ua.VariantType] = {
    float: ua.VariantType.Double,
    int: ua.VariantType.Int32,
    bool: ua.VariantType.Boolean,
    str: ua.VariantType.String,
    Moment: ua.VariantType.DateTime,
}
NUMERIC = frozenset(ua.VariantType(number) for number in range(ua.ObjectIds.Boolean, ua.ObjectIds.Double + 1))

_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)
_LAST_UNSET_YEAR = 1904  # LabVIEW's empty timestamp
_LONGEST_TEXT = 1000


class StatusError(Exception):
    """Refuses one item of a request."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.status = status(code)


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def quality_of(code: ua.StatusCode | None) -> Quality:
    if code is None or code.is_good():
        return Quality.GOOD
    return Quality.LOST if code.is_bad() else Quality.DOUBTFUL


def moment_of(stamp: datetime | None) -> int | None:
    return None if stamp is None or stamp.year <= _LAST_UNSET_YEAR else times.from_datetime(stamp)


def to_variant(content: Any, kind: type, shape: tuple[int, ...] = ()) -> ua.Variant:
    if shape:
        return ua.Variant(np.reshape(content, shape).tolist(), TYPES[kind], list(shape) if len(shape) > 1 else None)  # type: ignore[arg-type]
    if kind is Moment:
        return ua.Variant(_NO_TIME if content is None else times.to_datetime(content), TYPES[kind])
    return ua.Variant(kind(content), TYPES[kind])


def to_data_value(value: Value, kind: type, shape: tuple[int, ...], changed: int) -> ua.DataValue:
    """A number that is not finite is Bad, whatever quality it came with."""
    content, codes = value.content, ua.StatusCodes
    missing = content is None and kind is not Moment
    finite = missing or kind is not float or (bool(np.isfinite(content).all()) if shape else math.isfinite(content))
    if missing or value.quality == Quality.LOST or not finite:
        variant = ua.Variant()
        code = codes.BadWaitingForInitialData if missing else codes.BadNoData if not finite else codes.BadDeviceFailure
    else:
        variant, code = to_variant(content, kind, shape), codes.Uncertain if value.quality else codes.Good
    source: Any = times.to_datetime(changed if value.time is None else value.time)
    now: Any = datetime.now(UTC)
    return ua.DataValue(variant, status(code), SourceTimestamp=source, ServerTimestamp=now)


def from_variant(variant: ua.Variant | None, kind: type, is_array: bool = False) -> Any:
    """Any numeric type is accepted for a number or a Boolean. An array comes back flat. Raises StatusError."""
    if variant is None or bool(variant.is_array) != is_array:
        raise StatusError(ua.StatusCodes.BadTypeMismatch)
    if is_array:
        return [_scalar(item, variant.VariantType, kind) for item in ua.flatten(variant.Value) or []]
    return _scalar(variant.Value, variant.VariantType, kind)


def _scalar(content: Any, given: ua.VariantType, kind: type) -> Any:
    if kind is Moment and given in (ua.VariantType.DateTime, ua.VariantType.Null):
        return moment_of(content)
    if kind in (str, Moment) and given == ua.VariantType.String:
        if len(content or "") > _LONGEST_TEXT:
            raise StatusError(ua.StatusCodes.BadOutOfRange)
        return (content or "") if kind is str else _moment_in(content or "")
    if kind in (str, Moment) or given not in NUMERIC:
        raise StatusError(ua.StatusCodes.BadTypeMismatch)
    if not math.isfinite(content) or (kind is not float and kind(content) != content):
        raise StatusError(ua.StatusCodes.BadOutOfRange)
    if kind is int and abs(content) >= 2**31:
        raise StatusError(ua.StatusCodes.BadOutOfRange)
    return kind(content)


def _moment_in(text: str) -> int | None:
    """ISO 8601, for a client with no DateTime type. Without a zone it could be hours off, so that is refused."""
    if not text.strip():
        return None
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise StatusError(ua.StatusCodes.BadOutOfRange) from None
    if moment.tzinfo is None:
        raise StatusError(ua.StatusCodes.BadOutOfRange)
    return moment_of(moment)
