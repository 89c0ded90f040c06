"""What a user was told is in stays in, across a failing disk, a reload and a restart."""

import asyncio
import threading

import numpy as np
import pytest

from opcua_softsensor.configuration.loop_plan import plan_loops
from opcua_softsensor.engine.cycles import Finding, Reading
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.journal import journal, store, writer
from opcua_softsensor.live.alarms import HealthAlarm
from opcua_softsensor.live.batch import Batch
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.opcua.server.tags import reactor_tags
from opcua_softsensor.opcua.server.tags.loops import loop_tags
from opcua_softsensor.opcua.tag import Written
from opcua_softsensor.service.advising import advising
from opcua_softsensor.times import MINUTE
from tests.support.journal import EVER, START, audit_trail, fill_disk, reactor_on_journal, run_tank, tank
from tests.support.loops import tank_with_loop
from validation.rigs.processes import PATIENCE, until

LOOP = {"process_value": "do", "modulator": "none", "mode": "manual", "manual_output": 50}
FULL = 'reactors.R.uncertainty="full"'


def loop_of(reactor):
    return LiveLoop(reactor, plan_loops(reactor.design)[0])


def changes_by(user, folder):
    return [line[2::2] for line in audit_trail(folder) if line[0] == user]


@pytest.mark.parametrize("stops_at_once", [False, True])
async def test_a_loop_worked_by_hand_is_stored_though_memory_was_full_too(tmp_path, monkeypatch, stops_at_once):
    design = tank_with_loop(tmp_path, LOOP, uncertainty="declared").design()
    async with reactor_on_journal(design, tmp_path, MINUTE) as reactor:
        changes, make_room = loop_of(reactor).changes, await fill_disk(reactor, wholly=True)
        monkeypatch.setattr(writer, "LARGEST_BACKLOG", 0)
        reactor.store.remark(0, "this waits in memory")
        with pytest.raises(ServiceError, match="is full"):
            await reactor.journal.flush()
        for key, value in (*(("manual_output", level) for level in range(40, 19, -1)), ("mode", 0)):
            await changes.write(key, value, "ann")
        make_room()
        if not stops_at_once:
            await until(lambda: len(changes_by("ann", tmp_path)) == 2)
    assert changes_by("ann", tmp_path) == [("loops.air.manual_output", 20), ("loops.air.mode", 0)]
    async with reactor_on_journal(design, tmp_path) as reactor:
        assert loop_of(reactor).control.manual_output == 20


async def test_a_disk_that_begins_to_hang_holds_up_neither_an_operator_nor_the_cycles(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_PATIENCE", 0)
    monkeypatch.setattr(journal, "_LOOK_AGAIN", 0.01)
    monkeypatch.setattr(writer, "LONGEST_WRITE", 1e6)
    design = tank_with_loop(tmp_path, LOOP, uncertainty="declared").design()
    async with reactor_on_journal(design, tmp_path, MINUTE) as reactor:
        own, hangs, answers = reactor.journal.writer, threading.Event(), threading.Event()
        await reactor.journal.flush()
        own._connection.create_function("hang", 0, lambda: hangs.set() or answers.wait())
        own.commit([("SELECT hang()", ())])
        try:
            async with asyncio.timeout(PATIENCE):
                await until(hangs.is_set)
                tuning = asyncio.create_task(reactor.tune({"R.do": 1}, "bob"))
                await until(lambda: own._jobs)
                await loop_of(reactor).changes.write("manual_output", 0, "ann")
                monkeypatch.setattr(writer, "LONGEST_WRITE", 0)
                with pytest.raises(ServiceError, match="has not answered"):
                    await tuning
                reactor.plant_time += MINUTE
                await reactor.advance()
                assert reactor.snapshot.time == reactor.plant_time
        finally:
            answers.set()
    assert (changes_by("ann", tmp_path), changes_by("bob", tmp_path)) == ([("loops.air.manual_output", 0)], [])


async def test_text_that_is_no_utf8_does_not_stop_the_journal(tmp_path):
    text = "geprüft".encode("cp1252").decode(errors="surrogateescape")  # as a file's name or a client's string comes
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START) as reactor:
        reactor.store.remark(START, text)
        await HealthAlarm(reactor).add_comment("ann", text)
        await reactor.tune({"R.do": 1}, "bob")
    assert [line[0] for line in audit_trail(tmp_path)] == ["", "", "ann", "bob"]


