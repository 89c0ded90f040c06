"""Looking at another server once: which tags it has, and what they hold."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyncua import Node, ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.opcua.client.connection import Credentials, connected, resolve, spell_node
from opcua_softsensor.opcua.client.subscriber import Update, update_of

_PATIENCE = 20.0  # seconds; a large matrix takes a while


@dataclass(frozen=True)
class Found:
    tag: str
    path: str
    value: Any
    unit: str | None
    status: str


async def read_tags(
    settings: PlantSettings, data_dir: Path, tags: Sequence[str]
) -> dict[str, tuple[Update, str | None]]:
    """Each tag's value, and the unit that the server states for it."""
    results: dict[str, tuple[Update, str | None]] = {}
    async with connected(settings, data_dir) as client:
        namespaces = await client.get_namespace_array()
        for tag in tags:
            if (node_id := resolve(tag, namespaces)) is None:
                cause = f"no such namespace; the plant has {', '.join(namespaces[1:])}"
                results[tag] = Update(tag, float("nan"), Quality.LOST, cause, missing=True), None
            else:
                node = client.get_node(node_id)
                results[tag] = update_of(tag, await node.read_data_value(raise_on_bad_status=False)), await _unit(node)
    return results


async def browse_tags(
    settings: PlantSettings, data_dir: Path, most: int, credentials: Credentials | None = None
) -> list[Found]:
    """The variables under Objects, nearest first, without the server's own diagnostics."""
    found: list[Found] = []
    async with connected(settings, data_dir, credentials, _PATIENCE) as client:
        namespaces = await client.get_namespace_array()
        waiting, seen = deque([(client.nodes.objects, "")]), {client.nodes.server.nodeid.to_string()}
        while waiting and len(found) < most:
            parent, place = waiting.popleft()
            for child in await _children(parent):
                if child.NodeId.to_string() in seen or len(found) == most:
                    continue
                seen.add(child.NodeId.to_string())
                node, path = client.get_node(child.NodeId), f"{place}/{child.BrowseName.Name}"
                waiting.append((node, path))
                if child.NodeClass == ua.NodeClass.Variable:
                    found.append(await _describe(node, path[1:], namespaces))
    return sorted(found, key=lambda entry: entry.path)


async def _children(node: Node) -> list[ua.ReferenceDescription]:
    classes: Any = ua.NodeClass.Object | ua.NodeClass.Variable
    try:
        children = await node.get_children_descriptions(nodeclassmask=classes)
    except ua.UaStatusCodeError:  # one branch that we may not see should not hide the rest
        return []
    return [child for child in children if child.NodeId.NamespaceIndex and child.BrowseName.Name not in _PROPERTIES]


_PROPERTIES = ("EURange", "EngineeringUnits", "InstrumentRange", "ValuePrecision", "Definition")


async def _describe(node: Node, path: str, namespaces: list[str]) -> Found:
    data = await node.read_data_value(raise_on_bad_status=False)
    value = data.Value.Value if data.Value else None
    status = data.StatusCode.name if data.StatusCode else "Good"
    return Found(spell_node(node.nodeid, namespaces), path, value, await _unit(node), status)


async def _unit(node: Node) -> str | None:
    try:
        information = await (await node.get_child("0:EngineeringUnits")).read_value()
    except ua.UaStatusCodeError:
        return None
    return information.DisplayName.Text if isinstance(information, ua.EUInformation) else None
