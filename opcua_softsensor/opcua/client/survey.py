"""Looking at another server once: which tags it has, and what they hold."""

import asyncio
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncua import Node, ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.connection import Credentials
from opcua_softsensor.opcua.client.link import Link, linked
from opcua_softsensor.opcua.client.node_ids import spell_node
from opcua_softsensor.opcua.client.plant_tag import PlantTag, Target
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.client.updates import Source, Update
from opcua_softsensor.opcua.server.stack.nodes import HISTORY
from opcua_softsensor.times import SECOND

_GLANCE = 0.05  # seconds


@dataclass(frozen=True)
class Found:
    tag: str
    path: str
    value: Any
    unit: str | None
    status: str


@dataclass
class Survey:
    """What the service would find at one server."""

    updates: dict[Source, Update] = field(default_factory=dict)
    units: dict[Source, str | None] = field(default_factory=dict)  # as the server states them
    historized: set[Source] = field(default_factory=set)
    targets: dict[str, tuple[float, str]] = field(default_factory=dict)  # the value, and why it cannot be written
    trouble: str = ""  # of the whole plant
    remarks: list[str] = field(default_factory=list)
    namespaces: list[str] = field(default_factory=list)


async def survey(
    name: str,
    settings: PlantSettings,
    data_dir: Path,
    endpoint: str,
    sources: tuple[Sequence[Source], Collection[Source]],
    targets: Mapping[str, Target],
) -> Survey:
    """Follows the sources, of which the second lot are inputs, as the service does. It writes nothing."""
    found = Survey()

    async def deliver(updates: list[Update]) -> None:
        found.updates |= {update.source: update for update in updates}

    plant = PlantClient(name, settings, data_dir, deliver, is_quiet=True)
    plant.want(*sources)
    following = asyncio.create_task(plant.follow(endpoint))
    try:
        waited = 0.0
        while not (plant.has_verdict or (plant.link and waited > settings.timeout + settings.alive_within)):
            if (await asyncio.wait([following], timeout=_GLANCE))[0]:
                following.result()
            waited += _GLANCE * SECOND * bool(plant.link)
        if (link := plant.link) is None:
            raise ServiceError(f"the connection to {name} was lost")
        found.trouble, found.remarks, found.namespaces = plant.trouble, plant.remarks, link.namespaces
        await _look_closer(found, link, sources[0])
        for tag, target in targets.items():
            found.targets[tag] = await PlantTag(plant, tag, target).examine()
    except (OSError, ua.UaError) as error:
        raise ServiceError(f"the connection to {name} was lost: {error!r}") from None
    finally:
        following.cancel()
        await asyncio.gather(following, return_exceptions=True)
    return found


async def _look_closer(found: Survey, link: Link, sources: Sequence[Source]) -> None:
    for source in sources:
        if (node := link.resolve(source.tag)) is not None:
            found.units[source] = None if source.field else await _unit(link.client.get_node(node))
            if (await link.attribute(node, ua.AttributeIds.AccessLevel) or 0) & HISTORY:
                found.historized.add(source)


async def browse_tags(
    settings: PlantSettings, data_dir: Path, most: int, credentials: Credentials | None = None
) -> list[Found]:
    """The variables under Objects, nearest first, without the server's own diagnostics."""
    found: list[Found] = []
    async with linked(settings, data_dir, credentials=credentials) as link:
        client = link.client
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
                    found.append(await _describe(node, path[1:], link))
    return sorted(found, key=lambda entry: entry.path)


async def _children(node: Node) -> list[ua.ReferenceDescription]:
    classes: Any = ua.NodeClass.Object | ua.NodeClass.Variable
    try:
        children = await node.get_children_descriptions(nodeclassmask=classes)
    except ua.UaStatusCodeError:  # one branch that we may not see should not hide the rest
        return []
    return [child for child in children if child.NodeId.NamespaceIndex and child.BrowseName.Name not in _PROPERTIES]


_PROPERTIES = ("EURange", "EngineeringUnits", "InstrumentRange", "ValuePrecision", "Definition")


async def _describe(node: Node, path: str, link: Link) -> Found:
    data = await link.unpacked(node.nodeid, (await link.read([node.nodeid]))[0])
    value = data.Value.Value if data.Value else None
    status = data.StatusCode.name if data.StatusCode else "Good"
    return Found(spell_node(node.nodeid, link.namespaces), path, value, await _unit(node), status)


async def _unit(node: Node) -> str | None:
    try:
        information = await (await node.get_child("0:EngineeringUnits")).read_value()
    except ua.UaStatusCodeError:
        return None
    return information.DisplayName.Text if isinstance(information, ua.EUInformation) else None
