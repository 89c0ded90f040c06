"""The stand-in plant's OPC UA server: whichever tags a configuration subscribes to or writes."""

import math
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import Server, ua

from opcua_softsensor import times
from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.client.connection import resolve
from opcua_softsensor.opcua.client.subscriber import update_of
from opcua_softsensor.opcua.server.endpoint import make_stand_in_server
from opcua_softsensor.opcua.variants import engineering_units, status

_MOST_NAMESPACES = 1000


class PlantServer:
    def __init__(self, server: Server, clock_tag: str) -> None:
        self.server = server
        self.nodes: dict[str, ua.NodeId] = {}
        self._clock_tag = clock_tag
        self._watchers: set[int] = set()

    @classmethod
    async def create(cls, settings: PlantSettings, data_dir: Path) -> "PlantServer":
        plant = cls(await make_stand_in_server(settings, data_dir), settings.clock_tag)
        await plant.add(settings.clock_tag, kind=ua.VariantType.DateTime)
        return plant

    @property
    def has_subscriber(self) -> bool:
        values = (self.server.iserver.aspace[node].attributes[ua.AttributeIds.Value] for node in self.nodes.values())
        return any(value.datachange_callbacks.keys() - self._watchers for value in values)

    def watch(self, tag: str, callback: Callable[[int, ua.DataValue], Awaitable[None]]) -> None:
        """For the plant's own use: it does not count as a subscriber."""
        _, handle = self.server.iserver.aspace.add_datachange_callback(self.nodes[tag], ua.AttributeIds.Value, callback)
        self._watchers.add(handle)

    async def add(self, tag: str, unit: str | None = None, kind: ua.VariantType = ua.VariantType.Double) -> None:
        node_id = self.nodes[tag] = await self._place(tag)
        if node_id in self.server.iserver.aspace:
            if node_id.NamespaceIndex == 0:
                raise InputError(f"{tag} is one of the standard nodes, which the stand-in plant cannot play.")
            return
        name = ua.QualifiedName(str(node_id.Identifier), node_id.NamespaceIndex)
        node = await self.server.nodes.objects.add_variable(node_id, name, ua.get_default_value(kind), kind)
        if unit is not None:
            property_id = ua.NodeId(ua.String(f"{tag}.EngineeringUnits"), ua.Int16(1))
            await node.add_property(property_id, "0:EngineeringUnits", engineering_units(unit))
        await self._write(tag, ua.Variant(), ua.StatusCodes.BadWaitingForInitialData, times.now())

    async def show(self, time: int, tag: str, value: float) -> None:
        """NaN makes a tag Bad."""
        code = ua.StatusCodes.BadNoData if math.isnan(value) else ua.StatusCodes.Good
        await self._write(tag, ua.Variant(float(value), ua.VariantType.Double), code, time)

    async def set_clock(self, time: int) -> None:
        variant = ua.Variant(times.to_datetime(time), ua.VariantType.DateTime)
        await self._write(self._clock_tag, variant, ua.StatusCodes.Good, time)

    async def _write(self, tag: str, variant: ua.Variant, code: int, time: int) -> None:
        stamps: tuple[Any, Any] = times.to_datetime(time), datetime.now(UTC)
        await self.server.write_attribute_value(self.nodes[tag], ua.DataValue(variant, status(code), *stamps))

    async def _place(self, tag: str) -> ua.NodeId:
        """Gives the server the tag's namespace, by its URI or at its index."""
        if tag.startswith("nsu="):
            await self.server.register_namespace(tag.removeprefix("nsu=").partition(";")[0])
        namespaces = await self.server.get_namespace_array()
        node_id = resolve(tag, namespaces)
        assert node_id is not None
        if node_id.NamespaceIndex > _MOST_NAMESPACES:
            raise InputError(f"{tag}: the stand-in plant has at most {_MOST_NAMESPACES} namespaces. Use nsu= for it.")
        for index in range(len(namespaces), node_id.NamespaceIndex + 1):
            await self.server.register_namespace(f"urn:plant:{index}")
        return node_id


class WritableTag:
    """Keeps the time-weighted mean of what clients write to it."""

    def __init__(self, tag: str) -> None:
        self.changed = -math.inf  # when, on the monotonic clock
        self._tag = tag
        self._value = self._area = 0.0
        self._since = self._booked = time.monotonic()

    @classmethod
    async def add(cls, plant: PlantServer, tag: str, kind: type) -> "WritableTag":
        """A tag that the plant has already keeps its type."""
        own, variant_type = cls(tag), ua.VariantType.Boolean if kind is bool else ua.VariantType.Double
        if tag not in plant.nodes:
            await plant.add(tag, kind=variant_type)
            await plant.server.write_attribute_value(plant.nodes[tag], ua.DataValue(ua.Variant(kind(), variant_type)))
        await plant.server.get_node(plant.nodes[tag]).set_writable()
        plant.watch(tag, own._take)
        return own

    def mean(self) -> float:
        """Since the last call."""
        now = self._book()
        mean = self._area / (now - self._since) if now > self._since else self._value
        self._area, self._since = 0.0, now
        return mean

    async def _take(self, handle: int, data: ua.DataValue) -> None:
        value = update_of(self._tag, data).value
        if math.isfinite(value) and (value != self._value or math.isinf(self.changed)):
            self.changed, self._value = self._book(), value

    def _book(self) -> float:
        now = time.monotonic()
        self._area, self._booked = self._area + self._value * (now - self._booked), now
        return now
