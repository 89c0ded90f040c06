"""`softsensor pull`, and the stand-in plant's habits."""

import asyncio

import pytest
from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.habits import Habits
from opcua_softsensor.service.service import serving
from opcua_softsensor.service.stand_in import StandIn, simulate
from opcua_softsensor.times import DAY, HOUR, MINUTE
from tests.support.commands import softsensor, table
from tests.support.journal import EVER
from tests.support.real_time import undisturbed
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import free_endpoint, until
from validation.rigs.reactors import merged
from validation.rigs.services import write_configuration


async def test_a_history_becomes_a_log_that_replays(tmp_path):
    plant, out, start = Plant(), tmp_path / "log.csv", times.now() // MINUTE * MINUTE - DAY
    reactor = merged(tank_on(plant, "1 min"), {"signals": {"do": {"scale": 0.01, "column": "DO raw"}}})
    path, _ = write_configuration(tmp_path, reactor, plants=plant.table())

    def pull(*span):
        return asyncio.to_thread(softsensor, "pull", path, "--out", out, "--since", *span)

    async with plant.running():
        with pytest.raises(ServiceError, match="gives no history of do"):
            await pull("2 d")
        plant.keep_history()
        plant.record("Light", start - 30 * DAY, 200.0)
        plant.record("Light", start + HOUR + 1, 150.0)
        plant.record("Light", start + 2 * HOUR, 0.0, ua.StatusCodes.BadSensorFailure)
        plant.record("Light", start + 7 * HOUR, 150.0)
        for minute in range(500):
            plant.record(
                "DO", start + minute * MINUTE, 550 + minute % 7, ua.StatusCodes.BadSensorFailure * (minute == 9)
            )
        with pytest.raises(InputError, match="no Good value"):
            await pull("2001-01-01", "--until", "2001-02-01")
        assert not out.exists()
        assert "Wrote 501 rows" in await pull("2 d")
    log = table(out)
    assert log.columns == ["time", "irradiance", "DO raw", "irradiance quality", "DO raw quality"]
    assert log["irradiance"].drop_nulls().to_list() == [200, 150, 150]
    assert log["DO raw"].drop_nulls().to_list() == [550 + minute % 7 for minute in range(500) if minute != 9]
    softsensor("replay", path, out, "--out", tmp_path / "estimates.csv", "--set", 'logs.good_quality=["192"]')
    health = table(tmp_path / "estimates.csv")["health"].to_list()
    assert [minute for minute, code in enumerate(health) if code == 3] == [9, *range(120, 420)]
    assert table(tmp_path / "estimates.csv")["do"][-1] == pytest.approx(5.5, abs=0.3)


async def test_the_stand_in_rehearses_an_outage_and_a_stop_with_every_habit(tmp_path):
    await undisturbed(rehearse, tmp_path, tolerated=0.5)  # a longer pause passes for a STOP


async def rehearse(folder, begin):
    tag = Plant.tag
    signals = {"do": {"tag": tag("Probe"), "field": "Value"}, "irradiance": {"tag": tag("Lamps"), "element": 2}}
    back = {"health": tag("Health"), "estimates": {"biomass": {"value": tag("X")}}}
    reactor = {"model": "stirred-tank", "clock": "plant", "signals": signals, "write_back": back}
    plant = {"endpoint": free_endpoint(), "security": "signed", "alive_tag": tag("Scan"), "alive_within": "1 s"}
    configuration = Configuration(write_configuration(folder, reactor, plants={"plc": plant})[0])
    habits = Habits((5 * HOUR, 2**62), (HOUR, 90 * MINUTE), 200, 100, most_items=1, history=True)
    stand_in = StandIn(configuration, simulate(configuration, configuration.designs(), 0), 3000, True, habits)
    played = []

    async def linger(design, instant):
        """The STOP must not come before the service is back from the outage, however long that takes."""
        played.append(instant.time)
        if played[-1] - played[0] > 2 * HOUR and "was filled" not in reactor.status.message:
            await asyncio.sleep(0.2)

    stand_in.watchers.append(linger)
    async with stand_in.serving(), serving(configuration) as service:
        begin()
        reactor, server = service.reactors["R"], stand_in.servers["plc"]
        await until(lambda: played and played[-1] - played[0] > 5 * HOUR)
        await until(lambda: "has stopped" in reactor.status.message and "was filled" in reactor.status.message)
        await until(lambda: reactor.snapshot.time > reactor.plant_time - MINUTE)
        await reactor.batch.settled()
        history = await reactor.store.history(*EVER, 1000)
        assert history.times[-1] - history.times[0] == (len(history) - 1) * MINUTE > 4 * HOUR
        assert not history.signal_quality.any()

        async def has_our_numbers():
            health, value = [await server.server.get_node(server.nodes[tag(n)]).read_value() for n in ("Health", "X")]
            return (health, value) == (3, reactor.snapshot.outcomes.results.value[0, 0])

        await until(has_our_numbers)
