"""The stand-in plant obeys a loop over OPC UA, and takes over when the heartbeat stops."""

import math

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.service import stand_in as actuators
from opcua_softsensor.service.service import serving
from opcua_softsensor.service.stand_in import StandIn, simulate
from validation.rigs.processes import connected, free_endpoint, until
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, write_configuration


async def test_the_pump_follows_the_loop_while_the_heartbeat_lives(tmp_path, monkeypatch):
    monkeypatch.setattr(actuators, "_WATCHDOG", 2.0)
    endpoint, flows = free_endpoint(), []
    overrides = [
        f"server.endpoint='{endpoint}'",
        f"server.data_dir='{tmp_path}'",
        f"plants.scada.endpoint='{free_endpoint()}'",
        "reactors.PBR1.clock='plant'",
        "reactors.PBR1.loops.medium.mode='manual'",
        "reactors.PBR1.loops.medium.safe_output=20",
        "reactors.PBR1.simulation.inputs.dilution_rate=0.007",
    ]
    configuration = Configuration(EXAMPLES / "constant-biomass.toml", overrides)
    plant = StandIn(configuration, simulate(configuration, configuration.designs(), 0), 600, patient=False)

    async def watch(design, instant):
        flows.append(round(instant.readings["dilution_rate"], 6))

    plant.watchers.append(watch)
    async with plant.serving():
        await until(lambda: flows[-1:] == [0.007])
        async with serving(configuration), connected(endpoint, "PBR1") as tags:
            await tags.write("Loops.medium.ManualOutput", 40)
            await tags.wait("Signals.dilution_rate.Value", lambda flow: round(flow, 6) == 0.04)
            monkeypatch.setattr(actuators, "_WATCHDOG", math.inf)  # it runs out when the test says so
        await until(lambda: flows[-1:] == [0.02])  # the safe output
        monkeypatch.setattr(actuators, "_WATCHDOG", 2.0)
        await until(lambda: flows[-1:] == [0.007])


async def test_a_signal_may_read_the_tag_that_a_loop_writes(tmp_path):
    lamp = {"output_tag": "ns=2;s=Lamp", "heartbeat_tag": False, "modulator": "none", "mode": "manual"}
    lamp |= {"drives": "irradiance", "output_full_scale": 500, "drives_full_scale": 500}
    reactor = merged(PUSHED, {"signals": {"irradiance": {"tag": "ns=2;s=Lamp"}}, "loops": {"lamp": lamp}})
    path, endpoint = write_configuration(
        tmp_path, reactor, plants={"plc": {"endpoint": free_endpoint(), "security": "none"}}
    )
    configuration, lights = Configuration(path), []
    plant = StandIn(configuration, simulate(configuration, configuration.designs(), 0), 1, patient=True)

    async def watch(design, instant):
        lights.append(round(instant.readings["irradiance"], 6))

    plant.watchers.append(watch)
    async with plant.serving():
        assert not plant.servers["plc"].has_subscriber
        async with serving(configuration), connected(endpoint) as tags:
            await tags.write("Loops.lamp.ManualOutput", 40)
            await tags.wait("Signals.irradiance.Value", lambda light: light == 200)
            await until(lambda: lights[-1:] == [200])
