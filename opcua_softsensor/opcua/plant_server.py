"""The stand-in plant's OPC UA server: whichever tags a configuration subscribes to."""

import math
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import Server, ua

from opcua_softsensor import times
from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.connection import resolve
from opcua_softsensor.opcua.engineering_units import engineering_units
from opcua_softsensor.opcua.server import make_stand_in_server
from opcua_softsensor.opcua.variants import status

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
