from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.runtime.memory_store import MemoryStore
from opcua_softsensor.runtime.reactor import Reactor


@asynccontextmanager
async def opened(configuration: Configuration) -> AsyncIterator[dict[str, Reactor]]:
    reactors = {design.name: Reactor(design, MemoryStore()) for design in configuration.designs()}
    for reactor in reactors.values():
        if (now := reactor.now()) is not None:
            await reactor.start(now)
    try:
        yield reactors
    finally:
        for reactor in reactors.values():
            await reactor.close()
