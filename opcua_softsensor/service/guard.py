"""Showing in Health that a certificate is running out, or that the accounts cannot be read."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.server.endpoint import certificate_of
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.admission import troubles
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.parts import Service

PAUSE = 10.0  # seconds

_CONCERN = "security"
_log = logging.getLogger(__name__)


@asynccontextmanager
async def attached(service: Service) -> AsyncIterator[None]:
    configuration = service.configuration
    with suppress(ServiceError):  # a damaged file shows below
        if configuration.settings.server.security != "none" and not Accounts(configuration.data_dir).all():
            _log.warning("no one can log in yet. Run: softsensor users add %s NAME --role engineer", configuration.path)
    async with background(_watch(service, await _look(service, []))):
        yield


async def _watch(service: Service, shown: list[str]) -> None:
    while True:
        await asyncio.sleep(PAUSE)
        shown = await _look(service, shown)


async def _look(service: Service, shown: list[str]) -> list[str]:
    settings = service.configuration.settings
    found = await asyncio.to_thread(
        troubles,
        service.configuration.data_dir,
        certificate_of(service.space.server),
        settings.server.security != "none",
        any(plant.security != "none" for plant in settings.plants.values()),
    )
    for trouble in found:
        if trouble not in shown:
            _log.warning("%s", trouble)
    for reactor in list(service.reactors.values()):
        await reactor.set_concern(_CONCERN, Status(Health.MAINTENANCE_REQUIRED, "; ".join(found)) if found else None)
    return found
