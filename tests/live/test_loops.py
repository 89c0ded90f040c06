"""Loops beside a real reactor, on a plant's clock that the test turns."""

import asyncio
import math

import pytest

from opcua_softsensor.configuration.loop_plan import plan_loops
from opcua_softsensor.configuration.tuning import HOLD, enabled_key
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.health import Health
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.times import MINUTE
from tests.support.journal import audit_trail, fill_disk, reactor_on_journal, temporary_store
from tests.support.loops import tank_with_loop

AUTOMATIC = {"mode": "automatic", "modulator": "none", "kp": 10, "manual_output": 50}
ON_DO = {**AUTOMATIC, "process_value": "do", "setpoint": 8}
ON_BIOMASS = {**AUTOMATIC, "process_value": "biomass", "setpoint": 0.1}


class Rig:
    def __init__(self, folder, settings):
        design = tank_with_loop(folder, settings, uncertainty="declared").design()
        self.reactor = Reactor(design, temporary_store(design))
        self.reactor.plant_time = 1
        self.loop = LiveLoop(self.reactor, plan_loops(design)[0])
        self.now = 0

    def read(self, value, quality=Quality.GOOD):
        self.reactor.intake.add("do", Reading(self.reactor.plant_time, value, quality))

    def tick(self, after=100):
        self.now += after
        self.loop.step(self.now)
        return self.loop.control.output

    async def cycles(self, count):
        if self.reactor.batch is None:
            await self.reactor.start(self.reactor.plant_time)
        for _ in range(count):
            self.read(6.5)
            await self.reactor.advance()
            self.reactor.plant_time += MINUTE
            await self.reactor.advance()
            self.tick()
        return self.loop.control.output


async def test_a_loop_on_a_signal_does_not_wait_for_a_cycle(tmp_path):
    rig = Rig(tmp_path, ON_DO)
    assert "do is lost" in rig.tick().reason
    for value, demand in ((7, 60), (9, 40)):
        rig.read(value)
        assert rig.tick().demand == demand
    assert rig.reactor.snapshot is None


@pytest.mark.parametrize(
    ("value", "quality", "words"),
    [(math.nan, Quality.LOST, "lost"), (7, Quality.DOUBTFUL, "doubtful"), (9999, Quality.GOOD, "impossible")],
)
async def test_the_first_tick_after_a_bad_reading_is_safe(tmp_path, value, quality, words):
    rig = Rig(tmp_path, {**ON_DO, "safe_output": 5})
    await rig.cycles(1)
    rig.read(value, quality)
    assert rig.tick().demand == 5
    assert words in rig.loop.message
    assert "the loop air is at its safe output" in rig.reactor.status.message
    await rig.cycles(2)
    assert rig.reactor.status.health == Health.NORMAL


async def test_a_probe_that_is_off_or_silent_steers_nothing(tmp_path):
    rig = Rig(tmp_path, {**ON_DO, "stale_after": "2 s"})
    assert not (await rig.cycles(1)).reason
    assert rig.tick(2001).reason == "do is older than 2 s"
    await rig.reactor.tune({enabled_key("do"): 0.0}, "")
    assert rig.tick().reason == "do is switched off"


async def test_an_estimate_steers_only_while_it_is_good_fresh_and_sure(tmp_path):
    rig = Rig(tmp_path, {**ON_BIOMASS, "max_sd": 0.02})
    assert "not there yet" in rig.tick().reason
    assert "standard deviation" in (await rig.cycles(1)).reason
    assert not (await rig.cycles(15)).reason
    assert "older than 3 min" in rig.tick(3 * MINUTE + 1).reason
    await rig.reactor.tune({HOLD: 1.0}, "")
    assert "Uncertain" in (await rig.cycles(1)).reason


async def test_accepting_an_uncertain_estimate_does_not_accept_a_lost_plant(tmp_path):
    rig = Rig(tmp_path, {**ON_BIOMASS, "max_sd": 1, "accept_uncertain": True})
    await rig.reactor.tune({HOLD: 1.0}, "")
    assert not (await rig.cycles(2)).reason
    rig.loop.blindness = lambda: "has lost its plant"
    assert rig.tick().demand == 0


@pytest.mark.parametrize("age", [0, 2 * MINUTE])
async def test_a_laboratory_result_does_not_kick_the_derivative(tmp_path, age):
    rig = Rig(tmp_path, {**ON_BIOMASS, "td": "1 h"})
    await rig.cycles(40)
    before = rig.loop.process_value.value
    await rig.reactor.enter(Sample({"biomass": before + 0.03}), rig.reactor.plant_time - age, "")
    await rig.reactor.batch.settled()
    slope_before = rig.loop.control._controller._slope
    await rig.cycles(1)  # no tick falls between the rewind and this cycle
    assert rig.loop.process_value.value - before > 0.001
    assert rig.loop.control._controller._slope == slope_before
    await rig.cycles(1)
    assert rig.loop.control._controller._slope != slope_before


async def test_a_loop_that_fails_ends_safe_and_says_so(tmp_path):
    rig = Rig(tmp_path, {"mode": "manual", "manual_output": 100, "tick": "10 ms"})
    pulses = []

    async def watch():
        pulses.append(rig.loop.control.output.pulse)
        rig.loop.interlock = lambda: 1 / 0

    rig.loop.listeners.append(watch)
    await asyncio.wait_for(rig.loop.run(), 30)
    assert pulses == [True, False]
    assert "the loop failed" in rig.reactor.status.message


async def test_what_clients_wrote_outlives_a_restart_but_the_mode_does_not(tmp_path):
    written = {"setpoint": 7.5, "kp": 3, "ti": 90, "td": 2, "manual_output": 40, "mode": 2}

    async def life(changes, **settings):
        design = tank_with_loop(tmp_path, {"process_value": "do", **settings}).design()
        async with reactor_on_journal(design, tmp_path / "data", MINUTE) as reactor:
            loop = LiveLoop(reactor, plan_loops(design)[0])
            for key, value in changes.items():
                await loop.changes.write(key, value, "someone")
            return {key: loop.changes.read(key) for key in written}

    assert await life(written) == written
    assert await life({}) == {**written, "mode": 0}
    assert await life({}, output_max=30) == {**written, "mode": 0, "manual_output": 0}


async def test_on_a_full_disk_a_setting_is_refused_but_the_loop_can_be_worked_by_hand(tmp_path):
    design = tank_with_loop(tmp_path, ON_DO, uncertainty="declared").design()
    async with reactor_on_journal(design, tmp_path / "data", MINUTE) as reactor:
        changes, make_room = LiveLoop(reactor, plan_loops(design)[0]).changes, await fill_disk(reactor, wholly=True)
        for key in ("setpoint", "kp"):
            with pytest.raises(ServiceError, match="is full"):
                await changes.write(key, 7, "ann")
        await changes.write("mode", 1, "ann")
        await changes.write("manual_output", 20, "ann")
        assert [changes.read(key) for key in ("setpoint", "kp", "mode", "manual_output")] == [8, 10, 1, 20]
        make_room()
        await reactor.store.flushed()
    stored = [line[2::2] for line in audit_trail(tmp_path / "data") if line[0] == "ann"]
    assert stored == [("loops.air.mode", 1), ("loops.air.manual_output", 20)]
