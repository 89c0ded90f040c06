"""One tag of a plant that we write to."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto

import numpy as np
from asyncua import ua

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.link import Link, content_of
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.client.updates import Source, update_of
from opcua_softsensor.opcua.server.stack.nodes import WRITE
from opcua_softsensor.opcua.variants import GONE, GREATEST_FLOAT, NUMERIC

_Type = ua.VariantType
_RANGES: dict[ua.VariantType, tuple[float, float]] = {
    _Type.SByte: (-(2**7), 2**7 - 1),
    _Type.Byte: (0, 2**8 - 1),
    _Type.Int16: (-(2**15), 2**15 - 1),
    _Type.UInt16: (0, 2**16 - 1),
    _Type.Int32: (-(2**31), 2**31 - 1),
    _Type.UInt32: (0, 2**32 - 1),
    _Type.Int64: (-(2**63), 2**63 - 1),
    _Type.UInt64: (0, 2**64 - 1),
}


class Target(Enum):
    """What a tag must be able to hold."""

    SWITCH = auto()  # on and off are enough
    NUMBER = auto()


class DoesNotFitError(ServiceError):
    """Its message leaves the value out, so that it stays the same while the cause does."""


class CannotBlankError(ServiceError):
    """The tag has no way to say that it has no number."""


class PlantTag:
    """Whatever goes wrong is a ServiceError that says why."""

    def __init__(self, plant: PlantClient, tag: str, target: Target = Target.SWITCH) -> None:
        self.tag = tag
        self._plant = plant
        self._target = target
        self._known: tuple[Link, ua.VariantType] | None = None

    @property
    def connection(self) -> object:
        """Another object after each reconnection, and None without a connection."""
        return self._plant.link

    async def is_boolean(self) -> bool:
        return await self._kind() == _Type.Boolean

    async def write(self, value: float) -> float:
        """Returns the value as the tag's type holds it."""
        kind = await self._kind()
        await self._send(content := _as_type(value, kind), kind)
        return float(content)

    async def blank(self) -> None:
        """Takes the number away. An integer has no NaN, so it gets a Bad status, which not every plant keeps."""
        if (kind := await self._kind()) not in _RANGES:
            return await self._send("" if kind == _Type.String else math.nan, kind)
        # The number that it has, so that a plant that drops the status does not gain a false one.
        held = content_of(await self._data())
        await self._send(held if isinstance(held, int) else 0, kind, ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNoData)))
        if (status := (await self._data()).StatusCode) is None or not status.is_bad():
            raise _cannot_blank(kind)
        return None

    async def holds_integers(self) -> bool:
        return await self._kind() in _RANGES

    async def read(self) -> float:
        """NaN if the plant has no value for it."""
        return update_of(Source(self.tag), await self._data()).value

    async def examine(self) -> tuple[float, str]:
        """Its value, and why a write would fail, as far as the plant tells without one."""
        value = math.nan
        try:
            value = await self.read()
            await self._kind()
            link, node = self._locate()
            for attribute, whom in ((ua.AttributeIds.AccessLevel, ""), (ua.AttributeIds.UserAccessLevel, " for us")):
                with _answering():
                    level = await link.attribute(node, attribute)
                if level is not None and not level & WRITE:
                    raise ServiceError(f"it is read-only{whom}; allow writing to it at the plant")
        except ServiceError as error:
            return value, str(error)
        return value, ""

    async def _send(self, content: object, kind: ua.VariantType, status: ua.StatusCode | None = None) -> None:
        link, node = self._locate()
        # A bare value: some servers refuse one with a status or a timestamp.
        data = ua.DataValue(Value=ua.Variant(content, kind), StatusCode=status)
        request = ua.WriteParameters([ua.WriteValue(node, ua.UInt32(ua.AttributeIds.Value), Value=data)])
        with _answering():
            (answer,) = await link.client.uaclient.write(request)
        if not answer.is_good():
            self._known = None  # a download to the PLC may have changed its type
            if status is not None and answer.value == ua.StatusCodes.BadWriteNotSupported:
                raise _cannot_blank(kind)
            raise ServiceError(f"the plant refuses it with {answer.name}")

    async def _data(self) -> ua.DataValue:
        link, node = self._locate()
        with _answering():
            return (await link.read([node]))[0]

    async def _kind(self) -> ua.VariantType:
        link, node = self._locate()
        if self._known is None or self._known[0] is not link:
            data = await self._data()
            if data.StatusCode and data.StatusCode.value in GONE:
                raise ServiceError(f"the plant answers {data.StatusCode.name}")
            variant = data.Value or ua.Variant()
            kind = variant.VariantType
            if content_of(data) is None:  # it has no value yet
                with _answering():
                    kind = await link.client.get_node(node).read_data_type_as_variant_type()
            if (kind not in NUMERIC and kind != _Type.String) or variant.is_array:
                raise ServiceError(f"it holds {'an array' if variant.is_array else kind.name}, not a number")
            if kind == _Type.Boolean and self._target == Target.NUMBER:
                raise ServiceError("it is a Boolean, which cannot hold a number")
            self._known = link, kind
            link.pin(self.tag, node)
        return self._known[1]

    def _locate(self) -> tuple[Link, ua.NodeId]:
        if (link := self._plant.link) is None:
            raise ServiceError(f"there is no connection to {self._plant.name}")
        if (node := link.resolve(self.tag)) is None:
            raise ServiceError(f"{self._plant.name} does not have its namespace")
        return link, node


def _cannot_blank(kind: ua.VariantType) -> CannotBlankError:
    return CannotBlankError(
        f"it could not show a Bad estimate, as {kind.name} has no NaN and the plant keeps no status"
    )


def _as_type(value: float, kind: ua.VariantType) -> bool | int | float | str:
    if not math.isfinite(value):
        raise DoesNotFitError("the value is not a finite number")
    if kind == _Type.Boolean:
        return bool(value)
    if kind == _Type.Double:
        return float(value)
    if kind == _Type.String:
        return f"{value:.9g}"
    least, greatest = _RANGES.get(kind, (-GREATEST_FLOAT, GREATEST_FLOAT))
    held = value if kind == _Type.Float else round(value)
    if not least <= held <= greatest:
        raise DoesNotFitError(f"the value does not fit its type, {kind.name}, which holds {least:g} to {greatest:g}")
    return float(np.float32(value)) if kind == _Type.Float else held


@contextmanager
def _answering() -> Iterator[None]:
    try:
        yield
    except ua.UaStatusCodeError as error:
        raise ServiceError(f"the plant answers {ua.StatusCode(error.code).name}") from None
    except Exception as error:
        raise ServiceError(f"the plant does not answer ({type(error).__name__})") from None
