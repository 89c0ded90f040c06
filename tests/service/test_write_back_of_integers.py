"""An integer tag has no NaN. With no health or heartbeat tag, only its status can disown its number."""

import pytest
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.service.service import serving
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import until
from validation.rigs.services import write_configuration


class PlantWithStatus(Plant):
    """It keeps, refuses or drops a status that is written."""

    def __init__(self, habit):
        super().__init__(Word=ua.Variant(-7, ua.VariantType.Int16))
        self._habit = habit

    async def _prepare(self, server):
        await super()._prepare(server)
        service, plain = server.iserver.attribute_service, server.iserver.attribute_service.write

        async def write(params, *arguments, **options):
            item = params.NodesToWrite[0]
            if item.NodeId.Identifier == "Word" and item.Value.StatusCode and item.Value.StatusCode.is_bad():
                if self._habit == "refuses":
                    return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)]
                if self._habit == "drops":
                    item.Value = ua.DataValue(item.Value.Value)
            return await plain(params, *arguments, **options)

        service.write = write

    def word(self):
        """None while it is Bad."""
        data = self._server.read_attribute_value(ua.NodeId("Word", self._index))
        return None if data.StatusCode and data.StatusCode.is_bad() else data.Value.Value


def configured(folder, plant):
    table = {"estimates": {"do": {"value": plant.tag("Word"), "scale": 1000}}}
    return Configuration(write_configuration(folder, tank_on(plant, write_back=table), plants=plant.table())[0])


async def test_it_is_bad_for_as_long_as_the_estimate_is(tmp_path):
    plant = PlantWithStatus("keeps")
    async with plant.running(), serving(configured(tmp_path, plant)) as service:
        await until(lambda: (plant.word() or 0) > 0)
        await service.reactors["R"].set_concern("test", Status(Health.FAILURE, "broken", Quality.LOST))
        await until(lambda: plant.word() is None)
        await service.reactors["R"].set_concern("test", None)
        await until(lambda: (plant.word() or 0) > 0)


@pytest.mark.parametrize("habit", ["refuses", "drops"])
async def test_a_number_that_could_not_be_disowned_is_never_written(tmp_path, habit):
    plant = PlantWithStatus(habit)
    async with plant.running():
        async with serving(configured(tmp_path, plant)) as service:
            reactor = service.reactors["R"]
            await until(lambda: reactor.status.quality < Quality.LOST)
            cycles = reactor.cycle_count
            await until(lambda: reactor.cycle_count > cycles + 1 and "add a health or a" in reactor.status.message)
        assert plant.word() == -7
