"""The service against PLCs that stop, publish slowly, have limits and keep their numbers in odd places."""

import asyncio
import logging
import struct
from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.opcua.client import subscriber
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.client.survey import browse_tags
from opcua_softsensor.opcua.client.updates import Source, update_of
from opcua_softsensor.service.checking import check_signals
from opcua_softsensor.service.lifetime import background
from tests.support.real_time import undisturbed
from validation.plcs import counted_pulses
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import until
from validation.rigs.services import service_with, write_configuration

Codes, Ids, Type = ua.StatusCodes, ua.ObjectIds, ua.VariantType
DO, LIGHT = Source(Plant.tag("DO")), Source(Plant.tag("Light"))


@asynccontextmanager
async def following(plant, folder, *sources, **keys):
    """A client, with every update in `seen`."""
    seen = []

    async def deliver(updates):
        seen.extend(updates)

    client = PlantClient("plc", PlantSettings(**plant.table(**keys)["plc"]), folder, deliver)
    client.want(sources or (DO, LIGHT), [LIGHT])
    client.seen = seen
    async with background(client.run()):
        await until(lambda: client.has_verdict)
        yield client


async def checked(folder, plant, reactor, **keys):
    configuration = Configuration(write_configuration(folder, reactor, plants=plant.table(**keys))[0])
    return await check_signals(configuration, configuration.designs(), connect=True)


def with_loop(plant):
    loop = {"controller": "pid", "process_value": "do", "modulator": "none", "setpoint": 7, "kp": 10, "ti": "1 s"}
    tags = {"mode": "automatic", "output_tag": plant.tag("Air"), "heartbeat_tag": False}
    return tank_on(plant, loops={"air": loop | tags})


async def test_a_plc_in_stop_is_lost_and_its_loop_safe_until_it_runs_again(tmp_path):
    plant = Plant(Air=0.0)
    plants = plant.table(alive_tag=plant.tag("Scan"), alive_within="1 s")
    async with plant.running(), service_with(tmp_path, with_loop(plant), plants=plants) as tags:
        await tags.wait("Status.Health", lambda health: health == 0)
        await until(lambda: plant.last("Air"))
        plant.is_scanning = False

        async def estimate_once_stopped():
            message, estimate = await tags.together("Status.Message", "Estimates.biomass.Value")
            return "plc has stopped: its alive_tag has not changed" in message.Value.Value and estimate

        assert (await until(estimate_once_stopped)).StatusCode.name == "Uncertain"
        await until(lambda: plant.last("Air") == 0)
        plant.is_scanning = True
        await tags.wait("Status.Health", lambda health: health == 0)
        await until(lambda: plant.last("Air"))
    assert plant.subscriptions_made == 1


async def test_a_plc_that_had_stopped_before_we_came_is_never_good(tmp_path):
    plant = Plant()
    plant.is_scanning = False
    async with plant.running(), following(plant, tmp_path, alive_tag=plant.tag("Scan"), alive_within="0.5 s") as client:
        assert {update.quality for update in client.seen} == {Quality.LOST}

        async def check_a_typo(folder, begin):
            begin()
            found = await checked(folder, plant, tank_on(plant), alive_tag=plant.tag("Typo"), alive_within="1 s")
            assert "(plc alive)" in [row.signal for row in found.rows if row.faulty and "cannot be read" in row.verdict]

        await undisturbed(check_a_typo, tmp_path, tolerated=0.2)


async def test_server_state_service_level_and_silence_lose_every_tag(tmp_path, monkeypatch):
    monkeypatch.setattr(subscriber, "_PAUSE", 0.1)
    async with Plant().running() as plant, following(plant, tmp_path) as client:
        for number, kind, bad, good, word in (
            (Ids.Server_ServerStatus_State, Type.Int32, ua.ServerState.Suspended, 0, "ServerState is Suspended"),
            (Ids.Server_ServiceLevel, Type.Byte, 1, 200, "ServiceLevel"),
        ):
            await plant.state(number, bad, kind)
            await until(lambda word=word: word in client.told(DO).cause)
            await plant.state(number, good, kind)
            await until(lambda: client.told(DO).value == 5.5)
        monkeypatch.setattr(subscriber, "SILENCE", 0.5)
        plant.cable.flowing.clear()
        await until(lambda: client.told(DO).cause == "plc does not answer")
        plant.cable.flowing.set()
        await until(lambda: client.told(DO).value == 5.5)


