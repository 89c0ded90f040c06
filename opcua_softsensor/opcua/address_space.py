"""Tags and methods as nodes, and telling subscribers when they change."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from asyncua import Server, ua

from opcua_softsensor import times
from opcua_softsensor.opcua.engineering_units import engineering_units
from opcua_softsensor.opcua.stack.nodes import HISTORY, READ, WRITE, NodeMaker, standard
from opcua_softsensor.opcua.tag import Argument, Method, Tag, Value
from opcua_softsensor.opcua.variants import TYPES, to_data_value
from opcua_softsensor.resources import NODESETS

NAMESPACE = "urn:opcua-softsensor"
NAMESPACE_INDEX = 2
NODESET = NODESETS / "SoftSensor.NodeSet2.xml"

# The type in the NodeSet2 file for each place below a reactor. Any other place is a folder.
_OBJECT_TYPES = {
    r"": "ReactorType",
    r"Estimates\.[^.]+": "EstimateType",
    r"Signals\.[^.]+": "SignalType",
    r"Loops\.[^.]+": "LoopType",
    r"State": "StateType",
    r"Lab": "LabType",
    r"Events": "EventsType",
    r"Commands": "CommandsType",
    r"Status": "StatusType",
}


def node_id(reactor: str, path: str = "") -> ua.NodeId:
    return ua.NodeId(ua.String(f"{reactor}.{path}" if path else reactor), ua.Int16(NAMESPACE_INDEX))


class Variable:
    """A tag on its node."""

    __slots__ = ("_changed", "_seen", "_sent", "branch", "subscribers", "tag")

    def __init__(self, tag: Tag, branch: "Branch") -> None:
        self.tag = tag
        self.branch = branch
        self.subscribers: dict[int, Any] = {}
        self._seen: Value | None = None
        self._sent: Value | None = None
        self._changed = 0

    def value(self) -> Value:
        """The same object for as long as nothing has changed."""
        value = self.tag.read()
        value = value if isinstance(value, Value) else Value(value)
        if self._seen is None or not _same(value, self._seen):
            self._seen, self._changed = value, times.now()
        return self._seen

    def read(self) -> ua.DataValue:
        value = self.value()
        return to_data_value(value, self.tag.kind, self.tag.shape, self._changed)

    async def publish(self) -> None:
        if (value := self.value()) is not self._sent:
            self._sent, data = value, to_data_value(value, self.tag.kind, self.tag.shape, self._changed)
            for handle, callback in list(self.subscribers.items()):
                await callback(handle, data)


def _same(one: Value, other: Value) -> bool:
    if one.quality != other.quality or one.time != other.time:
        return False
    if isinstance(one.content, np.ndarray):
        return one.content is other.content or np.array_equal(one.content, other.content)
    return one.content is other.content or bool(one.content == other.content)


class Branch:
    """One reactor's nodes."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.variables: list[Variable] = []

    async def publish(self) -> None:
        """Only what someone subscribes to is computed."""
        for variable in self.variables:
            if variable.subscribers:
                await variable.publish()


class AddressSpace:
    def __init__(self, server: Server, types: dict[str, ua.NodeId]) -> None:
        self.server = server
        self.branches: dict[str, Branch] = {}
        self.variables: dict[ua.NodeId, Variable] = {}
        self.methods: dict[ua.NodeId, tuple[Method, Branch]] = {}
        self._types = types
        self._maker = NodeMaker(server.iserver.aspace)

    @classmethod
    async def load(cls, server: Server, floats: bool = False) -> "AddressSpace":
        """The information model's types, in a server that has no namespace of its own yet."""
        nodes = [server.get_node(node) for node in await server.import_xml(str(NODESET))]
        assert await server.get_namespace_index(NAMESPACE) == NAMESPACE_INDEX
        types = [node for node in nodes if await node.read_node_class() == ua.NodeClass.ObjectType]
        return cls(server, {(await node.read_browse_name()).Name: node.nodeid for node in types})

    def add(self, reactor: str, members: Iterable[Tag | Method]) -> Branch:
        """May be called again for the same reactor, with more members."""
        branch = self.branches.setdefault(reactor, Branch(reactor))
        for member in members:
            place, _, name = member.path.rpartition(".")
            own, parent = node_id(reactor, member.path), self._object(reactor, place)
            if isinstance(member, Tag):
                self.variables[own] = variable = Variable(member, branch)
                branch.variables.append(variable)
                self._add_variable(own, parent, name, variable)
            else:
                self.methods[own] = member, branch
                self._maker.add_method(own, parent, name, member.description)
                self._add_arguments(own, "InputArguments", member.inputs)
                self._add_arguments(own, "OutputArguments", member.outputs)
        return branch

    def _object(self, reactor: str, path: str) -> ua.NodeId:
        own = node_id(reactor, path)
        if own not in self.server.iserver.aspace:
            place, _, name = path.rpartition(".")
            parent = self._object(reactor, place) if path else standard(ua.ObjectIds.ObjectsFolder)
            kinds = (self._types[kind] for pattern, kind in _OBJECT_TYPES.items() if re.fullmatch(pattern, path))
            self._maker.add_object(own, parent, name or reactor, next(kinds, standard(ua.ObjectIds.FolderType)), "")
        return own

    def _add_variable(self, own: ua.NodeId, parent: ua.NodeId, name: str, variable: Variable) -> None:
        tag, ids = variable.tag, ua.ObjectIds
        kind = ids.BaseDataVariableType if tag.unit is None else ids.AnalogItemType
        access = READ | (WRITE if tag.write else 0) | (HISTORY if tag.history else 0)
        attribute = self._maker.add_variable(
            own, parent, name, kind, tag.description, TYPES[tag.kind].value, tag.shape, access, variable.read
        )
        variable.subscribers = attribute.datachange_callbacks
        if tag.unit is not None:
            span = ua.Range(ua.Double(tag.span[0]), ua.Double(tag.span[1]))
            self._maker.add_property(own, "EURange", ids.Range, span, tuple(tag.span))
            self._maker.add_property(own, "EngineeringUnits", ids.EUInformation, engineering_units(tag.unit), tag.unit)

    def _add_arguments(self, method: ua.NodeId, name: str, arguments: tuple[Argument, ...]) -> None:
        if arguments:
            self._maker.add_property(method, name, ua.ObjectIds.Argument, list(map(_argument, arguments)), arguments)


def _argument(argument: Argument) -> ua.Argument:
    return ua.Argument(
        Name=ua.String(argument.name),
        DataType=standard(TYPES[argument.kind].value),
        ValueRank=ua.Int32(1 if argument.is_list else -1),
        ArrayDimensions=[ua.UInt32(0)] if argument.is_list else [],
        Description=ua.LocalizedText(argument.description),
    )
