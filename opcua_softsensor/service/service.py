"""Putting the service together, and taking it down in order."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.opcua.server.address_space import AddressSpace
from opcua_softsensor.opcua.server.endpoint import listening, make_server
from opcua_softsensor.opcua.server.gate import WriteGate
from opcua_softsensor.service import guard, loops, page, ports, storage
from opcua_softsensor.service.assembly import Assembly, check_startable
from opcua_softsensor.service.parts import Service
from opcua_softsensor.service.reloading import Reloader

_log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(configuration: Configuration) -> AsyncIterator[Service]:
    settings = configuration.settings
    check_startable(configuration)
    async with AsyncExitStack() as stack:
        reactors = await stack.enter_async_context(storage.opened(configuration))
        with configuration.blaming("server"):
            server = await make_server(settings.server, configuration.data_dir)
        space = await AddressSpace.load(server, settings.server.publish_float)
        server.iserver.gate = WriteGate(space)  # type: ignore[attr-defined]
        service = Service(configuration, reactors, space)
        assembly = Assembly(service)
        reloader = Reloader(service, assembly)
        for part in (assembly.running(reloader.command), guard.attached(service), page.attached(service)):
            await stack.enter_async_context(part)
        listener = await stack.enter_async_context(listening(server))
        await stack.enter_async_context(ports.watched(service, listener, "the OPC UA server", is_essential=True))
        stack.push_async_callback(loops.halt, service)  # while clients can still see the safe output
        stack.push_async_callback(reloader.close)
        assembly.may_connect.set()
        _log.info("serving %d reactor(s) at %s", len(reactors), settings.server.endpoint)
        yield service
