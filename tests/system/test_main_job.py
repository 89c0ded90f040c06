"""Real processes: plant tags in, an estimate out, tuned by a client."""

import asyncio
import math
import sys

import numpy as np
import polars as pl
import pytest

from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor
from validation.rigs.processes import connected, free_endpoint, free_port, started, until


def endpoints(folder):
    ours, plant = free_endpoint(), free_endpoint()
    settings = {"server.endpoint": ours, "plants.scada.endpoint": plant, "server.data_dir": folder.as_posix()}
    return ours, plant, [part for key, value in settings.items() for part in ("--set", f'{key}="{value}"')]


async def test_a_client_tunes_the_running_filter(tmp_path):
    ours, plant, overrides = endpoints(tmp_path)
    arguments = [EXAMPLES / "stirred-tank.toml", *overrides, "--set", "reactors.PBR1.clock=plant"]
    arguments += ["--set", "reactors.PBR1.tuning.doubt={do_gain=0, do_wander=0}"]  # so that Q and R decide DO's band
    with started("run", *arguments) as service, started("plant", *arguments, "--speed", 1800):
        async with connected(ours, "PBR1") as tags:
            await tags.wait("Status.Cycles", lambda cycles: cycles > 30)
            # The service may start before the plant, and judges the plant's clock anew only once a second.
            await tags.reaches("Estimates.biomass.Value", "Good")
            refused = {"Tuning.Q.do": math.nan, "Tuning.R.do": -0.1, "Tuning.P0.do": -1, "Tuning.Gain.mu_max": 1.5}
            assert await tags.write_all(refused) == ["BadOutOfRange"] * 4

            async def oxygen_sd_after(changes):
                assert set(await tags.write_all(changes)) == {"Good"}
                await tags.cycles(30)
                return await tags.read("Estimates.do.StdDev")

            usual = await oxygen_sd_after({"Tuning.Q.do": 1e-3})
            restless = await oxygen_sd_after({"Tuning.Q.do": 10})
            assert restless > 1.5 * usual
            assert await oxygen_sd_after({"Tuning.R.do": 6}) > 2 * restless

            await oxygen_sd_after({"Tuning.Gain.mu_max": 0, "Tuning.R.do": 0.06, "Tuning.Q.do": 1e-3})
            before = [await tags.read(f"Estimates.{name}.Value") for name in ("mu_max", "ro_max")]
            await tags.cycles(10)
            await tags.wait("Estimates.ro_max.Value", lambda value: value != before[1])
            assert await tags.read("Estimates.mu_max.Value") == before[0]

            await tags.write_all({"Tuning.P0.ro_max": 1e-4, "Tuning.Q.ro_max": 0, "Commands.Reset": True})
            assert await tags.wait("Estimates.ro_max.StdDev", bool) == pytest.approx(0.01, rel=0.01)

        checked = await asyncio.to_thread(softsensor, "check", *arguments)
        assert checked.count(" good") == 3, checked
        assert 'tag = "nsu=urn:plant;s=PBR1.DO"' in await asyncio.to_thread(softsensor, "browse", plant)
    assert service.returncode == (1 if sys.platform == "win32" else 0)  # there terminate() kills at once


class Collector:
    def __init__(self):
        self.values = {}

    def datachange_notification(self, node, value, data):
        self.values[data.monitored_item.Value.SourceTimestamp] = value


async def live_equals_replay(folder, example, reactor, logs, speed, uncertainty="full"):
    ours, _, overrides = endpoints(folder)
    arguments = [EXAMPLES / f"{example}.toml", *overrides, "--set", f"reactors.{reactor}.clock=plant"]
    arguments += ["--set", f'reactors.{reactor}.uncertainty="{uncertainty}"']
    softsensor("replay", *arguments, *logs, "--out", folder / "out.csv")
    replayed, collector = pl.read_csv(folder / "out.csv")["biomass [g/L]"].to_numpy(), Collector()
    with started("run", *arguments):
        async with connected(ours, reactor) as tags:
            subscription = await tags.client.create_subscription(100, collector)
            await subscription.subscribe_data_change(tags.node("Estimates.biomass.Value"), queuesize=10_000)
            with started("plant", *arguments, *(part for log in logs for part in ("--log", log)), "--speed", speed):
                await until(lambda: sum(value is not None for value in collector.values.values()) >= len(replayed), 300)
    live = [value for _, value in sorted(collector.values.items()) if value is not None]
    np.testing.assert_allclose(live, replayed, rtol=1e-9)
    return replayed


async def test_a_playback_gives_the_numbers_of_a_replay(tmp_path):
    softsensor("simulate", EXAMPLES / "stirred-tank.toml", "--hours", 8, "--out", tmp_path / "log.csv")
    await live_equals_replay(tmp_path, "stirred-tank", "PBR1", [tmp_path / "log.csv"], 20_000)


async def test_two_real_days_give_a_biomass_live_and_in_replay(tmp_path, real_data):
    biomass = await live_equals_replay(
        tmp_path, "almeria", "Raceway", [real_data / "almeria/june-06-07.csv"], 30_000, uncertainty="declared"
    )
    assert len(biomass) == 2 * 1440
    assert (biomass > 0).all()


async def test_the_demo_serves_an_estimate():
    port = free_port()
    with started("demo", "--port", port, "--web-port", free_port()):
        async with connected(f"opc.tcp://127.0.0.1:{port}", "Raceway") as tags:
            await tags.wait("Estimates.biomass.Value", lambda biomass: 0.35 < biomass < 0.5)
            assert len(await tags.read("Estimates.biomass.Profile")) == 102
