"""Estimates, health and a heartbeat in a strict PLC's own tags."""

import asyncio
import math

import pytest
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import InputError
from opcua_softsensor.service import write_back
from opcua_softsensor.service.checking import check_file
from opcua_softsensor.service.service import serving
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import PATIENCE, until
from validation.rigs.services import write_configuration

Type, tag = ua.VariantType, Plant.tag
BAD, DOUBTFUL = (
    Status(Health.FAILURE, "broken", Quality.LOST),
    Status(Health.OUT_OF_SPECIFICATION, "?", Quality.DOUBTFUL),
)
TABLE = {
    "heartbeat": tag("Beat"),
    "health": tag("Health"),
    "estimates": {
        "biomass": {"value": tag("X"), "upper": tag("Text")},
        "do": {"value": tag("Word"), "scale": 1000},
    },
}


@pytest.fixture
def plant(monkeypatch):
    monkeypatch.setattr(write_back, "_BEAT", 0.1)
    monkeypatch.setattr(write_back, "_LAST_WRITE", PATIENCE)
    numbers = {"X": ua.Variant(-1.0, Type.Float), "Word": ua.Variant(0, Type.Int16), "Text": ""}
    return Plant(Beat=False, Health=ua.Variant(0, Type.Byte), **numbers)


def configured(folder, plant, table):
    return Configuration(write_configuration(folder, tank_on(plant, write_back=table), plants=plant.table())[0])


async def falls_silent(plant, *names):
    """Whether nothing more is written to these tags."""
    await asyncio.sleep(0.2)
    counts = [len(plant.writes[name]) for name in names]
    await asyncio.sleep(0.5)
    return counts == [len(plant.writes[name]) for name in names]


async def test_bad_news_comes_first_and_good_news_last(tmp_path, plant):
    async with plant.running():
        async with serving(configured(tmp_path, plant, TABLE)) as service:
            reactor = service.reactors["R"]
            await until(lambda: plant.last("Health") == 0 and len(plant.edges("Beat")) > 1)
            results = reactor.snapshot.outcomes.results
            assert plant.last("X") == pytest.approx(results.value[0, 0], rel=0.05)
            assert float(plant.last("Text")) == pytest.approx(results.upper[0, 0], rel=0.05)
            assert plant.last("Word") == pytest.approx(1000 * results.value[0, 1], rel=0.02)

            await reactor.set_concern("test", DOUBTFUL)
            await until(lambda: plant.last("Health") == 3)
            beats = len(plant.writes["Beat"])
            await until(lambda: len(plant.writes["Beat"]) > beats + 1)

            await reactor.set_concern("test", BAD)
            await until(lambda: plant.last("Health") == 1)
            assert await falls_silent(plant, "Beat", "X", "Word")
            counts = {name: len(writes) for name, writes in plant.writes.items()}
            await reactor.set_concern("test", None)
            await until(lambda: len(plant.writes["Beat"]) > counts["Beat"])
            number, health, beat = (plant.writes[name][counts[name]] for name in ("X", "Health", "Beat"))
            assert number[0] < health[0] < beat[0]
            assert health[1] == 0
        assert plant.last("Health") == 1  # a service that has stopped vouches for nothing


async def test_a_value_that_does_not_fit_is_an_error_and_not_a_wrap(tmp_path, plant):
    table = {**TABLE, "estimates": {"do": {"value": tag("Word"), "scale": 10_000}}}
    async with plant.running(), serving(configured(tmp_path, plant, table)) as service:
        await until(lambda: "does not fit its type, Int16" in service.reactors["R"].status.message)
        assert (plant.last("Health"), plant.writes["Word"], plant.writes["Beat"]) == (1, [], [])


async def test_with_nothing_else_to_disown_it_a_bad_number_is_taken_away(tmp_path, plant):
    table = {"estimates": {"biomass": {"value": tag("X")}}}
    async with plant.running(), serving(configured(tmp_path, plant, table)) as service:
        await until(lambda: (plant.last("X") or 0) > 0)
        await service.reactors["R"].set_concern("test", BAD)
        await until(lambda: math.isnan(plant.last("X")))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "names no tag"),
        ({"estimates": {"biomas": {"value": tag("X")}}}, "Did you mean 'biomass'"),
        ({"estimates": {"do": {"value": tag("DO")}}}, r"estimates\.do\.value: is the tag of reactors\.R\.signals\.do"),
        ({"health": tag("X"), "heartbeat": tag("X")}, "already"),
        ({"health": "Health"}, "not a NodeId"),
    ],
)
def test_a_wrong_table_is_refused_with_its_key(tmp_path, table, cause):
    def check():
        configuration = configured(tmp_path, Plant(), table)
        check_file(configuration, configuration.designs())

    with pytest.raises(InputError, match=cause):
        check()


async def test_a_target_that_is_out_of_reach_is_written_as_such_and_is_no_failure(tmp_path, plant):
    table = {
        "health": tag("Health"),
        "estimates": {"biomass": {"hours_to_target": tag("X"), "target_state": tag("Word")}},
    }
    async with plant.running(), serving(configured(tmp_path, plant, table)) as service:
        await until(lambda: plant.last("Health") == 0 and plant.last("X") == -1)
        for level, state in ((0.3, 1), (50, 3)):
            await service.reactors["R"].tune({"target.biomass": level}, "ann")
            await until(lambda state=state: plant.last("Word") == state and (plant.last("X") > 0) == (state == 1))
        await until(lambda: (plant.last("X"), plant.last("Word"), plant.last("Health")) == (-1, 3, 0))
