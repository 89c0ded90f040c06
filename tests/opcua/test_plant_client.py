"""The service against a plain asyncua server that misbehaves as plants do."""

from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.client.updates import Source
from opcua_softsensor.service.lifetime import background
from validation.rigs.plc import plain_server
from validation.rigs.processes import free_endpoint, until
from validation.rigs.services import service_with


@asynccontextmanager
async def plant_at(endpoint, *namespaces):
    server = await plain_server(endpoint)
    for namespace in namespaces:
        await server.register_namespace(namespace)

    async def add(index, name, value):
        return await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value)

    async with server:
        yield add


async def test_starts_first_and_survives_a_late_tag_a_restart_and_a_shifted_namespace(tmp_path):
    endpoint = free_endpoint()
    signals = {
        "do": {"tag": "nsu=urn:plant;s=DO;1", "unit": "%", "scale": 0.1},
        "irradiance": {"tag": "ns=2;s=Light", "unit": "W/m2"},
    }
    reactor = {"model": "stirred-tank", "cycle": "200 ms", "sample_interval": "200 ms", "signals": signals}
    async with service_with(tmp_path, reactor, plants={"scada": {"endpoint": endpoint, "security": "none"}}) as tags:
        await tags.wait("Status.Message", lambda message: "no connection to" in message)

        async with plant_at(endpoint, "urn:plant") as add:
            light = await add(2, "Light", 100.0)
            await tags.wait("Status.Message", lambda message: message.startswith("do is lost (scada does not serve"))
            await add(2, "DO;1", ua.Variant(1000, ua.VariantType.Int16))
            await tags.wait("Status.Health", lambda health: health == 0)
            assert await tags.read("Signals.do.Value") == 100
            assert await tags.read("Estimates.do.Value") == pytest.approx(5.376, abs=0.1)

            await light.write_value(ua.DataValue(1.0, ua.StatusCode(ua.StatusCodes.BadSensorFailure)))
            await tags.wait("Status.Message", lambda message: "irradiance is lost (the plant says BadSensor" in message)
            await light.write_value(100.0)
            await tags.wait("Status.Health", lambda health: health == 0)

        await tags.wait("Signals.do.Quality", lambda quality: quality == 2)
        assert await tags.status("Estimates.biomass.Value") == "Uncertain"

        async with plant_at(endpoint, "urn:other", "urn:plant") as add:
            for index, name, value in ((2, "Light", 900.0), (3, "Light", 120.0), (3, "DO;1", 1001.0)):
                await add(index, name, value)
            await tags.wait("Status.Health", lambda health: health == 0)
            assert await tags.read("Signals.irradiance.Value") == 120


async def test_a_change_that_could_not_be_used_is_fetched_again(tmp_path):
    settings, values = PlantSettings(endpoint=free_endpoint(), security="none"), []

    async def deliver(updates):
        values.extend(update.value for update in updates if not update.quality)
        if values == [1, 2] and not updates[0].quality:
            raise RuntimeError("a fault of ours")

    async with plant_at(settings.endpoint, "urn:plant") as add:
        light = await add(2, "Light", 1.0)
        plant = PlantClient("scada", settings, tmp_path, deliver)
        plant.want([Source("ns=2;s=Light")])
        async with background(plant.run()):
            await until(lambda: values)
            await light.write_value(2.0)
            await until(lambda: values == [1, 2, 2])
