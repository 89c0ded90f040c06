"""Gaps, filled from a plant's history over a real connection."""

import asyncio
import math
from contextlib import AsyncExitStack

import numpy as np
import pytest

from opcua_softsensor import times
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.live.back_fill import Refill
from opcua_softsensor.service import back_fill
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.service import serving
from opcua_softsensor.times import HOUR, MINUTE, SECOND
from tests.support.journal import fill_disk
from tests.support.real_time import undisturbed
from validation.rigs.outages import START, is_done_with_gaps, through_outage
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import until
from validation.rigs.reactors import design_of
from validation.rigs.services import write_configuration
from validation.soak.playback import Playback


@pytest.mark.parametrize("restart", [False, True])
async def test_six_hours_are_filled_as_if_the_link_had_held(tmp_path, restart):
    outcome = await through_outage(tmp_path, 6 * HOUR, restart)
    assert outcome.history.times.tolist() == outcome.unbroken.times.tolist()
    assert outcome.distance < 0.001
    assert outcome.history.quality.tolist() == outcome.unbroken.quality.tolist()
    assert "was filled from the history of plc" in outcome.status.message


async def test_what_the_historian_missed_stays_lost(tmp_path):
    outcome = await through_outage(tmp_path, 3 * HOUR, hole=range(100, 160))
    lost = (outcome.history.times[outcome.history.signal_quality[:, 0] == Quality.LOST] - START) // MINUTE
    assert lost.tolist() == list(range(101, 160))


async def test_without_history_there_is_one_note_and_a_wider_band(tmp_path, caplog):
    outcome = await through_outage(tmp_path, 6 * HOUR, has_history=False)
    assert sum("gaps are not filled" in line for line in caplog.messages) == 1
    assert outcome.history.sd[-1, 0] > outcome.unbroken.results.sd[-1, 0]


@pytest.mark.parametrize("trouble", ["a restart", "a full disk"])
async def test_a_filling_that_is_cut_short_is_taken_up_again(tmp_path, trouble):
    plant = Playback(START)
    table = tank_on(plant, "1 min", clock="plant", uncertainty="declared")
    path, _ = write_configuration(tmp_path, table, plants=plant.table())

    async def play(minutes):
        await plant.play(minutes)
        await until(lambda: reactor.snapshot and reactor.snapshot.time == plant.now)

    async def is_whole():
        history = await reactor.store.history(START + 2 * MINUTE, plant.now, 100)
        return len(history) == 33 and not history.signal_quality.any()

    async with plant.running(), AsyncExitStack() as stack:
        reactor = (await stack.enter_async_context(serving(Configuration(path)))).reactors["R"]
        await play(1)
        plant.cable.pull()
        await until(lambda: reactor.reading("do").quality)
        await plant.play(30)
        plant.history_answers.clear()
        plant.cable.is_pulled = False
        await until(lambda: "filling a gap" in reactor.status.message)
        await play(3)
        if trouble == "a restart":
            await stack.aclose()
            plant.history_answers.set()
            reactor = (await stack.enter_async_context(serving(Configuration(path)))).reactors["R"]
        else:
            make_room = await fill_disk(reactor, wholly=True)
            reactor.store.remark(plant.now, "something to write")
            plant.history_answers.set()
            await until(lambda: "filling a gap" not in reactor.status.message)
            make_room()
        await until(is_whole)


def test_a_stop_that_the_historian_recorded_as_values_stays_lost():
    minutes, names = range(1, 61), ("do", "irradiance")
    refill = Refill(design_of(), 0, dict.fromkeys(names), (), 10 * SECOND)
    records = {name: [Reading(minute * MINUTE, 6.0) for minute in minutes] for name in names}
    beats = [Reading(minute * MINUTE, 20 if 20 <= minute < 50 else minute) for minute in minutes]
    cycles = refill.frame(records, beats, np.array(minutes) * MINUTE)
    assert (np.flatnonzero(np.isnan(cycles.readings[:, 0])) + 1).tolist() == list(range(22, 50))


async def test_on_the_wall_clock_a_plant_that_is_an_hour_off_and_slow_holds_up_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(back_fill, "_NEGLIGIBLE", 0)
    await undisturbed(fill_on_the_wall_clock, tmp_path, tolerated=0.2)


async def fill_on_the_wall_clock(folder, begin):
    plant = Plant()
    plant.keep_history()
    path, _ = write_configuration(folder, tank_on(plant), plants=plant.table())

    def light(moment):
        return 200 + 100 * math.sin(moment / 2000)

    async def run():
        while True:
            now = times.now()
            await plant.show("Light", light(now), stamp=now - HOUR)
            await plant.show("DO", 5.5 + now % 7 / 100, stamp=now - HOUR)
            await asyncio.sleep(0.05)

    async def is_normal():
        return not reactor.status.health and await is_done_with_gaps(reactor)

    async with plant.running(), serving(Configuration(path)) as service, background(run()):
        reactor = service.reactors["R"]
        await until(is_normal)
        begin()
        plant.cable.pull()
        await until(lambda: reactor.reading("do").quality)
        plant.history_answers.clear()
        lost_at = times.now()
        await asyncio.sleep(1.5)
        plant.cable.is_pulled, back_at = False, times.now()
        await until(lambda: "filling a gap" in reactor.status.message)
        count = reactor.cycle_count
        await until(lambda: reactor.cycle_count > count + 2)
        assert reactor.status.quality == Quality.DOUBTFUL
        plant.history_answers.set()
        await until(is_normal)
        gap = await reactor.store.history(lost_at + 500, back_at, 100)
    assert len(gap) >= 4
    assert not gap.signal_quality.any()
    np.testing.assert_allclose(gap.signals[:, 0], [light(moment - 100) for moment in gap.times], atol=30)