async def test_the_backup_takes_over_from_a_server_that_stops_and_from_one_that_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(subscriber, "_PAUSE", 0.1)
    first, second = Plant(), Plant(DO=6.5)
    keys = {"backup_endpoint": second.cable.endpoint, "alive_tag": first.tag("Scan"), "alive_within": "1 s"}
    second.is_scanning = False  # or a pause of this computer could bring the change too early
    async with first.running(), second.running(), following(first, tmp_path, **keys) as client:
        await until(lambda: client.told(DO).value == 5.5)
        first.is_scanning, second.is_scanning = False, True
        await until(lambda: client.told(DO).value == 6.5)
        first.is_scanning = True
        second.cable.pull()
        await until(lambda: client.told(DO).value == 5.5)


async def test_ten_short_pulses_count_through_a_plant_that_publishes_once_a_second(tmp_path):
    plant = Plant(Light=0.0)
    plant.interval = 1000

    async def count(folder, begin):
        async def show(value, stamp):
            begin()
            await plant.show("Light", value, stamp=stamp)

        counted, made = await counted_pulses(folder, tank_on(plant, "500 ms"), plant.table(), show)
        assert counted == pytest.approx(made, rel=0.05)

    async with plant.running():
        await undisturbed(count, tmp_path, tolerated=0.15)


@pytest.mark.parametrize(
    ("habit", "keys", "remark"),
    [
        ({"most_items": 1}, {}, None),
        ({"room": 0}, {}, "gives no subscription (BadServiceUnsupported)"),
        ({"room": 1}, {}, "no room to subscribe to every tag"),
        ({"room": 0}, {"mode": "poll"}, None),
        ({"interval": 300, "queue_size": 1}, {}, "shorter pulses of an input can be missed"),
    ],
)
async def test_a_plants_limits_are_respected_and_cost_one_message(tmp_path, caplog, habit, keys, remark):
    plant = Plant()
    vars(plant).update(habit)
    async with plant.running(), following(plant, tmp_path, **keys) as client:
        await plant.show("DO", 6.0)
        await plant.show("Light", 90.0)
        await until(lambda: (client.told(DO).value, client.told(LIGHT).value) == (6, 90))
        found = await checked(tmp_path, plant, tank_on(plant), back_fill=False, **keys)
    warnings = [record.message for record in caplog.records if record.levelno > logging.INFO]
    assert warnings == found.notes
    assert [remark in warning for warning in warnings] == [True] * bool(remark)
    assert not any(row.faulty for row in found.rows)


async def beats(tags, count):
    start = await tags.read("Status.Heartbeat")
    await tags.wait("Status.Heartbeat", lambda beat: beat >= start + count)


async def test_a_read_only_output_fails_the_check_and_is_logged_once(tmp_path, caplog):
    async with Plant(Air=0.0).running() as plant:
        await plant.server.get_node("ns=2;s=Air").set_writable(False)
        plant.refused.add("Air")
        found = await checked(tmp_path, plant, with_loop(plant))
        assert ["read-only" in row.verdict for row in found.rows if row.faulty] == [True]
        assert "the loop air of R depends on plc, which has no alive_tag" in found.notes[0]
        async with service_with(tmp_path, with_loop(plant), plants=plant.table()) as tags:
            await tags.wait("Status.Message", lambda message: "BadUserAccessDenied" in message)
            await tags.wait("Status.Health", lambda health: health == 4)
            await beats(tags, 1)  # with which Health is logged
            assert "BadUserAccessDenied" in caplog.text
            caplog.clear()
            await beats(tags, 3)
            assert "BadUserAccessDenied" not in caplog.text


@pytest.mark.parametrize("republishes", [True, False])
async def test_a_lost_notification_is_sent_again_or_read_afresh(tmp_path, republishes):
    async with Plant().running() as plant, following(plant, tmp_path) as client:
        plant.to_lose, plant.republishes = 1, republishes
        await plant.show("Light", 0.0)
        await plant.show("Light", 50.0)
        await until(lambda: client.told(LIGHT).value == 50)
    light = [update.cause or update.value for update in client.seen if update.source == LIGHT]
    assert light == [200, 0 if republishes else "a notification was lost", 50]
    assert plant.subscriptions_made == 1


