"""Adding nodes straight to asyncua's address space. The standard's own 6,000 are built once and copied.

Its own service takes a millisecond and several kilobytes a node. Here attributes and references that are equal are
one object.

As shipped, every server builds its own, and a third of that time goes to the garbage collector.
"""

import gc
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space

from opcua_softsensor.opcua.server.stack.lazy_nodes import LazyNode, LazyNodes

_Ids, _Attribute, _Type = ua.ObjectIds, ua.AttributeIds, ua.VariantType

READ, WRITE, HISTORY = 1, 2, 4  # bits of AccessLevel


def standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


class NodeMaker:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self.nodes = space._nodes = LazyNodes(space._nodes)
        self._attributes: dict[Hashable, AttributeValue] = {}
        self._references: dict[Hashable, ua.ReferenceDescription] = {}

    def add_object(
        self, node_id: ua.NodeId, parent: ua.NodeId, name: str, kind: ua.NodeId, description: str
    ) -> NodeData:
        reference = _Ids.Organizes if parent == standard(_Ids.ObjectsFolder) else _Ids.HasComponent
        node = self._add(node_id, parent, reference, name, ua.NodeClass.Object, kind, description)
        node.attributes[_Attribute.EventNotifier] = self._shared(0, _Type.Byte)
        return node

    def add_variable(
        self,
        node_id: ua.NodeId,
        parent: ua.NodeId,
        name: str,
        kind: int,
        description: str,
        data_type: int,
        shape: tuple[int, ...],
        access: int,
        read: Callable[[], ua.DataValue],
    ) -> AttributeValue:
        """Returns the Value attribute, whose `datachange_callbacks` are its subscribers."""
        node = self._add(node_id, parent, _Ids.HasComponent, name, ua.NodeClass.Variable, standard(kind), description)
        self._describe_value(node, data_type, shape, access)
        value = node.attributes[_Attribute.Value] = AttributeValue(None)  # type: ignore[arg-type]
        value.value_callback = lambda *_: read()
        return value

    def add_property(self, parent: ua.NodeId, name: str, data_type: int, content: Any, key: Hashable) -> None:
        """A standard property that holds a structure, or a list of them. Equal keys must mean equal contents."""
        node_id = ua.NodeId(ua.String(f"{parent.Identifier!s}.{name}"), parent.NamespaceIndex)
        node = self._add(
            node_id, parent, _Ids.HasProperty, name, ua.NodeClass.Variable, standard(_Ids.PropertyType), ""
        )
        self._describe_value(node, data_type, (len(content),) if isinstance(content, list) else (), READ)
        node.attributes[_Attribute.Value] = self._shared(content, _Type.ExtensionObject, (name, key))

    def add_method(self, node_id: ua.NodeId, parent: ua.NodeId, name: str, description: str) -> None:
        node = self._add(node_id, parent, _Ids.HasComponent, name, ua.NodeClass.Method, None, description)
        for attribute in (_Attribute.Executable, _Attribute.UserExecutable):
            node.attributes[attribute] = self._shared(True, _Type.Boolean)

    def share_method(self, node_id: ua.NodeId, method: ua.NodeId) -> None:
        """Gives an object a method that exists already."""
        self._space[node_id].references.append(self._reference(_Ids.HasComponent, method, True))

    def organize(self, folder: ua.NodeId, node_id: ua.NodeId) -> None:
        """Lists a node that exists already."""
        self._space[folder].references.append(self._describe(_Ids.Organizes, node_id, True))

    def make_notifier(self, node_id: ua.NodeId) -> None:
        """Clients may then subscribe to an object's events, and find it from the Server object."""
        node, server, subscribable = self._space[node_id], standard(_Ids.Server), self._shared(1, _Type.Byte)
        if node.attributes[_Attribute.EventNotifier] is not subscribable:
            node.attributes[_Attribute.EventNotifier] = subscribable
            node.references.append(self._reference(_Ids.HasNotifier, server, False))
            self._space[server].references.append(self._describe(_Ids.HasNotifier, node_id, True))

    def tree(self, root: ua.NodeId) -> list[NodeData]:
        """An object, with everything of its namespace that is below it."""
        nodes = [self._space[root]]
        for node in nodes:
            below = (one for one in node.references if one.IsForward and one.ReferenceTypeId in _CHILDREN)
            nodes += [self._space[one.NodeId] for one in below if one.NodeId.NamespaceIndex == root.NamespaceIndex]
        return nodes

    def remove(self, root: ua.NodeId) -> dict[int, Any]:
        """The tree of an object under Objects, as far as it has been made. Returns its subscribers, by handle."""
        self.nodes.forget(str(root.Identifier))
        subscribers: dict[int, Any] = {}
        for node in self.tree(root):
            del self._space[node.nodeid]
            for name, attribute in node.attributes.items():
                # An attribute that is shared also has the subscribers of other nodes.
                own = [one for one in attribute.datachange_callbacks if self.watched_by(one) == (node.nodeid, name)]
                subscribers |= {handle: attribute.datachange_callbacks.pop(handle) for handle in own}
        for holder in map(self._space.__getitem__, map(standard, (_Ids.ObjectsFolder, _Ids.Server))):
            holder.references = [one for one in holder.references if one.NodeId.Identifier != root.Identifier]
        return subscribers

    def watched_by(self, handle: int) -> tuple[ua.NodeId, ua.AttributeIds] | None:
        return self._space._handle_to_attribute_map.get(handle)

    def _add(
        self,
        node_id: ua.NodeId,
        parent: ua.NodeId,
        reference: int,
        name: str,
        node_class: ua.NodeClass,
        kind: ua.NodeId | None,
        description: str,
    ) -> NodeData:
        if node_id in self._space:
            raise ValueError(f"{node_id.to_string()} exists already")
        node = self._space[node_id] = LazyNode(node_id, self.nodes)
        index = 0 if reference == _Ids.HasProperty else node_id.NamespaceIndex
        node.attributes = {
            _Attribute.NodeId: AttributeValue(ua.DataValue(ua.Variant(node_id, _Type.NodeId), _GOOD)),
            _Attribute.NodeClass: self._shared(node_class, _Type.Int32, node_class),
            _Attribute.BrowseName: self._shared(ua.QualifiedName(name, index), _Type.QualifiedName, (name, index)),
            _Attribute.DisplayName: self._shared(ua.LocalizedText(name), _Type.LocalizedText, name),
            _Attribute.Description: self._shared(ua.LocalizedText(description), _Type.LocalizedText, description),
            _Attribute.WriteMask: self._shared(0, _Type.UInt32),
            _Attribute.UserWriteMask: self._shared(0, _Type.UInt32),
        }
        if kind is not None:
            node.made_references.append(self._reference(_Ids.HasTypeDefinition, kind, True))
        node.made_references.append(self._reference(reference, parent, False))
        self._space[parent].references.append(self._describe(reference, node_id, True))
        return node

    def _describe_value(self, node: NodeData, data_type: int, shape: tuple[int, ...], access: int) -> None:
        dimensions = ua.Variant(list(shape) or None, _Type.UInt32, is_array=True)
        node.attributes |= {
            _Attribute.DataType: self._shared(standard(data_type), _Type.NodeId, data_type),
            _Attribute.ValueRank: self._shared(len(shape) or ua.ValueRank.Scalar.value, _Type.Int32),
            _Attribute.ArrayDimensions: self._shared(dimensions, _Type.UInt32, ("shape", shape)),
            _Attribute.AccessLevel: self._shared(access, _Type.Byte),
            _Attribute.UserAccessLevel: self._shared(access, _Type.Byte),
            _Attribute.MinimumSamplingInterval: self._shared(0.0, _Type.Double),
            _Attribute.Historizing: self._shared(bool(access & HISTORY), _Type.Boolean),
        }

    def _shared(self, content: Any, kind: ua.VariantType, key: Hashable = None) -> AttributeValue:
        key = (kind, content if key is None else key)
        if key not in self._attributes:
            variant = content if isinstance(content, ua.Variant) else ua.Variant(content, kind)
            self._attributes[key] = AttributeValue(ua.DataValue(variant))
        return self._attributes[key]

    def _reference(self, reference: int, target: ua.NodeId, forward: bool) -> ua.ReferenceDescription:
        key = (reference, target, forward)
        if key not in self._references:
            self._references[key] = self._describe(reference, target, forward)
        return self._references[key]

    def _describe(self, reference: int, target: ua.NodeId, forward: bool) -> ua.ReferenceDescription:
        def attribute(name: ua.AttributeIds) -> Any:
            variant = self._space.read_attribute_value(target, name).Value
            return variant and variant.Value

        node, definition = self._space[target], standard(_Ids.HasTypeDefinition)
        references = node.made_references if isinstance(node, LazyNode) else node.references
        kinds = (one.NodeId for one in references if one.IsForward and one.ReferenceTypeId == definition)
        return ua.ReferenceDescription(
            ReferenceTypeId=standard(reference),
            IsForward=forward,
            NodeId=target,
            BrowseName=attribute(_Attribute.BrowseName),
            DisplayName=attribute(_Attribute.DisplayName),
            NodeClass=ua.NodeClass(attribute(_Attribute.NodeClass)),
            TypeDefinition=next(kinds, _NULL),
        )


_CHILDREN = (standard(_Ids.HasComponent), standard(_Ids.HasProperty))
_GOOD = ua.StatusCode()
_NULL = ua.ExpandedNodeId()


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