async def test_a_reactor_that_a_reload_has_closed_accepts_nothing(tmp_path):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START) as reactor:
        note = await reactor.enter(Sample({"biomass": 0.2}), START, "ann")
        await reactor.close()
        for late in (
            lambda: reactor.enter(note.entry, START, "bob"),
            lambda: reactor.withdraw(note.number, Sample, "bob"),
            lambda: reactor.tune({"R.do": 1}, "bob"),
            lambda: reactor.reset("bob"),
        ):
            with pytest.raises(ServiceError, match="being reloaded"):
                await late()
    assert changes_by("bob", tmp_path) == []


async def test_a_confirmation_is_stored_whole_or_not_at_all(tmp_path):
    async with reactor_on_journal(tank(tmp_path, FULL).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 60)
        for factor in (1, 10):
            result = Sample({"biomass": factor * reactor.snapshot.outcomes.results.value[0, 0]})
            note = await reactor.enter(result, reactor.plant_time - MINUTE, "ann")
            await run_tank(reactor, 5)
            await reactor.batch.settled()
        refusal = "CREATE TRIGGER refusal BEFORE UPDATE OF withdrawn ON notes BEGIN SELECT raise(FAIL, 'no room'); END"
        await reactor.journal.commit([(refusal, ())])
        with pytest.raises(ServiceError, match="no room"):
            await reactor.confirm(note.number, "bob")
        assert (len(await reactor.store.records(*EVER)), reactor.batch.held_back) == (2, note.number)


async def test_a_start_that_was_stated_long_ago_still_counts_at_the_reset(tmp_path):
    design = tank(tmp_path, FULL, 'reactors.R.horizon="10 min"').design()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        await run_tank(reactor, 1)
        await reactor.tune({"x0.mu_max": 0.05}, "ann")
        await run_tank(reactor, 250)
        assert reactor.batch.earliest > START + 2 * MINUTE
    async with reactor_on_journal(design, tmp_path, reactor.plant_time) as reactor:
        await reactor.reset("ann")
        assert reactor.batch.checkpoint.belief.mean[2] == 0.05


async def test_a_stuck_probe_is_taken_back_though_a_stop_cut_that_short(tmp_path, monkeypatch):
    design = tank(tmp_path, FULL).design()
    async with reactor_on_journal(design, tmp_path, START) as reactor:
        with monkeypatch.context() as patch:
            patch.setattr(Batch, "_catch_up", lambda _: asyncio.Event().wait())
            # It is found within the batch's first 120 cycles, and a restart goes on from the checkpoint after those.
            for do in (*np.random.default_rng(0).normal(6, 0.2, 30), *[6.1] * 100):
                reactor.plant_time += MINUTE
                reactor.intake.add("do", Reading(reactor.plant_time, do))
                reactor.intake.add("irradiance", Reading(reactor.plant_time, 300))
            await reactor.advance()
        assert reactor.snapshot.outcomes.findings[0, 0] == Finding.FROZEN
        assert not (await reactor.store.history(*EVER, 1000)).health[40]
    async with reactor_on_journal(design, tmp_path, reactor.plant_time) as reactor:
        await reactor.batch.settled()
        assert (await reactor.store.history(*EVER, 1000)).health[40]


async def test_the_side_from_which_a_target_is_approached_lasts_as_long_as_its_batch(tmp_path):
    """DO starts below the target, and is above it when the target is written."""
    design = tank(tmp_path, "reactors.R.tuning.x0.do=3", 'reactors.R.look_ahead="1 d"').design()

    async def is_rising():
        await run_tank(reactor, 2)
        async with advising(reactor):
            return (await until(lambda: reactor.advice.outlook)).arrivals[1].is_rising

    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        await run_tank(reactor, 10)
        (target,) = (tag for tag in reactor_tags(reactor) if tag.path == "Estimates.do.Target")
        await target.write(Written(5.0, "ann"))
        assert not await is_rising()
    async with reactor_on_journal(design, tmp_path, reactor.plant_time) as reactor:
        assert not await is_rising()
        await reactor.reset("bob")
        assert await is_rising()
    assert changes_by("ann", tmp_path) == [("target.do", 5)]


async def test_a_loop_that_has_ended_shows_no_process_value(tmp_path):
    design = tank_with_loop(tmp_path, LOOP, uncertainty="declared").design()
    async with reactor_on_journal(design, tmp_path, MINUTE) as reactor:
        loop = loop_of(reactor)
        (tag,) = (tag for tag in loop_tags(loop) if tag.path.endswith("ProcessValue"))
        reactor.intake.add("do", Reading(MINUTE, 7.0))
        loop.step(0)
        assert not tag.read().quality
        await loop.stop("it failed")
        assert tag.read().quality
