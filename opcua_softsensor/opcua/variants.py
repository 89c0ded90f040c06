"""Between Python's values and units, and OPC UA's."""

import math
from datetime import MAXYEAR, UTC, datetime
from functools import cache
from typing import Any

import numpy as np
from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.opcua.tag import Moment, Value

TYPES: dict[type, ua.VariantType] = {
    float: ua.VariantType.Double,
    int: ua.VariantType.Int32,
    bool: ua.VariantType.Boolean,
    str: ua.VariantType.String,
    Moment: ua.VariantType.DateTime,
}
NUMERIC = frozenset(ua.VariantType(number) for number in range(ua.ObjectIds.Boolean, ua.ObjectIds.Double + 1))
GREATEST_FLOAT = float(np.finfo(np.float32).max)
GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)
OVERFLOW = 0x480  # the bits of a status code that say that values were lost next to this one

_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)
_LAST_UNSET_YEAR = 1904  # LabVIEW's empty timestamp
_LONGEST_TEXT = 1000

_CODE_BITS = 0xFFFF0000  # the others of a status code are flags
_LIMITS = ("", ", but at its low limit", ", but at its high limit", ", but at both limits, so constant")
_NOT_MEASURED = (ua.StatusCodes.GoodLocalOverride, ua.StatusCodes.GoodClamped)

_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"

# fmt: off
CODES = {
    "1": "C62", "%": "P1", "ppm": "59", "pH": "Q30", "degC": "CEL", "K": "KEL",
    "s": "SEC", "min": "MIN", "h": "HUR", "d": "DAY", "1/s": "C97", "1/h": "H10", "1/d": "E91",
    "g": "GRM", "kg": "KGM", "mol": "C34", "g/h": "F27", "kg/kg": "M29",
    "g/L": "GL", "mg/L": "M1", "kg/m3": "KMQ", "mol/m3": "C36", "mol/L": "C38", "mmol/L": "M33",
    "m": "MTR", "m2": "MTK", "m3": "MTQ", "L": "LTR", "m/s": "MTS", "m/h": "M60", "m2/kg": "D21",
    "L/min": "L2", "L/h": "E32", "mL/min": "41", "m3/h": "MQH", "W": "WTT", "W/m2": "D54",
    "g/g": "M29", "mg/g": "H64", "g/mol": "A94", "mol/h": "L23", "K/h": "F10", "ug/L": "H29", "g/m3": "A93",
}
# fmt: on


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


def judge_reading(code: ua.StatusCode | None) -> tuple[Quality, str]:
    """Its quality, and the status in words unless that is good. A forced or clipped value is no measurement."""
    if code is None or not code.value:
        return Quality.GOOD, ""
    bare, limit = status(code.value & _CODE_BITS), _LIMITS[code.value >> 8 & 3]
    quality = max(quality_of(code), Quality.DOUBTFUL if limit or bare.value in _NOT_MEASURED else Quality.GOOD)
    return quality, bare.name + limit if quality else ""


def moment_of(stamp: datetime | None) -> int | None:
    return None if stamp is None or stamp.year <= _LAST_UNSET_YEAR else times.from_datetime(stamp)


def variant_type(kind: type, floats: bool = False) -> ua.VariantType:
    return ua.VariantType.Float if floats and kind is float else TYPES[kind]


def to_variant(content: Any, kind: type, shape: tuple[int, ...] = (), floats: bool = False) -> ua.Variant:
    """An array stays in NumPy; `stack.reading.outgoing` makes a list of it."""
    if shape:
        array: Any = np.asarray(content, object if kind is str else kind).reshape(shape)
        return ua.Variant(array, variant_type(kind, floats), is_array=True)
    if kind is Moment:
        return ua.Variant(_NO_TIME if content is None else times.to_datetime(content), TYPES[kind])
    return ua.Variant(kind(content), variant_type(kind, floats))


def to_data_value(
    value: Value, kind: type, shape: tuple[int, ...], changed: int, floats: bool = False, served: int | None = None
) -> ua.DataValue:
    code = _code(value, kind, shape, floats)
    variant = ua.Variant() if code.is_bad() else to_variant(value.content, kind, shape, floats)
    source: Any = times.to_datetime(changed if value.time is None else value.time)
    server: Any = datetime.now(UTC) if served is None else times.to_datetime(served)
    return ua.DataValue(variant, code, SourceTimestamp=source, ServerTimestamp=server)


def _code(value: Value, kind: type, shape: tuple[int, ...], floats: bool) -> ua.StatusCode:
    """A number that is not finite, or that its type cannot hold, is Bad, whatever quality it came with."""
    content, codes = value.content, ua.StatusCodes
    if content is None and kind is not Moment:
        return status(codes.BadWaitingForInitialData)
    size = 0.0 if kind is not float else float(np.abs(content).max(initial=0)) if shape else abs(content)
    if not math.isfinite(size):
        return status(codes.BadNoData)
    if value.quality == Quality.LOST:
        return status(codes.BadDeviceFailure)
    if floats and size > GREATEST_FLOAT:
        return status(codes.BadOutOfRange)
    return status(codes.Uncertain if value.quality else codes.Good)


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
    if kind is float and given == ua.VariantType.Float:
        return float(str(np.float32(content)))  # as it was typed: 0.1 must not pass a limit of 0.1 as 0.10000000149
    return kind(content)


def _moment_in(text: str) -> int | None:
    """ISO 8601, for a client with no DateTime type. Without a zone it could be hours off, so that is refused."""
    if not text.strip():
        return None
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise StatusError(ua.StatusCodes.BadOutOfRange) from None
    if moment.tzinfo is None or moment.year == MAXYEAR:  # in UTC, that year may be past the last
        raise StatusError(ua.StatusCodes.BadOutOfRange)
    return moment_of(moment)


@cache
def engineering_units(unit: str) -> ua.EUInformation:
    """A unit with no code gets the id -1, and is known by its display name."""
    identifier = int.from_bytes(CODES[unit].encode("ascii"), "big") if unit in CODES else -1
    return ua.EUInformation(_NAMESPACE, identifier, ua.LocalizedText(unit), ua.LocalizedText(unit))
