"""Bounding the work of decoding one request.

As shipped, five bytes can declare an array of two billion nulls, and a few more a matrix that is then padded to a
million cells. Either would stop the event loop, and with it the control loops. Two of asyncua's functions are replaced
for the whole process, because its decoders are built once and take no options.
"""

import math
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.limits import fault

_unpack_array, _reshape = ua_binary.unpack_uatype_array, ua_binary._reshape


class MeteredBuffer(Buffer):
    """Refuses to give more than so many fields. Its copies draw on the same allowance."""

    def __init__(self, source: Buffer, allowance: list[int]) -> None:
        super().__init__(source._data, source.cur_pos, len(source))
        self._allowance = allowance

    def spend(self, fields: int) -> None:
        self._allowance[0] -= fields
        if self._allowance[0] < 0:
            raise fault(ua.StatusCodes.BadEncodingLimitsExceeded)

    def read(self, size: int) -> bytes:
        self.spend(1)
        if size < 0:  # would step backwards
            raise fault(ua.StatusCodes.BadDecodingError)
        return super().read(size)

    def copy(self, size: int = -1) -> "MeteredBuffer":
        return MeteredBuffer(super().copy(size), self._allowance)


def _unpack_bounded_array(kind: ua.VariantType, data: Any) -> list[Any] | None:
    if isinstance(data, MeteredBuffer):
        length = int.from_bytes(data.copy().read(4), "little", signed=True)
        if length > limits.ARRAY_LENGTH:
            raise fault(ua.StatusCodes.BadEncodingLimitsExceeded)
        if kind == ua.VariantType.Null:  # its elements read nothing
            data.spend(max(length, 0))
    return _unpack_array(kind, data)


def _reshape_if_it_fits(flat: list[Any], dims: list[int]) -> list[Any]:
    fits = flat and dims and len(dims) <= 4 and min(dims) > 0 and math.prod(dims) == len(flat)
    return _reshape(flat, dims) if fits else flat


def bound_decoding() -> None:
    ua_binary.unpack_uatype_array = _unpack_bounded_array  # type: ignore[assignment]
    ua_binary._reshape = _reshape_if_it_fits
    ua_binary.MAX_RESHAPE_ELEMENTS = limits.ARRAY_LENGTH  # as shipped, less than the largest covariance
