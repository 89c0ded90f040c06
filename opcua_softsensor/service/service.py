"""Putting the service together, and taking it down in order."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.client.connection import check_security
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.server.address_space import AddressSpace
from opcua_softsensor.opcua.server.endpoint import listening, make_server
from opcua_softsensor.opcua.server.gate import WriteGate
from opcua_softsensor.opcua.server.tags import reactor_tags
from opcua_softsensor.opcua.server.tags.estimates import Renewal
from opcua_softsensor.service import alarms, commands, guard, loops, page, ports, storage
from opcua_softsensor.service.feed import Feed
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.pacing import beat, pace
from opcua_softsensor.service.parts import Service

_log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(configuration: Configuration) -> AsyncIterator[Service]:
    settings = configuration.settings
    async with AsyncExitStack() as stack:
        reactors = await stack.enter_async_context(storage.opened(configuration))
        woken = {reactor: asyncio.Event() for reactor in reactors.values()}
        feeds = _feeds(configuration, woken)
        plants = {
            name: PlantClient(name, settings.plants[name], configuration.data_dir, feed.tags, feed.deliver)
            for name, feed in feeds.items()
        }
        with configuration.blaming("server"):
            server = await make_server(settings.server, configuration.data_dir)
        space = await AddressSpace.load(server, settings.server.publish_float)
        server.iserver.gate = WriteGate(space)  # type: ignore[attr-defined]
        for reactor in reactors.values():
            branch = space.add(reactor.name, reactor_tags(reactor))
            branch.has_new_estimates = Renewal(reactor)
            reactor.listeners.append(branch.publish)
        service = Service(configuration, reactors, plants, space)

        clocks = {reactor: feed for feed in feeds.values() for reactor in feed.followers}
        turnstile, started = asyncio.Lock(), asyncio.Event()
        work = [
            *(_connect(plant, started) for plant in plants.values()),
            *(feed.announce() for feed in feeds.values()),
            *(pace(reactor, event, turnstile) for reactor, event in woken.items()),
        ]
        await stack.enter_async_context(background(*work, beat(list(woken), clocks)))
        # They stop in the reverse order, so the loops still have their plants when they write their safe outputs.
        for part in (loops, alarms, commands, guard, page):
            await stack.enter_async_context(part.attached(service))
        listener = await stack.enter_async_context(listening(server))
        await stack.enter_async_context(ports.watched(service, listener, "the OPC UA server", is_essential=True))
        stack.push_async_callback(loops.halt, service)  # while clients can still see the safe output
        started.set()
        _log.info("serving %d reactor(s) at %s", len(reactors), settings.server.endpoint)
        yield service


async def _connect(plant: PlantClient, started: asyncio.Event) -> None:
    """A second copy of the service, which will find its ports in use, must not write to the first one's outputs."""
    await started.wait()
    await plant.run()


def _feeds(configuration: Configuration, woken: dict[Reactor, asyncio.Event]) -> dict[str, Feed]:
    feeds = {}
    for name, plant in configuration.settings.plants.items():
        with configuration.blaming(f"plants.{name}"):
            check_security(plant, configuration.data_dir)
        feeds[name] = Feed(plant.clock_tag, lambda reactor: woken[reactor].set())
    for reactor in woken:
        plants = configuration.plants_of(reactor.design)
        for signal in reactor.design.signals:
            if signal.settings.tag is not None:
                feeds[plants[signal.name]].routes.setdefault(signal.settings.tag, []).append((reactor, signal))
        if (clock := configuration.clock_of(reactor.design)) is not None:
            feeds[clock].followers.append(reactor)
    return feeds
