"""A tuning that changes in every cycle costs little, and gives what whole copies would."""

import gc
import random
import weakref

import numpy as np

from opcua_softsensor.engine import schedule as module
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.live import batch
from opcua_softsensor.times import MINUTE
from tests.support.journal import EVER, START, reactor_on_journal, run_tank, tank


def test_it_answers_as_a_plain_list_would():
    chance, tuning, time = random.Random(1), Tuning({"a": 1.0, "b": 2.0}), 0
    schedule, plain = Schedule((tuning,)), {-1: tuning}
    for step in range(600):
        time += -150 if step % 250 == 249 else chance.randrange(4)  # a kill may take it back
        tuning = tuning.changed({chance.choice("aaaac" if step > 100 else "a"): float(chance.randrange(3))})
        schedule = schedule.retuned(time, tuning)
        plain = {after: own for after, own in plain.items() if after < time} | {time: tuning}
    for since in (0, 200, time):
        rest = schedule.since(since)
        for moment in range(since, time + 2):
            assert dict(rest.tuning_at(moment)) == dict(plain[max(after for after in plain if after < moment)])
            assert rest.next_change(moment) == min((after for after in plain if after >= moment), default=None)
    assert len(schedule.past) > len(schedule.since(200).past) > len(rest.past) == 0


def test_old_tunings_are_let_go():
    schedule, alive = Schedule((Tuning({"a": 0.0, "b": 2.0}),)), weakref.WeakSet()
    for time in range(1000):
        schedule = schedule.retuned(time, schedule.tunings[-1].changed({"a": time + 0.5}))
        alive.add(schedule.tunings[-1])
    gc.collect()
    assert len(alive) <= 64
    assert {packed.keys for packed in schedule.past} == {("a",)}


def test_notes_are_in_order_however_they_arrive():
    notes = [Note(number, Sample({"x": -number}), number * 7 % 5, 0) for number in range(20)]
    schedule = Schedule(())
    for pair in zip(notes[::2], notes[1::2], strict=True):
        schedule = schedule.with_notes(*pair)
    assert list(schedule.notes) == sorted(notes, key=lambda note: note.order)


async def test_a_rewind_after_a_restart_gives_the_same_numbers(tmp_path, monkeypatch):
    design, found = tank(tmp_path).design(), []
    for size in (2, 1000):
        monkeypatch.setattr(module, "_PACKED_AT_ONCE", size)
        async with reactor_on_journal(design, tmp_path / str(size), START) as reactor:
            for minute in range(12):
                await reactor.tune({"parameters.kla": 5.0 + minute}, "plc")
                await run_tank(reactor, 1 + minute % 2)
            now = reactor.plant_time
        async with reactor_on_journal(design, tmp_path / str(size), now) as reactor:
            assert bool(reactor.batch.schedule.past) == (size == 2)
            await reactor.enter(Sample({"biomass": 0.3}), START + 2 * MINUTE, "ann")
            await reactor.batch.settled()
            found.append(await reactor.store.history(*EVER, 100))
    np.testing.assert_array_equal(found[0].value, found[1].value)
    np.testing.assert_array_equal(found[0].sd, found[1].sd)


async def test_a_note_in_the_newest_cycle_reruns_only_that_and_gives_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "CYCLES_PER_CHECKPOINT", 4)
    design, lengths = tank(tmp_path).design(), []
    async with reactor_on_journal(design, tmp_path, START) as reactor:
        correct, stored = reactor.store.correct, reactor.store.checkpoint_before
        reactor.store.correct = lambda segment, keep: (lengths.append(len(segment.cycles)), correct(segment, keep))
        for minute in range(10):
            await run_tank(reactor, 1)
            await reactor.tune({"parameters.mu_max": 0.05 + minute / 1000}, "plc")
            await reactor.batch.settled()
        assert lengths[1:] == [1] * 9
        assert (await stored(EVER[1])).time > reactor.plant_time - 4 * MINUTE
        quick = await reactor.store.history(*EVER, 100)
        reactor.batch.redo(START)
        await reactor.batch.settled()
        np.testing.assert_array_equal(quick.value, (await reactor.store.history(*EVER, 100)).value)
