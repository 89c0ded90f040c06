"""The service as a process of its own, between a strict PLC and a client."""

import asyncio
import sys
import time
from contextlib import asynccontextmanager

import pytest
import tomlkit
from asyncua import ua

from validation.rigs.plc import Plc
from validation.rigs.processes import connected, free_endpoint, started, until

TICK = 0.1
Type = ua.VariantType


def new_plc():
    return Plc(
        {
            "DO": ua.Variant(6.0, Type.Double),
            "Valve": ua.Variant(False, Type.Boolean),
            "Pump": ua.Variant(0, Type.Int16),
            "Watchdog": ua.Variant(0, Type.Byte),
        }
    )


@asynccontextmanager
async def service(folder, plc, **air):
    endpoint, beat = free_endpoint(), {"heartbeat_tag": plc.tag("Watchdog")}
    loops = {
        "air": {"process_value": "do", "output_tag": plc.tag("Valve"), **beat, **air},
        "pump": {"modulator": "none", "output_tag": plc.tag("Pump"), "output_full_scale": 27648, **beat},
    }
    signals = {"do": {"tag": plc.tag("DO")}, "irradiance": {"value": 400}}
    settings = {
        "server": {"endpoint": endpoint, "security": "none"},
        "plants": {"plc": {"endpoint": plc.endpoint, "security": "none"}},
        "reactors": {"R": {"model": "stirred-tank", "cycle": "1 s", "signals": signals, "loops": loops}},
    }
    (folder / "loops.toml").write_text(tomlkit.dumps(settings))
    with started("run", folder / "loops.toml") as process:
        try:
            async with connected(endpoint) as tags:
                yield tags, process
        finally:
            await stop(process)


async def stop(process):
    """The PLC lives on this event loop, and must go on answering."""
    process.terminate()
    await until(lambda: process.poll() is not None)


class Changes:
    """Each value of some tags, with the time at which the server took it."""

    def __init__(self):
        self.seen = []

    def datachange_notification(self, node, value, data):
        self.seen.append((node.nodeid.Identifier, value, data.monitored_item.Value.ServerTimestamp.timestamp()))

    def status_change_notification(self, status):
        """The server may stop first."""

    def when(self, path, value):
        return next((moment for name, seen, moment in self.seen if (name, seen) == (f"R.{path}", value)), None)

    @classmethod
    async def of(cls, tags, *paths):
        changes = cls()
        subscription = await tags.client.create_subscription(50, changes)
        await subscription.subscribe_data_change([tags.node(path) for path in paths], queuesize=100)
        await until(lambda: len(changes.seen) >= len(paths))
        return changes


@pytest.mark.parametrize(
    "modulator",
    [{"modulator": "fixed-period", "period": "1 s"}, {"modulator": "delta-sigma", "tolerance": "0.1 s"}],
    ids=["fixed-period", "delta-sigma"],
)
async def test_a_manual_demand_is_the_mean_of_the_pulse_at_the_plant(tmp_path, modulator, record_property):
    async with new_plc().running() as plc, service(tmp_path, plc, **modulator) as (tags, _):
        await until(lambda: plc.last("Valve") is False)
        assert await tags.read("Loops.air.Mode") == 0
        await plc.show("DO", 0.0, ua.StatusCodes.BadSensorFailure)  # manual mode does not need it
        assert await tags.write_all({"Loops.air.Mode": 1, "Loops.air.ManualOutput": 30}) == ["Good"] * 2
        await until(lambda: len(plc.edges("Valve")) >= 23)

        moments = [moment for moment, _ in plc.edges("Valve")[2:23]]  # ten whole pulses, from a rising edge
        duty = (sum(moments[1::2]) - sum(moments[:-1:2])) / (moments[-1] - moments[0])
        record_property("duty", duty)
        assert duty == pytest.approx(0.30, abs=0.02)
        assert len(plc.edges("Watchdog")) >= 5


