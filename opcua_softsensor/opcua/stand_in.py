"""The stand-in plant's OPC UA server: whichever tags a configuration subscribes to or writes."""

import math
import struct
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import Node, Server, ua

from opcua_softsensor import times
from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.client.node_ids import resolve
from opcua_softsensor.opcua.client.updates import Source, update_of
from opcua_softsensor.opcua.habits import Habits, Historian, take_on
from opcua_softsensor.opcua.server.endpoint import make_stand_in_server
from opcua_softsensor.opcua.variants import TYPES, engineering_units, status

_MOST_NAMESPACES = 1000
_DOUBLE = ua.NodeId(ua.Int32(ua.ObjectIds.Double))


class PlantServer:
    def __init__(self, server: Server, settings: PlantSettings, habits: Habits) -> None:
        self.server = server
        self.nodes: dict[str, ua.NodeId] = {}
        self._settings = settings
        self._historian = Historian(server, habits.history)
        self._watchers: set[int] = set()
        self._packed: dict[str, dict[Source, float]] = {}  # the parts of each tag that is an array or a structure
        self._scans = 0

    @classmethod
    async def create(cls, settings: PlantSettings, data_dir: Path, habits: Habits) -> "PlantServer":
        plant = cls(await make_stand_in_server(settings, data_dir), settings, habits)
        await take_on(plant.server, habits)
        await plant.add(settings.clock_tag, kind=ua.VariantType.DateTime)
        if settings.alive_tag not in (None, settings.clock_tag):
            await plant.add(settings.alive_tag or "")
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
        default, data_type = ua.get_default_value(kind), ua.NodeId(ua.Int32(kind.value))
        node = await self.server.nodes.objects.add_variable(node_id, name, default, kind, data_type)
        if self._historian.is_on:
            await node.set_attr_bit(ua.AttributeIds.AccessLevel, ua.AccessLevel.HistoryRead)
        if unit is not None:
            property_id = ua.NodeId(ua.String(f"{tag}.EngineeringUnits"), ua.Int16(1))
            await node.add_property(property_id, "0:EngineeringUnits", engineering_units(unit))
        await self._write(tag, ua.Variant(), ua.StatusCodes.BadWaitingForInitialData, times.now())

    async def add_source(self, source: Source, unit: str | None) -> None:
        """The other elements of an array are 0. A structure has only the fields that are read, and no others inside."""
        if source == Source(source.tag):
            return await self.add(source.tag, unit)
        parts = self._packed.setdefault(source.tag, {})
        parts[source] = math.nan
        if len({(part.element is None, part.field is None) for part in parts}) > 1:
            raise InputError(f"{source.tag} is read in two shapes. Give each of its signals the same keys.")
        await self.add(source.tag, kind=ua.VariantType.ExtensionObject if source.field else ua.VariantType.Double)
        node = self.server.get_node(self.nodes[source.tag])
        if source.element is not None:
            await node.write_value_rank(ua.ValueRank.OneDimension)
        if source.field is not None:
            await self._describe(source.tag, node)
        return None

    async def show(self, time: int, source: Source, value: float) -> None:
        """NaN makes a tag Bad."""
        variant, values = ua.Variant(float(value), ua.VariantType.Double), [value]
        if source != Source(source.tag):
            self._packed[source.tag][source] = value
            variant, values = self._pack(source.tag), list(self._packed[source.tag].values())
        code = ua.StatusCodes.BadNoData if all(map(math.isnan, values)) else ua.StatusCodes.Good
        await self._write(source.tag, variant, code, time)

    async def scan(self, time: int) -> None:
        """The program runs: the clock moves, and the alive tag counts."""
        variant = ua.Variant(times.to_datetime(time), ua.VariantType.DateTime)
        if (alive := self._settings.alive_tag) not in (None, self._settings.clock_tag):
            self._scans += 1
            await self.show(time, Source(alive or ""), self._scans)
        await self._write(self._settings.clock_tag, variant, ua.StatusCodes.Good, time)

    def cut_off(self, is_cut_off: bool) -> None:
        """While it is, every connection is dropped."""
        server: Any = self.server
        server.iserver.manners.is_cut_off = is_cut_off
        for connection in list(server.connections) if is_cut_off else ():
            connection.hang_up(ua.StatusCodes.BadCommunicationError, "The link is down.")

    def _fields(self, tag: str) -> list[str]:
        return sorted({part.field for part in self._packed[tag] if part.field})

    def _type_of(self, tag: str) -> ua.NodeId:
        return ua.NodeId(ua.String(f"{tag}.Type"), ua.Int16(1))

    async def _describe(self, tag: str, node: Node) -> None:
        if (own := self._type_of(tag)) not in self.server.iserver.aspace:
            await self.server.nodes.base_structure_type.add_data_type(own, ua.QualifiedName(f"{tag}.Type", 1))
        fields: Any = [ua.StructureField(name, DataType=_DOUBLE, ValueRank=-1) for name in self._fields(tag)]
        await self.server.get_node(own).write_data_type_definition(ua.StructureDefinition(own, Fields=fields))
        await node.write_attribute(ua.AttributeIds.DataType, ua.DataValue(ua.Variant(own)))

    def _pack(self, tag: str) -> ua.Variant:
        parts, fields = self._packed[tag], self._fields(tag)

        def item(element: int | None) -> Any:
            if not fields:
                return parts.get(Source(tag, element), 0.0)
            body = struct.pack(f"<{len(fields)}d", *(parts.get(Source(tag, element, name), 0.0) for name in fields))
            return ua.ExtensionObject(self._type_of(tag), Body=body)  # type: ignore[arg-type]

        elements = [part.element for part in parts if part.element is not None]
        content = [item(index) for index in range(max(elements) + 1)] if elements else item(None)
        return ua.Variant(content, ua.VariantType.ExtensionObject if fields else ua.VariantType.Double)

    async def _write(self, tag: str, variant: ua.Variant, code: int, time: int) -> None:
        stamps: tuple[Any, Any] = times.to_datetime(time), datetime.now(UTC)
        data = ua.DataValue(variant, status(code), *stamps)
        await self.server.write_attribute_value(self.nodes[tag], data)
        if code != ua.StatusCodes.BadWaitingForInitialData and tag != self._settings.clock_tag:
            self._historian.keep(self.nodes[tag], data)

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
        own, variant_type = cls(tag), TYPES[kind]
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
        value = update_of(Source(self._tag), data).value
        if math.isfinite(value) and (value != self._value or math.isinf(self.changed)):
            self.changed, self._value = self._book(), value

    def _book(self) -> float:
        now = time.monotonic()
        self._area, self._booked = self._area + self._value * (now - self._booked), now
        return now
