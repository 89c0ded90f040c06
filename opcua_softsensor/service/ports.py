"""Showing in Health that a port takes no clients, and ending a service that no one can reach."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.listening import Listener
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.parts import Service

PATIENCE = 30.0  # seconds for which a port that is essential may stay lost

_PAUSE = 0.25  # seconds


@asynccontextmanager
async def watched(service: Service, listener: Listener, owner: str, is_essential: bool) -> AsyncIterator[None]:
    """The listener opens a lost port again by itself. This is for when it cannot, as when another program took it."""
    async with background(_watch(service, listener, owner, is_essential)):
        yield


async def _watch(service: Service, listener: Listener, owner: str, is_essential: bool) -> None:
    concern, last_open = f"port of {owner}", time.monotonic()
    while True:
        if listener.sockets:
            last_open = time.monotonic()
        message = f"{owner}'s {listener.trouble}"
        health = Health.FAILURE if is_essential and not listener.sockets else Health.MAINTENANCE_REQUIRED
        for reactor in service.reactors.values():
            if listener.trouble:
                reactor.concerns[concern] = Status(health, message)
            else:
                reactor.concerns.pop(concern, None)
        if is_essential and time.monotonic() - last_open > PATIENCE:
            # No operator can reach the loops. Stopping writes the safe outputs and ends every heartbeat.
            raise ServiceError(f"{message}. Stop the program that has it, and start the service again.")
        await asyncio.sleep(_PAUSE)
