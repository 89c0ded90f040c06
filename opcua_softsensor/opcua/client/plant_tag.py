"""One tag of a plant that we write to."""

import numpy as np
from asyncua import Client, ua

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.subscriber import PlantClient, update_of
from opcua_softsensor.opcua.variants import NUMERIC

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
    _Type.Float: (-3.4e38, 3.4e38),
}


class PlantTag:
    """Whatever goes wrong is a ServiceError that says why."""

    def __init__(self, plant: PlantClient, tag: str) -> None:
        self.tag = tag
        self._plant = plant
        self._known: tuple[Client, ua.VariantType] | None = None

    @property
    def connection(self) -> object:
        """Another object after each reconnection, and None without a connection."""
        return self._plant.client

    async def is_boolean(self) -> bool:
        return await self._kind() == _Type.Boolean

    async def write(self, value: float) -> float:
        """Returns the value as the tag's type holds it."""
        kind = await self._kind()
        content = _as_type(value, kind)
        client, node = self._locate()
        # A bare value: some servers refuse one with a status or a timestamp.
        data = ua.DataValue(Value=ua.Variant(content, kind), StatusCode=None)
        request = ua.WriteParameters([ua.WriteValue(node, ua.UInt32(ua.AttributeIds.Value), Value=data)])
        try:
            (answer,) = await client.uaclient.write(request)
        except Exception as error:
            raise _unanswered(error) from None
        if not answer.is_good():
            self._known = None  # a download to the PLC may have changed its type
            raise ServiceError(f"the plant refuses it with {answer.name}")
        return float(content)

    async def read(self) -> float:
        """NaN if the plant has no value for it."""
        return update_of(self.tag, await self._data()).value

    async def _data(self) -> ua.DataValue:
        client, node = self._locate()
        try:
            return await client.get_node(node).read_data_value(raise_on_bad_status=False)
        except Exception as error:
            raise _unanswered(error) from None

    async def _kind(self) -> ua.VariantType:
        client, node = self._locate()
        if self._known is None or self._known[0] is not client:
            variant = (await self._data()).Value or ua.Variant()
            kind = variant.VariantType
            if kind == _Type.Null:  # it has no value yet
                try:
                    kind = await client.get_node(node).read_data_type_as_variant_type()
                except Exception as error:
                    raise _unanswered(error) from None
            if kind not in NUMERIC or variant.is_array:
                raise ServiceError(f"it holds {'an array' if variant.is_array else kind.name}, not a number")
            self._known = client, kind
            self._plant.pin(self.tag, node)
        return self._known[1]

    def _locate(self) -> tuple[Client, ua.NodeId]:
        if (client := self._plant.client) is None:
            raise ServiceError(f"there is no connection to {self._plant.name}")
        if (node := self._plant.resolve(self.tag)) is None:
            raise ServiceError(f"{self._plant.name} does not have its namespace")
        return client, node


def _as_type(value: float, kind: ua.VariantType) -> bool | int | float:
    if kind == _Type.Boolean:
        return bool(value)
    if kind == _Type.Double:
        return float(value)
    if not _RANGES[kind][0] <= value <= _RANGES[kind][1]:
        raise ServiceError(f"{value:g} does not fit its type, {kind.name}; check output_full_scale")
    return float(np.float32(value)) if kind == _Type.Float else round(value)


def _unanswered(error: Exception) -> ServiceError:
    if isinstance(error, ua.UaStatusCodeError):
        return ServiceError(f"the plant answers {ua.StatusCode(error.code).name}")
    return ServiceError(f"the plant does not answer ({type(error).__name__})")