async def test_a_forced_or_clipped_value_is_doubtful_with_its_cause(tmp_path):
    async with Plant().running() as plant, following(plant, tmp_path) as client:
        for value, (code, cause) in enumerate(
            {
                Codes.GoodLocalOverride: "the plant says GoodLocalOverride",
                0x600: "the plant says Good, but at its high limit",
                Codes.UncertainSubNormal | 0x500: "the plant says UncertainSubNormal, but at its low limit",
                0x480: "",
            }.items()
        ):
            await plant.show("DO", float(value), code)
            await until(lambda value=value: client.told(DO).value == value)
            assert (client.told(DO).quality, client.told(DO).cause) == (int(bool(cause)), cause)


async def test_what_browse_prints_works_and_a_bad_tag_costs_only_itself(tmp_path):
    async with Plant().running() as plant:
        names = [b"\x00\xff\x10", b"\xd3\x10\x01", b"abc", "a;b=c ", 70000]
        for value, name in enumerate(names):
            await plant.server.nodes.objects.add_variable(ua.NodeId(name, 2), f"Odd{value}", float(value))
        found = await browse_tags(PlantSettings(**plant.table()["plc"]), tmp_path, 100)
        good = [Source(entry.tag) for entry in found if entry.path.startswith("Odd")]
        bad = [Source(tag) for tag in (plant.tag("Poison"), "nsu=urn:plc;b=0xZZ", "nsu=urn:plc;b=0x123")]
        async with following(plant, tmp_path, *bad, *good, Source("nsu=urn:plc;b=0x00ff10")) as client:
            assert [client.told(source).value for source in good] == [0, 1, 2, 3, 4]
            assert client.told(Source("nsu=urn:plc;b=0x00ff10")).value == 0
            assert all("does not serve" in client.told(source).cause for source in bad)


async def test_elements_and_fields_are_read_and_a_wrong_one_names_the_remedy(tmp_path):
    def probe(value):
        body = struct.pack("<i2s", 2, b"pH") + struct.pack("<hf", 3, value) + struct.pack("<i2d", 2, 1.5, 2.5)
        return ua.ExtensionObject(ua.NodeId("Encoding", 2), Body=body)

    def field(name, kind, rank=-1):
        return ua.StructureField(
            name, DataType=kind if isinstance(kind, ua.NodeId) else ua.NodeId(kind), ValueRank=rank
        )

    plant = Plant(Row=[1.0, 2.0, 3.0], Probe=ua.Variant(probe(7.25), Type.ExtensionObject), Text=" 6,25\0")
    async with plant.running():
        inner, outer = ua.NodeId("Inner", 2), ua.NodeId("Outer", 2)
        for node, fields in {
            inner: [field("State", Ids.Int16), field("Value", Ids.Float)],
            outer: [field("Name", Ids.String), field("Now", inner), field("Limits", Ids.Double, 1)],
        }.items():
            kind = await plant.server.nodes.base_structure_type.add_data_type(node, node.Identifier)
            await kind.write_data_type_definition(ua.StructureDefinition(Fields=fields))
        await plant.server.get_node("ns=2;s=Probe").write_attribute(ua.AttributeIds.DataType, ua.DataValue(outer))
        row, whole = plant.tag("Row"), plant.tag("Probe")
        expected = {
            Source(row, 2): 3,
            Source(whole, None, "Now.Value"): 7.25,
            Source(whole, 1, "Limits"): 2.5,
            Source(plant.tag("Text")): 6.25,
        }
        faults = {
            Source(row): "choose one with element",
            Source(row, 3): "past its end",
            Source(whole): "choose with field from Name, Now, Limits",
            Source(whole, None, "Now.Valeu"): "Did you mean 'Value'",
            Source(plant.tag("DO"), 0): "remove element",
        }
        async with following(plant, tmp_path, *expected, *faults) as client:
            assert {source: client.told(source).value for source in expected} == expected
            assert all(words in client.told(source).cause for source, words in faults.items())
            await plant.show("Row", [9.0, 2.0, 3.0])
            await plant.show("Probe", probe(8.0))
            await until(lambda: client.told(Source(whole, None, "Now.Value")).value == 8)
            await asyncio.sleep(0.2)
            assert [update.source for update in client.seen].count(Source(row, 2)) == 1


@pytest.mark.parametrize(
    ("text", "value"),
    [("-1.5e2", -150), ("0,125", 0.125), ("TRUE", 1), *((bad, None) for bad in ("1,234", "", "nan", "1_0", "7 mg/L"))],
)
def test_text_is_a_number_only_where_it_can_mean_one_thing(text, value):
    update = update_of(DO, ua.DataValue(ua.Variant(text)))
    assert (None if update.quality else update.value) == value
