"""An address space as a table, for a spreadsheet or a SCADA system's import."""

import math
from collections.abc import Iterator

from asyncua import Server

from opcua_softsensor.opcua.address_space import AddressSpace
from opcua_softsensor.opcua.stack.session import GatedServer
from opcua_softsensor.opcua.tag import Argument, Method, Tag
from opcua_softsensor.opcua.variants import variant_type

HEADER = ("node_id", "type", "shape", "unit", "range_low", "range_high", "access", "role", "history", "description")

Row = tuple[str | float, ...]


async def offline_space(floats: bool) -> AddressSpace:
    """On a server that has no endpoint, no certificate and no folder."""
    server = Server(iserver=GatedServer())
    await server.init()
    return await AddressSpace.load(server, floats)


def tag_rows(space: AddressSpace) -> Iterator[Row]:
    """`role` is the least that may write or call; any account may read."""
    for node, variable in space.variables.items():
        yield (node.to_string(), *_tag(variable.tag, variable.branch.floats))
    for node, (method, branch) in space.methods.items():
        yield (node.to_string(), *_method(method, branch.floats))


def _tag(tag: Tag, floats: bool) -> Row:
    span = [float(end) if tag.unit is not None and math.isfinite(end) else "" for end in tag.span]
    access = ("read-write", tag.role.name.lower()) if tag.write else ("read", "")
    kind, shape = variant_type(tag.kind, floats).name, "x".join(map(str, tag.shape))
    return (kind, shape, tag.unit or "", *span, *access, "yes" if tag.history else "no", tag.description)


def _method(method: Method, floats: bool) -> Row:
    def spell(arguments: tuple[Argument, ...]) -> str:
        kinds = (variant_type(one.kind, floats).name + "[]" * one.is_list for one in arguments)
        return ", ".join(f"{one.name} ({kind})" for one, kind in zip(arguments, kinds, strict=True)) or "nothing"

    description = f"{method.description} Takes {spell(method.inputs)}; returns {spell(method.outputs)}."
    return ("Method", "", "", "", "", "call", method.role.name.lower(), "no", description)
