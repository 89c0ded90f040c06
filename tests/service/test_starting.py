import asyncio
import socket
from contextlib import asynccontextmanager
from urllib.parse import urlparse

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.plant_client import PlantClient
from opcua_softsensor.service import page
from opcua_softsensor.service.service import serving
from tests.support.processes import free_endpoint
from tests.support.reactors import merged
from tests.support.services import PUSHED, write_configuration


async def test_a_service_that_cannot_have_its_port_leaves_the_plant_alone(tmp_path, monkeypatch, caplog):
    dialled = []

    async def run(plant):
        dialled.append(plant.name)

    @asynccontextmanager
    async def slow_page(service):
        await asyncio.sleep(0.05)
        yield

    monkeypatch.setattr(PlantClient, "run", run)
    monkeypatch.setattr(page, "attached", slow_page)
    reactor = merged(PUSHED, {"loops": {"air": {"output_tag": "ns=2;s=Valve", "heartbeat_tag": False}}})
    plants = {"plc": {"endpoint": free_endpoint(), "security": "none"}}
    path, endpoint = write_configuration(tmp_path, reactor, plants=plants)
    with socket.create_server(("127.0.0.1", urlparse(endpoint).port)), pytest.raises(ServiceError, match="in use"):
        async with serving(Configuration(path)):
            pass
    assert not dialled
    assert "safe output" not in caplog.text
