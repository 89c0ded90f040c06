"""The running service, as its parts see it."""

from dataclasses import dataclass, field

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.server.address_space import AddressSpace


@dataclass(frozen=True)
class Service:
    configuration: Configuration
    reactors: dict[str, Reactor]
    plants: dict[str, PlantClient]
    space: AddressSpace
    loops: dict[str, list[LiveLoop]] = field(default_factory=dict)  # by reactor
