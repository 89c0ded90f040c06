"""Decoding a plant's own structures, from the definitions that its server gives.

asyncua would generate and run code for every type of the server, and keep the classes for the whole process, where two
plants, or one plant before and after a download, may give the same NodeId to different types.
"""

import struct
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, unpack_uatype

from opcua_softsensor.opcua.server.stack.decoding import MeteredBuffer

_Ids, _Kind = ua.ObjectIds, ua.StructureType
_DEEPEST = 16
_MOST_FIELDS = 1_000_000  # in one value
_UNIONS = (_Kind.Union, _Kind.UnionWithSubtypedValues)


class UndescribedError(Exception):
    """The server does not say how this type is laid out, or a value does not fit what it says."""


@dataclass(frozen=True)
class Layout:
    kind: ua.StructureType
    fields: tuple[tuple[ua.StructureField, "Layout | ua.VariantType"], ...]


async def layout_of(
    data_type: ua.NodeId,
    definition_of: Callable[[ua.NodeId], Awaitable[Any]],
    parent_of: Callable[[ua.NodeId], Awaitable[ua.NodeId | None]],
) -> Layout | ua.VariantType:
    known: dict[ua.NodeId, Layout | ua.VariantType] = {}

    async def describe(node: ua.NodeId | None, depth: int) -> Layout | ua.VariantType:
        if node is None or depth > _DEEPEST:
            raise UndescribedError
        if node.NamespaceIndex == 0 and isinstance(number := node.Identifier, int) and number <= _Ids.Enumeration:
            if number <= _Ids.DiagnosticInfo:
                return ua.VariantType(number)
            return ua.VariantType.Int32 if number == _Ids.Enumeration else ua.VariantType.Variant
        if node not in known:
            known[node] = await define(node, depth)
        return known[node]

    async def define(node: ua.NodeId, depth: int) -> Layout | ua.VariantType:
        definition = await definition_of(node)
        if not hasattr(definition, "StructureType"):
            parent = await describe(await parent_of(node), depth + 1)
            # A structure with no definition is not laid out like its parent.
            if isinstance(parent, Layout) or parent == ua.VariantType.ExtensionObject:
                raise UndescribedError
            return parent
        if definition.StructureType not in (_Kind.Structure, _Kind.StructureWithOptionalFields, _Kind.Union):
            raise UndescribedError
        fields = [(field, await describe(field.DataType, depth + 1)) for field in definition.Fields or ()]
        return Layout(definition.StructureType, tuple(fields))

    return await describe(data_type, 0)


def decode(body: bytes, layout: Layout) -> dict[str, Any]:
    """All of the body must be used, or the fields would be read from the wrong places."""
    buffer = MeteredBuffer(Buffer(body), [_MOST_FIELDS])
    try:
        members = _structure(buffer, layout)
    except (ua.UaError, struct.error, ValueError, OverflowError):
        raise UndescribedError from None
    if len(buffer):
        raise UndescribedError
    return members


def _structure(buffer: MeteredBuffer, layout: Layout) -> dict[str, Any]:
    """A field that is left out is None."""
    members: dict[str, Any] = {}
    switch = 0 if layout.kind == _Kind.Structure else Primitives.UInt32.unpack(buffer)
    for number, (field, kind) in enumerate(layout.fields, start=1):
        is_there = switch == number if layout.kind in _UNIONS else True
        if layout.kind == _Kind.StructureWithOptionalFields and field.IsOptional:
            switch, is_there = switch >> 1, bool(switch & 1)
        members[field.Name or ""] = _field(buffer, field.ValueRank, kind) if is_there else None
    return members


def _field(buffer: MeteredBuffer, rank: int, kind: Layout | ua.VariantType) -> Any:
    buffer.spend(1)
    if rank < 1:
        return _structure(buffer, kind) if isinstance(kind, Layout) else unpack_uatype(kind, buffer)
    count = Primitives.Int32.unpack(buffer)
    if rank > 1:  # that was the number of dimensions
        dimensions, count = count, int(count > 0)
        for _ in range(dimensions):
            count *= Primitives.Int32.unpack(buffer)
    return [_field(buffer, ua.ValueRank.Scalar, kind) for _ in range(count)]
