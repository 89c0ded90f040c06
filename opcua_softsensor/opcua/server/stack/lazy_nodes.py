"""Nodes that are made when a client first asks for them.

A reactor has some 800 nodes, of which most clients use a few. Made at once, those of 1,000 reactors would take
gigabytes and minutes. So an object's children wait until it is browsed, or until one of them is named. That works as
each identifier is its parent's, a dot and a name.
"""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.server.address_space import NodeData

_DEEPEST = 10  # levels, more than any path has


class LazyNodes(dict[ua.NodeId, NodeData]):
    """In place of the dictionary of asyncua's address space."""

    def __init__(self, nodes: dict[ua.NodeId, NodeData]) -> None:
        super().__init__(nodes)
        self._waiting: dict[str, dict[str, list[Callable[[], None]]]] = {}  # by the root, then by the parent

    def later(self, parent: str, make_child: Callable[[], None]) -> None:
        self._waiting.setdefault(parent.partition(".")[0], {}).setdefault(parent, []).append(make_child)

    def make_children(self, parent: str) -> None:
        for make_child in self._waiting.get(parent.partition(".")[0], {}).pop(parent, ()):
            make_child()

    def forget(self, root: str) -> None:
        """What still waits below it will never be made."""
        self._waiting.pop(root, None)

    def __contains__(self, node_id: object) -> bool:
        return super().__contains__(node_id) or self._make(node_id)

    def __missing__(self, node_id: ua.NodeId) -> NodeData:
        if not self._make(node_id):
            raise KeyError(node_id)
        return self[node_id]

    def get(self, node_id: ua.NodeId, default: Any = None) -> Any:
        return super().get(node_id) or (self[node_id] if self._make(node_id) else default)

    def _make(self, node_id: object) -> bool:
        """Whether it exists, once each of its ancestors has its children."""
        if not (isinstance(node_id, ua.NodeId) and isinstance(node_id.Identifier, str)):
            return False
        names = node_id.Identifier.split(".", _DEEPEST)
        for depth in range(1, len(names)):
            self.make_children(".".join(names[:depth]))
        return super().__contains__(node_id)


class LazyNode(NodeData):
    """Its references are complete whenever someone looks at them."""

    def __init__(self, node_id: ua.NodeId, nodes: LazyNodes) -> None:
        self._nodes = nodes
        super().__init__(node_id)

    @property
    def references(self) -> list[ua.ReferenceDescription]:
        self._nodes.make_children(str(self.nodeid.Identifier))
        return self.made_references

    @references.setter
    def references(self, references: list[ua.ReferenceDescription]) -> None:
        self.made_references = references
