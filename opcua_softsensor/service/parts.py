"""The running service, as its parts see it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.server.address_space import AddressSpace
from opcua_softsensor.service.feed import Feed
from opcua_softsensor.service.storage import Reactors


@dataclass
class Service:
    """A reload changes all of this in place, so a part that waits between two reactors must take a copy."""

    configuration: Configuration
    reactors: Reactors
    space: AddressSpace
    plants: dict[str, PlantClient] = field(default_factory=dict)
    feeds: dict[str, Feed] = field(default_factory=dict)  # by plant
    loops: dict[str, list[LiveLoop]] = field(default_factory=dict)  # by reactor
    reloaded: list[Callable[[], None]] = field(default_factory=list)  # called after each reload
