"""The standard's 6,000 nodes, built once for each process and copied for each server.

As shipped, every server builds its own, and a third of that time goes to the garbage collector.
"""

import gc
from functools import cache

from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space


def add_standard_nodes(space: AddressSpace) -> None:
    collecting = gc.isenabled()
    gc.disable()
    try:
        for node_id, original in _originals()._nodes.items():
            node = space[node_id] = NodeData(node_id)
            # A write replaces an attribute's DataValue and never changes it, so those can be shared.
            node.attributes = {name: AttributeValue(one.value) for name, one in original.attributes.items()}  # type: ignore[arg-type]
            node.references = list(original.references)
    finally:
        if collecting:
            gc.enable()


@cache
def _originals() -> AddressSpace:
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))  # type: ignore[no-untyped-call]
    gc.freeze()  # or each full collection walks through them all, and holds up the event loop
    return space
