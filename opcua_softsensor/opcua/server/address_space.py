"""Tags and methods as nodes, and telling subscribers when they change."""

import logging
import math
import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from asyncua import Server, ua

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
_OBJECTS = standard(ua.ObjectIds.ObjectsFolder)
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
        self.watched: list[Variable] = []  # those that have had a subscriber
        self.places: set[str] = set()
        self.has_new_estimates: Callable[[], bool] = lambda: True

    async def publish(self) -> None:
        """Only what someone subscribes to is computed. Most news, such as a reading, changes no estimate."""
        renewed = self.has_new_estimates()
        for variable in self.watched:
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
        self._orphans: dict[int, Any] = {}  # the subscribers of removed nodes, by handle
        self._types = types
        self._floats = floats
        self.maker = NodeMaker(server.iserver.aspace)
        self._subscribe = server.iserver.aspace.add_datachange_callback
        server.iserver.aspace.add_datachange_callback = self._add_subscriber  # type: ignore[method-assign, assignment]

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
            own = node_id(reactor, member.path)
            self._check_free(branch, member.path)
            if isinstance(member, Tag):
                self.variables[own] = variable = Variable(member, branch)
                branch.variables.append(variable)
                self._later(branch, member.path, partial(self._add_variable, variable))
            else:
                self.methods[own] = member, branch
                self._later(branch, member.path, partial(self._add_method, reactor, member))
        return branch

    def remove(self, reactor: str) -> None:
        """Its subscribers wait for `settle`, as the same tags may be added again."""
        if (branch := self.branches.pop(reactor, None)) is None:
            return
        for variable in branch.variables:
            del self.variables[node_id(reactor, variable.tag.path)]
        for own in [own for own, (_, owner) in self.methods.items() if owner is branch]:
            del self.methods[own]
        branch.variables.clear()
        branch.watched.clear()
        self._orphans |= self.maker.remove(node_id(reactor))

    async def settle(self) -> None:
        """Subscribers of removed nodes go on with the new node of the same NodeId, or learn that there is none."""
        space, orphans, self._orphans = self.server.iserver.aspace, self._orphans, {}
        for handle, callback in orphans.items():
            if (watched := self.maker.watched_by(handle)) is None:  # it has left in the meantime
                continue
            node, attribute = watched
            if node in space and attribute in space[node].attributes:
                space[node].attributes[attribute].datachange_callbacks[handle] = callback
                self._watch(node)
            await callback(handle, space.read_attribute_value(node, attribute))

    def _add_subscriber(self, node: ua.NodeId, attribute: ua.AttributeIds, callback: Any) -> tuple[ua.StatusCode, int]:
        self._watch(node)
        return self._subscribe(node, attribute, callback)

    def _watch(self, node: ua.NodeId) -> None:
        if (variable := self.variables.get(node)) is not None and variable not in variable.branch.watched:
            # In the order of the tags, on which a handshake relies. A copy, as a publication may be under way.
            watched = {*variable.branch.watched, variable}
            variable.branch.watched = [one for one in variable.branch.variables if one in watched]

    def _check_free(self, branch: Branch, path: str) -> None:
        """Now, and not in the request of the client that first asks for it."""
        if path in branch.places or (own := node_id(branch.name, path)) in self.variables or own in self.methods:
            raise ValueError(f"{branch.name}.{path} exists already")

    def _later(self, branch: Branch, path: str, make: Callable[[], None]) -> None:
        """The node at this path is made when it is first asked for, and so are the objects above it."""
        place = path.rpartition(".")[0]
        if place not in branch.places:
            self._check_free(branch, place)
            branch.places.add(place)
            if place:
                self._later(branch, place, partial(self._add_object, branch.name, place))
            else:
                self._add_object(branch.name, place)
        self.maker.nodes.later(f"{branch.name}.{place}" if place else branch.name, make)

    def _add_object(self, reactor: str, path: str) -> None:
        own, parent, name = _located(reactor, path) if path else (node_id(reactor), _OBJECTS, reactor)
        kinds = (self._types[kind] for pattern, kind in _OBJECT_TYPES.items() if re.fullmatch(pattern, path))
        self.maker.add_object(own, parent, name, next(kinds, standard(ua.ObjectIds.FolderType)), "")

    def _add_method(self, reactor: str, method: Method) -> None:
        own, parent, name = _located(reactor, method.path)
        self.maker.add_method(own, parent, name, method.description)
        self._add_arguments(own, "InputArguments", method.inputs)
        self._add_arguments(own, "OutputArguments", method.outputs)

    def _add_variable(self, variable: Variable) -> None:
        tag, ids = variable.tag, ua.ObjectIds
        own, parent, name = _located(variable.branch.name, tag.path)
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


def _located(reactor: str, path: str) -> tuple[ua.NodeId, ua.NodeId, str]:
    """Its NodeId, its parent's and its name."""
    place, _, name = path.rpartition(".")
    return node_id(reactor, path), node_id(reactor, place), name


def _argument(argument: Argument, floats: bool) -> ua.Argument:
    return ua.Argument(
        Name=ua.String(argument.name),
        DataType=standard(variant_type(argument.kind, floats).value),
        ValueRank=ua.Int32(1 if argument.is_list else -1),
        ArrayDimensions=[ua.UInt32(0)] if argument.is_list else [],
        Description=ua.LocalizedText(argument.description),
    )
