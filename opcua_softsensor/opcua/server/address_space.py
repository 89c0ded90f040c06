"""Tags and methods as nodes, and telling subscribers when they change."""

import logging
import math
import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from asyncua import Server, ua
from asyncua.server.address_space import AttributeValue

from opcua_softsensor import times
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.opcua.server.stack.browsing import Browsing
from opcua_softsensor.opcua.server.stack.monitoring import replace_monitoring
from opcua_softsensor.opcua.server.stack.nodes import HISTORY, READ, WRITE, NodeMaker, standard
from opcua_softsensor.opcua.server.stack.reading import ReadService
from opcua_softsensor.opcua.tag import Argument, Method, Tag, Value
from opcua_softsensor.opcua.variants import engineering_units, to_data_value, variant_type
from opcua_softsensor.resources import NODESETS
from opcua_softsensor.security.roles import Role

_log = logging.getLogger(__name__)

NAMESPACE = "urn:opcua-softsensor"
NAMESPACE_INDEX = 2
NODESET = NODESETS / "SoftSensor.NodeSet2.xml"

# The type in the NodeSet2 file for each place below a reactor. Any other place is a folder.
_OBJECT_TYPES = {
    r"": "ReactorType",
    r"Estimates\.[^.]+": "EstimateType",
    r"Signals\.[^.]+": "SignalType",
    r"Loops\.[^.]+": "LoopType",
    r"Alarms\.[^.]+": "AlarmType",
    r"State": "StateType",
    r"Lab": "LabType",
    r"Events": "EventsType",
    r"Commands": "CommandsType",
    r"Status": "StatusType",
}
_FAILED = Value(math.nan, Quality.LOST)


def node_id(reactor: str, path: str = "") -> ua.NodeId:
    return ua.NodeId(ua.String(f"{reactor}.{path}" if path else reactor), ua.Int16(NAMESPACE_INDEX))


@dataclass(frozen=True)
class Caller:
    user: str
    role: Role
    session: ua.NodeId


class Variable:
    """A tag on its node."""

    __slots__ = ("_changed", "_seen", "branch", "is_new", "subscribers", "tag")

    def __init__(self, tag: Tag, branch: "Branch") -> None:
        self.tag = tag
        self.branch = branch
        self.subscribers: dict[int, Any] = {}
        self._seen: Value | None = None
        self.is_new = False  # to the subscribers
        self._changed = 0

    def value(self) -> Value:
        try:
            value = self.tag.read()
        except Exception:  # it must not fail a whole request, nor the cycle that publishes it
            if self._seen is not _FAILED:
                _log.exception("%s.%s cannot be read", self.branch.name, self.tag.path)
            value = _FAILED
        value = value if isinstance(value, Value) else Value(value)
        if self._seen is None or not _same(value, self._seen):
            self._seen, self._changed, self.is_new = value, times.now(), True
        return self._seen

    def read(self) -> ua.DataValue:
        return self.encode(self.value())

    def encode(self, value: Value, served: int | None = None) -> ua.DataValue:
        return to_data_value(value, self.tag.kind, self.tag.shape, self._changed, self.branch.floats, served)

    async def publish(self) -> None:
        value = self.value()
        if self.is_new:
            self.is_new, data = False, self.encode(value)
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

    def __init__(self, name: str, floats: bool) -> None:
        self.name = name
        self.floats = floats  # numbers are Float, not Double
        self.variables: list[Variable] = []
        self.has_new_estimates: Callable[[], bool] = lambda: True

    async def publish(self) -> None:
        """Only what someone subscribes to is computed. Most news, such as a reading, changes no estimate."""
        renewed = self.has_new_estimates()
        for variable in self.variables:
            if variable.subscribers and (renewed or variable.is_new or not variable.tag.is_estimate):
                await variable.publish()


