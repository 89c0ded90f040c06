"""The running service, as its parts see it."""

from dataclasses import dataclass, field

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.opcua.address_space import AddressSpace
from opcua_softsensor.opcua.plant_client import PlantClient
from opcua_softsensor.runtime.loops import LiveLoop
from opcua_softsensor.runtime.reactor import Reactor


@dataclass(frozen=True)
class Service:
    configuration: Configuration
    reactors: dict[str, Reactor]
    plants: dict[str, PlantClient]
    space: AddressSpace
    loops: dict[str, list[LiveLoop]] = field(default_factory=dict)  # by reactor
