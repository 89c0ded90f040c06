"""One connection to a plant, with what is known of its server: namespaces, limits and structures."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.opcua.client.connection import Credentials, connected
from opcua_softsensor.opcua.client.node_ids import resolve, spell_node
from opcua_softsensor.opcua.client.securing import PlantConnection
from opcua_softsensor.opcua.client.structures import Layout, UndescribedError, decode, layout_of
from opcua_softsensor.opcua.server.stack.nodes import standard
from opcua_softsensor.opcua.variants import status

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Codes, _Ids = ua.StatusCodes, ua.ObjectIds

READS, MONITORED_ITEMS = "MaxNodesPerRead", "MaxMonitoredItemsPerCall"
_MOST_AT_ONCE = 1000
_TOO_MUCH = (
    _Codes.BadTooManyOperations,
    _Codes.BadRequestTooLarge,
    _Codes.BadResponseTooLarge,
    _Codes.BadEncodingLimitsExceeded,
)
# With these, a server may refuse a whole request for the sake of one item.
_ONE_ITEM = (
    _Codes.BadNodeIdInvalid,
    _Codes.BadNodeIdUnknown,
    _Codes.BadDecodingError,
    _Codes.BadEncodingError,
    _Codes.BadInternalError,
    _Codes.BadUnexpectedError,
    _Codes.BadTooManyMonitoredItems,
)


class Link:
    """`pinned` has each tag as it was first found, by URI, and may outlive the connection."""

    def __init__(self, client: PlantConnection, pinned: dict[str, str]) -> None:
        self.client = client
        self.namespaces: list[str] = []
        self.heard = time.monotonic()  # when the server last answered or published
        self.is_outdated = False  # a structure no longer fits its definition, as after a download
        self._pinned = pinned
        self._limits: dict[str, int] = {}
        self._layouts: dict[ua.NodeId, Layout | None] = {}  # by the variable
        self._decoded: set[ua.NodeId] = set()

    async def meet(self) -> None:
        self.namespaces = await self.client.get_namespace_array()
        for name in (READS, MONITORED_ITEMS):
            stated = await self.attribute(standard(getattr(_Ids, f"Server_ServerCapabilities_OperationLimits_{name}")))
            self._limits[name] = min(stated, _MOST_AT_ONCE) if isinstance(stated, int) and stated > 0 else _MOST_AT_ONCE

    def resolve(self, tag: str) -> ua.NodeId | None:
        return resolve(self._pinned.get(tag, tag), self.namespaces)

    def pin(self, tag: str, node: ua.NodeId) -> None:
        """The tag has been found, and stays that node even if its namespace moves to another index."""
        if tag not in self._pinned:
            self._pinned[tag] = spell_node(node, self.namespaces)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def ask(items: list[ua.ReadValueId]) -> list[ua.DataValue]:
            return await self.client.uaclient.read(ua.ReadParameters(ua.Double(0), ua.TimestampsToReturn.Both, items))

        items = [ua.ReadValueId(node, ua.UInt32(attribute)) for node in nodes]
        return await self.in_portions(READS, ask, items, lambda code: ua.DataValue(StatusCode=code))

    async def attribute(self, node: ua.NodeId, attribute: ua.AttributeIds = ua.AttributeIds.Value) -> Any:
        """None if the server does not give it."""
        return content_of((await self.read([node], attribute))[0])

    async def in_portions(
        self,
        limit: str,
        ask: Callable[[list[_Item]], Awaitable[list[_Result]]],
        items: list[_Item],
        refusal: Callable[[ua.StatusCode], _Result],
    ) -> list[_Result]:
        """Within the server's limit, stated or not. A refused request is halved, so a bad item costs only itself."""
        results: list[_Result] = []
        while portion := items[len(results) : len(results) + self._limits.get(limit, 1)]:
            try:
                answers = await ask(portion)
                if len(answers) != len(portion):
                    raise ua.UaError("its answer does not fit the request")
                results += answers
            except ua.UaStatusCodeError as error:
                half = len(portion) // 2
                if error.code not in _TOO_MUCH + _ONE_ITEM:
                    raise
                if not half:
                    results.append(refusal(status(error.code)))
                elif error.code in _TOO_MUCH:
                    self._limits[limit] = half
                else:
                    for part in (portion[:half], portion[half:]):
                        results += await self.in_portions(limit, ask, part, refusal)
            self.heard = time.monotonic()
        return results

    async def unpacked(self, node: ua.NodeId, data: ua.DataValue) -> ua.DataValue:
        """With the plant's own structures as dictionaries, if it describes them."""
        content = None if data.Value is None else data.Value.Value
        packed = ua.flatten(content) if isinstance(content, list) else [content]
        if not packed or not isinstance(packed[0], ua.ExtensionObject) or packed[0].Body is None:
            return data
        if node not in self._layouts:
            self._layouts[node] = await self._layout(node)
        if (layout := self._layouts[node]) is None:
            return data
        try:
            members: Any = [decode(getattr(one, "Body", None) or b"", layout) for one in packed]
        except UndescribedError:
            self.is_outdated |= node in self._decoded
            return data
        self._decoded.add(node)
        whole = members if isinstance(content, list) else members[0]
        return replace(data, Value=ua.Variant(whole, ua.VariantType.ExtensionObject))

    async def _layout(self, node: ua.NodeId) -> Layout | None:
        async def definition_of(data_type: ua.NodeId) -> Any:
            return await self.attribute(data_type, ua.AttributeIds.DataTypeDefinition)

        async def parent_of(data_type: ua.NodeId) -> ua.NodeId | None:
            found = await self.client.get_node(data_type).get_references(_Ids.HasSubtype, ua.BrowseDirection.Inverse)
            return found[0].NodeId if found else None

        with suppress(UndescribedError, ua.UaStatusCodeError):
            layout = await layout_of(await self.attribute(node, ua.AttributeIds.DataType), definition_of, parent_of)
            return layout if isinstance(layout, Layout) else None
        return None


@asynccontextmanager
async def linked(
    settings: PlantSettings,
    data_dir: Path,
    endpoint: str | None = None,
    pinned: dict[str, str] | None = None,
    credentials: Credentials | None = None,
) -> AsyncIterator[Link]:
    chosen = settings.model_copy(update={"endpoint": endpoint or settings.endpoint})
    async with connected(chosen, data_dir, credentials) as client:
        link = Link(client, {} if pinned is None else pinned)
        await link.meet()
        yield link


def content_of(data: ua.DataValue) -> Any:
    """None unless it has a value that is not Bad."""
    return None if data.Value is None or (data.StatusCode and data.StatusCode.is_bad()) else data.Value.Value
