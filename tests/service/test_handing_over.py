"""The moments at which one part of the service hands over to the next: a reload, a restart, a PLC that starts again."""

import os
from types import SimpleNamespace

import pytest
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.write_back_plan import Copy, WriteBackPlan
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import NORMAL, Health, Status
from opcua_softsensor.opcua.client.plant_tag import PlantTag
from opcua_softsensor.opcua.server.address_space import node_id
from opcua_softsensor.opcua.tag import Value
from opcua_softsensor.service import assembly, watching, write_back
from opcua_softsensor.service.service import serving
from opcua_softsensor.times import MINUTE, to_datetime
from tests.support.journal import START, reactor_on_journal, run_tank, tank
from tests.support.subscribers import subscribed
from validation.rigs.processes import Tags, connected, until
from validation.rigs.services import PUSHED, write_configuration


async def test_a_reload_gives_no_held_command_again_and_keeps_each_reactor_to_itself(tmp_path, monkeypatch):
    slow = PUSHED | {"cycle": "1 h", "uncertainty": "declared"}
    others = {"Gone": slow, "Watching": slow | {"samples": "lab.csv"}}
    path, endpoint = write_configuration(tmp_path, slow, reactors=others)
    feed, answers = assembly.Assembly._feed, []

    async def feed_after_a_scan(own, reactor):
        scan = ua.WriteValue(node_id(reactor.name, "Commands.Reset"), ua.AttributeIds.Value, Value=ua.DataValue(True))
        async with connected(endpoint) as plc:
            answers.extend(await plc.client.uaclient.write(ua.WriteParameters([scan])))
        return await feed(own, reactor)

    async with serving(Configuration(path)), connected(endpoint) as tags, subscribed(tags.client) as subscriber:
        changed, gone = Tags(tags.client, "Watching"), Tags(tags.client, "Gone")
        for _ in range(2):
            await changed.write("Commands.Reset", True)
        batch = await changed.read("Status.BatchStart")
        kept, lost = [await subscriber.watch(one.node("Estimates.biomass.Value.EURange")) for one in (tags, gone)]

        monkeypatch.setattr(assembly.Assembly, "_feed", feed_after_a_scan)
        write_configuration(tmp_path, slow, reactors={"Watching": others["Watching"]}, server={"endpoint": endpoint})
        path.write_text(path.read_text() + '[logs]\nzone = "Asia/Tokyo"\n')
        await tags.write("Commands.Reload", True)
        assert (
            await tags.read("Commands.ReloadResult") == "Reloaded: reactors changed: Watching; reactors removed: Gone."
        )
        assert ([answer.name for answer in answers], await changed.read("Status.BatchStart")) == (["Good"], batch)
        await until(lambda: lost and lost[-1].StatusCode.is_bad())
        assert [data.StatusCode.name for data in kept] == ["Good"]


async def test_after_a_restart_an_older_file_does_not_undo_what_a_locked_one_corrected(tmp_path):
    configuration, folder = tank(tmp_path, 'reactors.R.samples="lims"'), tmp_path / "lims"
    folder.mkdir()
    for changed, (name, value) in enumerate((("monday.csv", 0.1), ("tuesday.csv", 0.12))):
        (folder / name).write_text(f"time,biomass [g/L]\n{to_datetime(START + MINUTE):%Y-%m-%dT%H:%MZ},{value}\n")
        os.utime(folder / name, (changed, changed))
    async with reactor_on_journal(configuration.design(), tmp_path, START) as reactor:
        await run_tank(reactor, 2)

        async def in_use_after_a_start():
            watcher = watching._Watcher(reactor, folder, configuration.settings.logs)
            for _ in range(2):
                await watcher._look(reactor.batch, reactor.now())
            return [note.entry.values["biomass"] for note in reactor.batch.schedule.notes]

        assert await in_use_after_a_start() == [0.12]
        (folder / "tuesday.csv").write_bytes(b"PK\3\4 as unreadable as a locked file")
        assert await in_use_after_a_start() == [0.12]


@pytest.fixture
def rig(monkeypatch):
    """A write-back that is turned by hand. `round` gives what it wrote, in order."""
    reactor, plant = SimpleNamespace(status=NORMAL), SimpleNamespace(link=object(), trouble="")
    plan = WriteBackPlan(None, "plc", "Beat", "Health", (Copy("estimates.biomass.value", "biomass", "X"),))
    own, written = write_back.WriteBack(reactor, plan, plant, {"biomass": lambda: Value(1.5)}), []
    rig = SimpleNamespace(reactor=reactor, plant=plant, meanwhile=lambda: None)

    async def write(tag, value):
        written.append((tag.tag, value))
        rig.meanwhile()

    async def one_round():
        written.clear()
        await own._write_all()
        return written

    monkeypatch.setattr(PlantTag, "write", write)
    monkeypatch.setattr(write_back, "write_beat", lambda tag, _: write(tag, True))
    monkeypatch.setattr(write_back, "_BEAT", 0)
    monkeypatch.setattr(write_back, "_REFRESH", 1e6)
    rig.round = one_round
    return rig


async def test_a_plc_that_starts_again_gets_its_numbers_before_any_heartbeat(rig):
    everything = [("X", 1.5), ("Health", 0), ("Beat", True)]
    assert await rig.round() == everything
    assert await rig.round() == [("Beat", True)]
    rig.plant.trouble = "plc has stopped"
    assert await rig.round() == []
    rig.plant.trouble = ""
    assert await rig.round() == everything


async def test_good_news_is_not_written_once_it_is_out_of_date(rig):
    rig.meanwhile = lambda: setattr(rig.reactor, "status", Status(Health.FAILURE, "broken", Quality.LOST))
    assert await rig.round() == [("X", 1.5)]
    assert await rig.round() == [("Health", 1)]
