"""The service's loops, between a strict PLC and a client."""

import sys
import time
from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from validation.rigs.plc import Plc
from validation.rigs.processes import connected, started, until
from validation.rigs.services import service_with, write_configuration

TICK = 0.1
Type = ua.VariantType


def new_plc():
    return Plc(
        {
            "DO": ua.Variant(6.0, Type.Double),
            "Valve": ua.Variant(False, Type.Boolean),
            "Gas": ua.Variant(False, Type.Boolean),
            "Pump": ua.Variant(0, Type.Int16),
            "Watchdog": ua.Variant(0, Type.Byte),
        }
    )


def configured(plc, more=None, **air):
    """The reactor's table, and those of `[plants]`."""
    beat = {"heartbeat_tag": plc.tag("Watchdog")}
    loops = {
        "air": {"process_value": "do", "output_tag": plc.tag("Valve"), **beat, **air},
        "pump": {"modulator": "none", "output_tag": plc.tag("Pump"), "output_full_scale": 27648, **beat},
        **(more or {}),
    }
    signals = {"do": {"tag": plc.tag("DO")}, "irradiance": {"value": 400}}
    reactor = {"model": "stirred-tank", "cycle": "1 s", "signals": signals, "loops": loops}
    return reactor, {"plc": {"endpoint": plc.endpoint, "security": "none"}}


def service_here(folder, plc, **air):
    """In the test's own process, which saves seconds."""
    reactor, plants = configured(plc, **air)
    return service_with(folder, reactor, plants=plants)


@asynccontextmanager
async def service(folder, plc, more=None, **air):
    """As a process of its own, for its timing and its signals."""
    reactor, plants = configured(plc, more, **air)
    path, endpoint = write_configuration(folder, reactor, plants=plants)
    with started("run", path) as process:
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


def duty_of(edges):
    """Of the last ten whole pulses."""
    moments = [moment for moment, _ in (edges if edges and edges[-1][1] else edges[:-1])[2:][-21:]]
    return len(moments) == 21 and (sum(moments[1::2]) - sum(moments[:-1:2])) / (moments[-1] - moments[0])


async def test_a_manual_demand_is_the_mean_of_the_pulse_at_the_plant(tmp_path):
    plc = new_plc()
    gas = {"output_tag": plc.tag("Gas"), "heartbeat_tag": False, "modulator": "delta-sigma", "tolerance": "0.1 s"}
    air = {"modulator": "fixed-period", "period": "1 s"}
    async with plc.running(), service(tmp_path, plc, {"gas": gas}, **air) as (tags, _):
        await until(lambda: plc.last("Valve") is plc.last("Gas") is False)
        await plc.show("DO", 0.0, ua.StatusCodes.BadSensorFailure)  # manual mode does not need it
        for loop in ("air", "gas"):
            assert await tags.read(f"Loops.{loop}.Mode") == 0
            assert await tags.write_all({f"Loops.{loop}.Mode": 1, f"Loops.{loop}.ManualOutput": 30}) == ["Good"] * 2
        # A busy computer delays an edge now and then, and later pulses must tell.
        for tag in ("Valve", "Gas"):
            await until(lambda tag=tag: duty_of(plc.edges(tag)) == pytest.approx(0.30, abs=0.02))
        await until(lambda: len(plc.edges("Watchdog")) >= 5)


async def test_losing_the_process_value_gives_the_safe_output(tmp_path, record_property):
    async with new_plc().running() as plc, service(tmp_path, plc, tolerance="0.1 s", minimum_on="1 h") as (tags, _):
        for path, wrong in (("Mode", 2), ("Mode", 3), ("ManualOutput", 101), ("Kp", -1), ("Setpoint", float("nan"))):
            assert await tags.write(f"Loops.air.{path}", wrong) == "BadOutOfRange"
        assert await tags.write("Loops.air.Output", 50) == "BadNotWritable"
        settings = {"Mode": 2, "Setpoint": 9, "Kp": 50, "Ti": 1}
        assert set(await tags.write_all({f"Loops.air.{key}": value for key, value in settings.items()})) == {"Good"}
        await until(lambda: plc.last("Valve"))
        changes, delays = await Changes.of(tags, "Signals.do.Quality", "Loops.air.Pwm"), []

        async def is_prompt_thrice():
            """A busy computer can make one turn late, but cannot make three in a row early."""
            changes.seen.clear()
            await plc.show("DO", 6.0, ua.StatusCodes.BadSensorFailure)
            await until(lambda: plc.last("Valve") is False and changes.when("Loops.air.Pwm", False))
            declared = await until(lambda: changes.when("Signals.do.Quality", 2))
            delays.append(plc.edges("Valve")[-1][0] + time.time() - time.perf_counter() - declared)
            assert await tags.read("Loops.air.Output") == 0
            assert "do is lost" in await tags.read("Loops.air.Message")
            assert await tags.status("Loops.air.ProcessValue") != "Good"
            await plc.show("DO", 6.0)
            await until(lambda: plc.last("Valve"))
            return len(delays) >= 3 and max(delays[-3:]) <= 2 * TICK

        await until(is_prompt_thrice)
        record_property("delays", delays)


async def test_a_write_that_does_not_arrive_shows_in_health(tmp_path):
    async with new_plc().running() as plc, service_here(tmp_path, plc) as tags:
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
    async with service_here(tmp_path, plc, mode="manual", manual_output=100) as tags:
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
        assert process.returncode == 0
        await until(lambda: plc.last("Valve") is False and changes.when("Loops.air.Pwm", False))
