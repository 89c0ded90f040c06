"""Between a tag as a configuration spells it and a server's NodeId."""

import base64
import re

from asyncua import ua


def resolve(tag: str, namespaces: list[str]) -> ua.NodeId | None:
    """None if the server does not have the tag's namespace."""
    index = 0
    if tag.startswith("nsu="):
        uri, _, tag = tag.removeprefix("nsu=").partition(";")
        if uri not in namespaces:
            return None
        index = namespaces.index(uri)
    elif tag.startswith("ns="):
        number, _, tag = tag.removeprefix("ns=").partition(";")
        index = int(number)
    if tag.startswith("b="):
        return ua.NodeId(ua.ByteString(_opaque(tag[2:])), ua.Int16(index), ua.NodeIdType.ByteString)
    return ua.NodeId.from_string(f"ns={index};{tag}")


def spell_node(node: ua.NodeId, namespaces: list[str]) -> str:
    """By its namespace's URI, which survives a download to the PLC."""
    index = node.NamespaceIndex
    if node.NodeIdType == ua.NodeIdType.ByteString:
        content = bytes(node.Identifier or b"")  # type: ignore[arg-type]
        text = base64.b64encode(content).decode()
        identifier = f"b={text}" if _opaque(text) == content else f"b=0x{content.hex()}"
    else:
        identifier = ua.NodeId(node.Identifier, ua.Int16(0), node.NodeIdType).to_string()
    if not 0 < index < len(namespaces) or ";" in namespaces[index]:
        return f"ns={index};{identifier}" if index else identifier
    return f"nsu={namespaces[index]};{identifier}"


def _opaque(text: str) -> bytes:
    """The standard has base64. Some tools print hexadecimal after 0x, and some the bytes themselves."""
    if re.fullmatch(r"0x([0-9a-fA-F]{2})+", text):
        return bytes.fromhex(text[2:])
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        return text.encode()
