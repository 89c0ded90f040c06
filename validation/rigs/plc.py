"""A strict PLC on asyncua's own server, which shares no behaviour with the product's."""

import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import pairwise

from asyncua import Server, ua

from opcua_softsensor.opcua.server.stack.nodes import add_standard_nodes
from validation.rigs.processes import free_endpoint


async def plain_server(endpoint, policies=(ua.SecurityPolicyType.NoSecurity,), **options):
    """asyncua's own, not yet started."""
    server = Server(**options)

    async def load(_):
        add_standard_nodes(server.iserver.aspace)

    server.iserver.load_standard_address_space = load  # only to save time
    await server.init()
    server.disable_clock()
    server.set_endpoint(endpoint)
    server.set_security_policy(list(policies))
    return server


class Plc:
    """Like an S7-1200 it refuses a write with a timestamp, or of another type than the tag's."""

    def __init__(self, tags):
        self.endpoint = free_endpoint()
        self.writes = {name: [] for name in tags}  # when, and what
        self.refused = set()
        self.stuck = set()  # it answers Good, and keeps the old value
        self._tags = tags
        self._server = None

    @staticmethod
    def tag(name):
        return f"nsu=urn:plc;s={name}"

    @asynccontextmanager
    async def running(self):
        server = self._server = await plain_server(self.endpoint)
        self._index = await server.register_namespace("urn:plc")
        for name, variant in self._tags.items():
            kind = ua.NodeId(variant.VariantType.value)
            node = await server.nodes.objects.add_variable(ua.NodeId(name, self._index), name, variant, datatype=kind)
            await node.set_writable()
        service, plain = server.iserver.attribute_service, server.iserver.attribute_service.write

        async def write(params, *arguments, **options):
            (item, *_) = params.NodesToWrite
            name, data = item.NodeId.Identifier, item.Value
            if name not in self._tags or item.AttributeId != ua.AttributeIds.Value:
                return await plain(params, *arguments, **options)
            if name in self.refused:
                return [ua.StatusCode(ua.StatusCodes.BadUserAccessDenied)]
            if data.SourceTimestamp or data.ServerTimestamp:
                return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)]
            if data.Value.VariantType != self._tags[name].VariantType:
                return [ua.StatusCode(ua.StatusCodes.BadTypeMismatch)]
            self.writes[name].append((time.perf_counter(), data.Value.Value))
            return [ua.StatusCode()] if name in self.stuck else await plain(params, *arguments, **options)

        service.write = write
        await self._prepare(server)
        async with server:
            yield self
        await asyncio.sleep(0)

    async def _prepare(self, server):
        """For a PLC with more habits."""

    def last(self, name):
        return self.writes[name][-1][1] if self.writes[name] else None

    def edges(self, name, after=0):
        writes = self.writes[name]
        return [new for old, new in pairwise(writes) if new[1] != old[1] and new[0] > after]

    async def show(self, name, value, code=ua.StatusCodes.Good, stamp=None):
        data = ua.DataValue(Value=ua.Variant(value, self._tags[name].VariantType), StatusCode=ua.StatusCode(code))
        data.SourceTimestamp = None if stamp is None else datetime.fromtimestamp(stamp / 1000, UTC)
        await self._server.write_attribute_value(ua.NodeId(name, self._index), data)
