"""An address space as a table, or as NodeSet2 XML.

asyncua's export writes no `<Models>`, and takes minutes for a large plant.
"""

import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import Server, ua
from asyncua.server.address_space import NodeData

from opcua_softsensor.opcua.server.address_space import NODESET, AddressSpace, node_id
from opcua_softsensor.opcua.server.stack.reading import outgoing
from opcua_softsensor.opcua.server.stack.session import GatedServer
from opcua_softsensor.opcua.tag import Argument, Method, Tag
from opcua_softsensor.opcua.variants import variant_type

HEADER = ("node_id", "type", "shape", "unit", "range_low", "range_high", "access", "role", "history", "description")

Row = tuple[str | float, ...]

_Attribute, _Ids = ua.AttributeIds, ua.ObjectIds

_TYPES_SCHEMA = "http://opcfoundation.org/UA/2008/02/Types.xsd"
_END = "</UANodeSet>"
_NUMBERS = ("EventNotifier", "ValueRank", "AccessLevel", "UserAccessLevel")
_PARENTAL = (_Ids.HasComponent, _Ids.HasProperty, _Ids.Organizes)
_NOT_XML = dict.fromkeys([*range(9), 11, 12, *range(14, 32), 0xFFFE, 0xFFFF], " ")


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


def nodeset_lines(space: AddressSpace) -> Iterator[str]:
    """The types as they are shipped, then every instance. Settings have their configured values."""
    yield NODESET.read_text("utf-8").rpartition(_END)[0]
    for reactor in space.branches:
        for node in space.maker.tree(node_id(reactor)):
            element = _element(space, node)
            indent(element, level=1)
            yield f"  {tostring(element, 'unicode')}\n".translate(_NOT_XML)
    yield f"{_END}\n"


def _element(space: AddressSpace, node: NodeData) -> Element:
    facts: dict[str, Any] = {
        _Attribute(number).name: one.value.Value.Value
        for number, one in node.attributes.items()
        if one.value is not None and one.value.Value is not None
    }
    name, kind = facts["BrowseName"], ua.NodeClass(facts["NodeClass"])
    parent = next(r.NodeId for r in node.references if not r.IsForward and r.ReferenceTypeId.Identifier in _PARENTAL)
    element = Element(f"UA{kind.name}", NodeId=_spell(node.nodeid))
    element.set("BrowseName", f"1:{name.Name}" if name.NamespaceIndex else name.Name)
    element.set("ParentNodeId", _spell(parent))
    element.attrib |= {key: str(facts[key]) for key in _NUMBERS if key in facts}
    if kind == ua.NodeClass.Variable:
        element.set("DataType", _spell(facts["DataType"]))
        if facts["ArrayDimensions"]:
            element.set("ArrayDimensions", ",".join(map(str, facts["ArrayDimensions"])))
        if facts["Historizing"]:
            element.set("Historizing", "true")
    SubElement(element, "DisplayName").text = name.Name
    if facts["Description"].Text:
        SubElement(element, "Description").text = facts["Description"].Text
    references = SubElement(element, "References")
    for reference in node.references:
        line = SubElement(references, "Reference", ReferenceType=_spell(reference.ReferenceTypeId))
        line.text = _spell(reference.NodeId)
        if not reference.IsForward:
            line.set("IsForward", "false")
    if kind == ua.NodeClass.Variable and (variant := _constant(space, node)) is not None:
        SubElement(element, "Value").append(_value(variant))
    return element


def _constant(space: AddressSpace, node: NodeData) -> ua.Variant | None:
    """Properties, settings and lists of names. What only a running service knows has no value here."""
    if (variable := space.variables.get(node.nodeid)) is not None:
        tag = variable.tag
        is_setting = tag.write is not None and not tag.shape and tag.kind in (float, int, bool, str)
        if not is_setting and not (tag.shape and tag.kind is str):
            return None
    data = space.server.iserver.aspace.read_attribute_value(node.nodeid, _Attribute.Value)
    variant = outgoing(data, ua.TimestampsToReturn.Neither).Value
    return None if variant is None or variant.Value is None else variant


def _value(variant: ua.Variant) -> Element:
    name = variant.VariantType.name
    element = Element(f"ListOf{name}" if variant.is_array else name, xmlns=_TYPES_SCHEMA)
    for content in variant.Value if variant.is_array else [variant.Value]:
        own = SubElement(element, name) if variant.is_array else element
        if variant.VariantType == ua.VariantType.ExtensionObject:
            structure = type(content).__name__
            _fill(SubElement(own, "TypeId"), ua.NodeId(getattr(_Ids, f"{structure}_Encoding_DefaultXml")))
            own = SubElement(SubElement(own, "Body"), structure)
        _fill(own, content)
    return element


def _fill(element: Element, content: Any) -> None:
    if isinstance(content, ua.NodeId):
        SubElement(element, "Identifier").text = _spell(content)
    elif isinstance(content, ua.LocalizedText):
        SubElement(element, "Text").text = content.Text
    elif isinstance(content, list):  # only an argument's dimensions
        for length in content:
            SubElement(element, "UInt32").text = str(length)
    elif is_dataclass(content):
        for field in fields(content):
            _fill(SubElement(element, field.name), getattr(content, field.name))
    else:
        element.text = str(content).lower() if isinstance(content, bool) else str(content)


def _spell(node: ua.NodeId) -> str:
    """The file has one namespace of its own, so there it is number 1."""
    identifier = f"{'s' if isinstance(node.Identifier, str) else 'i'}={node.Identifier!s}"
    return f"ns=1;{identifier}" if node.NamespaceIndex else identifier
