from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from opcua_softsensor.service.parts import Service


@asynccontextmanager
async def attached(service: Service) -> AsyncIterator[None]:
    yield
