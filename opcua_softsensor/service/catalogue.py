"""The nodes that a configuration would be served with. No port, plant or journal is opened for it."""

from collections.abc import Sequence
from typing import cast

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_wiring import wire_loops
from opcua_softsensor.opcua.address_space import AddressSpace
from opcua_softsensor.opcua.conditions import Conditions
from opcua_softsensor.opcua.tag_list import offline_space
from opcua_softsensor.opcua.tags import reactor_tags
from opcua_softsensor.opcua.tags.loops import loop_tags
from opcua_softsensor.runtime.alarms import alarms_of
from opcua_softsensor.runtime.loops import LiveLoop
from opcua_softsensor.runtime.reactor import Reactor
from opcua_softsensor.runtime.store import Store


async def catalogue(configuration: Configuration, designs: Sequence[Design]) -> AddressSpace:
    wirings = wire_loops(configuration, designs)
    space = await offline_space(configuration.settings.server.publish_float)
    conditions = Conditions(space)
    for design in designs:
        reactor = Reactor(design, cast(Store, None))  # one that is never started asks nothing of its store
        space.add(reactor.name, reactor_tags(reactor))
        for wiring in wirings:
            if wiring.design is design:
                space.add(reactor.name, loop_tags(LiveLoop(reactor, wiring.plan)))
        for alarm in alarms_of(reactor):
            conditions.add(alarm)
    return space