async def test_losing_the_process_value_gives_the_safe_output(tmp_path, record_property):
    async with new_plc().running() as plc, service(tmp_path, plc, tolerance="0.1 s", minimum_on="1 h") as (tags, _):
        for path, wrong in (("Mode", 2), ("Mode", 3), ("ManualOutput", 101), ("Kp", -1), ("Setpoint", float("nan"))):
            assert await tags.write(f"Loops.air.{path}", wrong) == "BadOutOfRange"
        assert await tags.write("Loops.air.Output", 50) == "BadNotWritable"
        settings = {"Mode": 2, "Setpoint": 9, "Kp": 50, "Ti": 1}
        assert set(await tags.write_all({f"Loops.air.{key}": value for key, value in settings.items()})) == {"Good"}
        await until(lambda: plc.last("Valve"))

        changes = await Changes.of(tags, "Signals.do.Quality", "Loops.air.Pwm")
        await plc.show("DO", 6.0, ua.StatusCodes.BadSensorFailure)
        await until(lambda: plc.last("Valve") is False and changes.when("Loops.air.Pwm", False))
        declared = changes.when("Signals.do.Quality", 2)
        at_the_plant = plc.edges("Valve")[-1][0] + time.time() - time.perf_counter()
        record_property("delays", (changes.when("Loops.air.Pwm", False) - declared, at_the_plant - declared))
        assert at_the_plant - declared <= 2 * TICK
        assert await tags.read("Loops.air.Output") == 0
        assert "do is lost" in await tags.read("Loops.air.Message")
        assert await tags.status("Loops.air.ProcessValue") != "Good"

        await plc.show("DO", 6.0)
        await until(lambda: plc.last("Valve"))


async def test_a_write_that_does_not_arrive_shows_in_health(tmp_path):
    async with new_plc().running() as plc, service(tmp_path, plc) as (tags, _):
        await tags.write_all({"Loops.pump.Mode": 1, "Loops.pump.ManualOutput": 25})
        await until(lambda: plc.last("Pump") == 6912)
        await tags.wait("Status.Health", lambda health: health == 0)

        plc.refused.add("Valve")
        await tags.write_all({"Loops.air.Mode": 1, "Loops.air.ManualOutput": 100})
        await tags.wait("Status.Message", lambda message: "BadUserAccessDenied" in message)
        assert await tags.read("Status.Health") == 4
        await tags.cycles(1)
        beats = len(plc.writes["Watchdog"])
        await tags.cycles(2)
        assert len(plc.writes["Watchdog"]) == beats

        plc.stuck, plc.refused = {"Valve"}, set()
        await tags.wait("Status.Message", lambda message: "does not keep the value" in message)
        assert len(plc.writes["Watchdog"]) > beats
        plc.stuck.clear()
        await tags.wait("Status.Health", lambda health: health == 0)


async def test_a_lost_plant_stops_manual_mode_until_it_is_back(tmp_path):
    plc = new_plc()
    async with service(tmp_path, plc, mode="manual", manual_output=100) as (tags, _):
        for _ in range(2):
            await tags.wait("Loops.air.Message", lambda message: message == "Safe output: the plant plc is lost")
            assert await tags.read("Loops.air.Pwm") is False
            plc.writes["Valve"].clear()
            async with plc.running():
                await until(lambda: plc.last("Valve"))


@pytest.mark.skipif(sys.platform == "win32", reason="terminate() kills at once there")
async def test_shutdown_leaves_the_safe_output_with_the_plant_and_with_subscribers(tmp_path):
    plc = new_plc()
    async with plc.running(), service(tmp_path, plc, mode="manual", manual_output=100) as (tags, process):
        await until(lambda: plc.last("Valve"))
        changes = await Changes.of(tags, "Loops.air.Pwm")
        await stop(process)
        await asyncio.sleep(0)
        assert (process.returncode, plc.last("Valve")) == (0, False)
        assert changes.when("Loops.air.Pwm", False)
