"""Nodes are made when they are first asked for, and a client cannot tell."""

import pytest
import pytest_asyncio
from asyncua import ua

from opcua_softsensor.opcua.server.address_space import node_id
from opcua_softsensor.opcua.server.export import offline_space
from opcua_softsensor.opcua.tag import Tag

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def space():
    return await offline_space(False)


def tags(*paths, read=float):
    return [Tag(path, float, read, "", "g/L") for path in paths]


def made(space, reactor):
    return {str(node.Identifier) for node in space.maker.nodes if str(node.Identifier).startswith(f"{reactor}.")}


async def test_naming_a_node_makes_only_its_own_line_and_browsing_finds_the_rest(space):
    space.add("A", tags("Lab.Values.one", "Lab.Count", "Status.Load"))
    nodes = space.server.iserver.aspace
    assert not made(space, "A")
    assert node_id("A", "Status.Load.EURange") in nodes
    assert made(space, "A") == {
        "A.Lab",
        "A.Status",
        *(f"A.Status.Load{end}" for end in ("", ".EURange", ".EngineeringUnits")),
    }
    assert nodes.get(node_id("A", "Status.Missing")) is None
    assert node_id("A", "Status." * 5000) not in nodes
    space.add("A", tags("Status.Later"))
    children = await space.server.get_node(node_id("A", "Status")).get_children()
    assert [child.nodeid.Identifier for child in children] == ["A.Status.Load", "A.Status.Later"]
    space.remove("A")
    assert node_id("A", "Lab.Count") not in nodes
    assert not made(space, "A")


@pytest.mark.parametrize("paths", [("Lab.x", "Lab.x"), ("Lab.x", "Lab.x.y"), ("Lab.x.y", "Lab.x")])
async def test_a_clash_of_paths_is_refused_at_once(space, paths):
    with pytest.raises(ValueError, match=r"B\.Lab\.x exists already"):
        space.add("B", tags(*paths))
    space.remove("B")


async def test_subscribers_are_told_in_the_order_of_the_tags(space):
    paths, told = ["Lab.ResultCode", "Lab.Count"], []
    branch = space.add("C", tags(*paths))
    for path in reversed(paths):

        async def tell(handle, data, path=path):
            told.append(path)

        space.server.iserver.aspace.add_datachange_callback(node_id("C", path), ua.AttributeIds.Value, tell)
    await branch.publish()
    assert told == paths
