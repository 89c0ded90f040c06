"""Reloading the configuration of a running service."""

import asyncio

import numpy as np
import pytest
import tomlkit

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.service.page import site_of
from opcua_softsensor.service.service import serving
from tests.support.commands import softsensor
from tests.support.journal import EVER, audit_trail
from tests.support.subscribers import subscribed
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import Tags, connected, until
from validation.rigs.reactors import merged
from validation.rigs.security import Program, add_accounts
from validation.rigs.services import PUSHED, write_configuration


def edit(path, changes, *dropped):
    table = merged(tomlkit.parse(path.read_text()).unwrap(), changes)
    table["reactors"] = {name: own for name, own in table["reactors"].items() if name not in dropped}
    path.write_text(tomlkit.dumps(table))


async def test_only_what_changed_is_restarted(tmp_path):
    plant = Plant(Air=0.0, Acid=0.0, Beat=False, Other=[1.0, 6.5])

    def looped(name):
        loop = {"mode": "manual", "manual_output": 40, "modulator": "none", "heartbeat_tag": plant.tag("Beat")}
        return tank_on(plant, loops={"air": {**loop, "output_tag": plant.tag(name)}})

    others = {"Changed": looped("Acid"), "Gone": PUSHED}
    path, endpoint = write_configuration(tmp_path, looped("Air"), plants=plant.table(), reactors=others)
    async with (
        plant.running(),
        serving(Configuration(path)) as service,
        connected(endpoint) as tags,
        subscribed(tags.client) as subscriber,
    ):
        changed, gone, new = (Tags(tags.client, name) for name in ("Changed", "Gone", "New"))
        await until(lambda: plant.last("Air") == plant.last("Acid") == 40)
        for one in (changed, tags):
            await one.wait("Status.Health", lambda health: health == 0)
        kept, batch = service.reactors["R"], await changed.read("Status.BatchStart")
        cycles, moved, orphaned = [
            await subscriber.watch(node)
            for node in (tags.node("Status.Cycles"), changed.node("Signals.do.Value"), gone.node("Status.Heartbeat"))
        ]
        await changed.write("Tuning.R.do", 0.5)
        since, writes = kept.snapshot.time, len(plant.writes["Air"])

        retagged = {"signals": {"do": {"tag": plant.tag("Other"), "element": 1}}}
        edit(path, {"reactors": {"Changed": retagged, "New": tank_on(plant)}}, "Gone")
        assert await changed.write("Commands.Reload", True) == "Good"
        result = "Reloaded: reactors added: New; reactors changed: Changed; reactors removed: Gone."
        assert await tags.read("Commands.ReloadResult") == result

        await moved.reaches(6.5)
        await until(lambda: orphaned[-1].StatusCode.name == "BadNodeIdUnknown")
        await new.wait("Status.Health", lambda health: health == 0)
        assert (await changed.read("Status.BatchStart"), await changed.read("Tuning.R.do")) == (batch, 0.5)
        beats = len(plant.writes["Beat"])
        await until(lambda: len(plant.writes["Beat"]) > beats and plant.last("Acid") == 40)
        assert list(site_of(service, {}).subjects) == ["R", "Changed", "New"]

        await tags.caught_up()
        history = await kept.store.history(since, EVER[1], 1000)
        assert service.reactors["R"] is kept
        assert set(np.diff(history.times)) == {200}
        assert not history.signal_quality.any()
        count = await tags.read("Status.Cycles")
        await until(lambda: cycles.values[-1] >= count)
        assert (len(plant.writes["Air"]), plant.subscriptions_made) == (writes, 1)

        edit(path, {"plants": {"plc": {"alive_tag": plant.tag("Scan")}}})
        assert await asyncio.to_thread(softsensor, "reload", path) == "Reloaded: plants changed: plc.\n"
        await until(lambda: plant.subscriptions_made == 2 and not kept.status.health)
        assert service.reactors["R"] is kept


async def test_it_needs_an_engineer_is_audited_and_a_bad_file_changes_nothing(tmp_path):
    path, endpoint = write_configuration(tmp_path, server={"security": "encrypted"})
    configuration, good = Configuration(path), path.read_text()
    add_accounts(configuration.data_dir)
    screen = Program("screen").trusted_in(configuration.data_dir)
    async with serving(configuration) as service:
        reactor = service.reactors["R"]
        async with screen.session(endpoint, "operator") as client:
            assert await Tags(client, "R").write("Commands.Reload", True) == "BadUserAccessDenied"
        async with screen.session(endpoint, "engineer") as client:
            tags = Tags(client, "R")
            for text, cause in (
                (good + "[[", "line"),
                (good.replace("stirred-tank", "stirred-tang"), "Did you mean"),
                (good.replace("[server]", "[server]\npublish_float = true"), "needs a restart"),
                (good + '[reactors.R.write_back]\nhealth = "i=5"\n', "there is no plant"),
            ):
                path.write_text(text)
                assert await tags.write("Commands.Reload", True) == "BadOutOfRange"
                assert cause in await tags.read("Commands.ReloadResult")
            path.write_text(good)
            await tags.pulse("Commands.Reload")
            assert await tags.read("Commands.ReloadResult") == "Reloaded: the file changes nothing."
        assert service.reactors["R"] is reactor
        with pytest.raises(InputError, match="of an engineer"):
            softsensor("reload", path)
    assert [line[:2] for line in audit_trail(configuration.data_dir)[1:]] == [("engineer", "reload")] * 5