class AddressSpace:
    def __init__(self, server: Server, types: dict[str, ua.NodeId], floats: bool) -> None:
        self.server = server
        self.branches: dict[str, Branch] = {}
        self.variables: dict[ua.NodeId, Variable] = {}
        self.methods: dict[ua.NodeId, tuple[Method, Branch]] = {}
        # Methods of the standard's own types: the role, the number of arguments, and what takes a Caller, the
        # object's NodeId and the arguments.
        self.standard_methods: dict[ua.NodeId, tuple[Role, int, Callable[..., Awaitable[None]]]] = {}
        self._orphans: list[tuple[ua.NodeId, ua.AttributeIds, AttributeValue]] = []
        self._types = types
        self._floats = floats
        self.maker = NodeMaker(server.iserver.aspace)

    @classmethod
    async def load(cls, server: Server, floats: bool = False) -> "AddressSpace":
        """The information model's types, in a server that has no namespace of its own yet."""
        nodes = [server.get_node(node) for node in await server.import_xml(str(NODESET))]
        assert await server.get_namespace_index(NAMESPACE) == NAMESPACE_INDEX
        types = [node for node in nodes if await node.read_node_class() == ua.NodeClass.ObjectType]
        internal = server.iserver
        internal.attribute_service, internal.view_service = ReadService(internal.aspace), Browsing(internal.aspace)
        replace_monitoring(internal.subscription_service)
        return cls(server, {(await node.read_browse_name()).Name: node.nodeid for node in types}, floats)

    def add(self, reactor: str, members: Iterable[Tag | Method]) -> Branch:
        """May be called again for the same reactor, with more members."""
        branch = self.branches.setdefault(reactor, Branch(reactor, self._floats))
        for member in members:
            place, _, name = member.path.rpartition(".")
            own, parent = node_id(reactor, member.path), self._object(reactor, place)
            if isinstance(member, Tag):
                self.variables[own] = variable = Variable(member, branch)
                branch.variables.append(variable)
                self._add_variable(own, parent, name, variable)
            else:
                self.methods[own] = member, branch
                self.maker.add_method(own, parent, name, member.description)
                self._add_arguments(own, "InputArguments", member.inputs)
                self._add_arguments(own, "OutputArguments", member.outputs)
        return branch

    def remove(self, reactor: str) -> None:
        """Its subscribers wait for `settle`, as the same tags may be added again."""
        if (branch := self.branches.pop(reactor, None)) is None:
            return
        branch.variables.clear()
        for node in self.maker.remove(node_id(reactor)):
            self.variables.pop(node.nodeid, None)
            self.methods.pop(node.nodeid, None)
            self._orphans += [(node.nodeid, *one) for one in node.attributes.items() if one[1].datachange_callbacks]

    async def settle(self) -> None:
        """Subscribers of removed nodes go on with the new node of the same NodeId, or learn that there is none."""
        space, orphans, self._orphans = self.server.iserver.aspace, self._orphans, []
        for node, attribute, old in orphans:
            callbacks = dict(old.datachange_callbacks)
            if node in space and attribute in space[node].attributes:
                space[node].attributes[attribute].datachange_callbacks |= callbacks
            for handle, callback in callbacks.items():
                await callback(handle, space.read_attribute_value(node, attribute))

    def _object(self, reactor: str, path: str) -> ua.NodeId:
        own = node_id(reactor, path)
        if own not in self.server.iserver.aspace:
            place, _, name = path.rpartition(".")
            parent = self._object(reactor, place) if path else standard(ua.ObjectIds.ObjectsFolder)
            kinds = (self._types[kind] for pattern, kind in _OBJECT_TYPES.items() if re.fullmatch(pattern, path))
            self.maker.add_object(own, parent, name or reactor, next(kinds, standard(ua.ObjectIds.FolderType)), "")
        return own

    def _add_variable(self, own: ua.NodeId, parent: ua.NodeId, name: str, variable: Variable) -> None:
        tag, ids = variable.tag, ua.ObjectIds
        kind = ids.BaseDataVariableType if tag.unit is None else ids.AnalogItemType
        access = READ | (WRITE if tag.write else 0) | (HISTORY if tag.history else 0)
        data_type = variant_type(tag.kind, self._floats).value
        attribute = self.maker.add_variable(
            own, parent, name, kind, tag.description, data_type, tag.shape, access, variable.read
        )
        variable.subscribers = attribute.datachange_callbacks
        if tag.unit is not None:
            span = ua.Range(ua.Double(tag.span[0]), ua.Double(tag.span[1]))
            self.maker.add_property(own, "EURange", ids.Range, span, tuple(tag.span))
            self.maker.add_property(own, "EngineeringUnits", ids.EUInformation, engineering_units(tag.unit), tag.unit)

    def _add_arguments(self, method: ua.NodeId, name: str, arguments: tuple[Argument, ...]) -> None:
        if arguments:
            described = [_argument(argument, self._floats) for argument in arguments]
            self.maker.add_property(method, name, ua.ObjectIds.Argument, described, arguments)


def _argument(argument: Argument, floats: bool) -> ua.Argument:
    return ua.Argument(
        Name=ua.String(argument.name),
        DataType=standard(variant_type(argument.kind, floats).value),
        ValueRank=ua.Int32(1 if argument.is_list else -1),
        ArrayDimensions=[ua.UInt32(0)] if argument.is_list else [],
        Description=ua.LocalizedText(argument.description),
    )
