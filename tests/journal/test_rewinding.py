"""A late entry, or a restart, must leave no trace in the numbers."""

import asyncio
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.schedule import Answer, RefusalError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.live import batch
from opcua_softsensor.times import HOUR, MINUTE
from tests.support.journal import EVER, START, reactor_on_journal, run_tank, tank
from validation.rigs.processes import until

LENGTH = 60  # minutes
DRY_WEIGHT = Sample({"biomass": 0.3})

minutes = st.integers(1, LENGTH)
entries = st.one_of(
    st.builds(Sample, st.dictionaries(st.sampled_from(["biomass", "growth_rate"]), st.floats(0.02, 0.3), min_size=1)),
    st.builds(Jump, st.just("harvest"), st.floats(1, 50)),
)
# The entry, the minute in which it is taken, how early in that minute, its delay, and when it is withdrawn after that.
notes = st.lists(
    st.tuples(entries, minutes, st.sampled_from([0, 1, 59_999]), minutes, st.none() | minutes), min_size=1, max_size=5
)
tunings = st.lists(
    st.tuples(minutes, st.sampled_from(["Q.biomass", "R.do", "lab_R.biomass", "gain.mu_max"]), st.floats(1e-4, 0.5)),
    max_size=4,
)


@pytest.fixture(scope="module", params=["ekf", "ukf"])
def design(request, tmp_path_factory):
    return tank(tmp_path_factory.mktemp("design"), f"reactors.R.estimator={request.param}").design()


def assert_same(one, other):
    (belief, history), (other_belief, other_history) = one, other
    np.testing.assert_allclose(belief.mean, other_belief.mean, rtol=1e-9, atol=0)
    np.testing.assert_allclose(belief.covariance, other_belief.covariance, rtol=1e-9, atol=0)
    for name, column in vars(history).items():
        np.testing.assert_allclose(column, getattr(other_history, name), rtol=1e-9, atol=1e-12, err_msg=name)
    assert (history.times == other_history.times).all()


async def outcome(reactor):
    await reactor.batch.settled()
    assert reactor.snapshot.belief is reactor.batch.checkpoint.belief
    return reactor.snapshot.belief, await reactor.store.history(*EVER, 10_000)


async def play(design, steps):
    """Steps are (minute, verb, ...). Each is taken when that minute is up, but before its cycle has been run."""
    steps, numbers, now = sorted([*steps, (LENGTH, "stop")], key=lambda step: step[0]), {}, 0
    with tempfile.TemporaryDirectory() as folder:
        while True:
            async with reactor_on_journal(design, Path(folder), START + now * MINUTE + 1) as reactor:
                while steps:
                    minute, verb, *what = steps.pop(0)
                    await run_tank(reactor, max(0, minute - 1 - now))
                    now = max(now, minute - 1)
                    if verb == "restart":
                        break
                    reactor.plant_time = START + (now + 1) * MINUTE - 1
                    if verb == "enter":
                        numbers[what[0]] = await reactor.enter(*what[1:], "ann")
                    elif verb == "withdraw":
                        await reactor.withdraw(numbers[what[0]].number, type(numbers[what[0]].entry), "ann")
                    elif verb == "tune":
                        await reactor.tune(what[0], "bob")
                else:
                    await run_tank(reactor, 1)
                    return await outcome(reactor)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(notes=notes, tunings=tunings, restarts=st.lists(minutes, max_size=2))
def test_late_entries_withdrawals_and_restarts_give_the_numbers_of_a_prompt_unbroken_run(
    design, notes, tunings, restarts
):
    prompt = [(minute, "tune", {key: value}) for minute, key, value in tunings]
    late = [*prompt]
    for index, (entry, minute, early, delay, regret) in enumerate(notes):
        taken = START + minute * MINUTE - max(early, 1)
        late.append((min(minute + delay, LENGTH), "enter", index, entry, taken))
        if regret is None:
            prompt.append((minute, "enter", index, entry, taken))
        else:
            late.append((min(minute + delay + regret, LENGTH), "withdraw", index))
    late += [(minute, "restart") for minute in restarts]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "CYCLES_PER_CHECKPOINT", 7)
        assert_same(asyncio.run(play(design, late)), asyncio.run(play(design, prompt)))


async def test_that_comparison_would_notice_an_entry_one_cycle_out(design):
    runs = [await play(design, [(40, "enter", 0, DRY_WEIGHT, START + minute * MINUTE)]) for minute in (20, 21)]
    with pytest.raises(AssertionError):
        assert_same(*runs)


class HeldRewinds:
    """Lets one segment of a rewind through, and holds the next."""

    def __init__(self, monkeypatch):
        self.segments, self.released, self.failure = 0, threading.Event(), None
        run = Engine.run

        def held(engine, *arguments):
            if threading.current_thread().name.startswith("rewind"):
                self.segments += 1
                assert self.segments == 1 or self.released.wait(60)
                if self.segments == 2 and self.failure:
                    raise self.failure
            return run(engine, *arguments)

        monkeypatch.setattr(Engine, "run", held)


async def prompt_run(design, folder, length):
    async with reactor_on_journal(design, folder / "prompt", START + 1) as reactor:
        await run_tank(reactor, 10)
        await reactor.enter(DRY_WEIGHT, START + 10 * MINUTE, "ann")
        await run_tank(reactor, length - 10)
        return await outcome(reactor)


async def test_live_cycles_go_on_during_a_long_rewind(tmp_path, monkeypatch):
    design = tank(tmp_path).design()
    expected, rewinds = await prompt_run(design, tmp_path, 750), HeldRewinds(monkeypatch)
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        await run_tank(reactor, 600)
        await reactor.enter(DRY_WEIGHT, START + 10 * MINUTE, "ann")
        await until(lambda: rewinds.segments == 2)
        await run_tank(reactor, 150)
        assert (reactor.cycle_count, reactor.batch.rewinding) == (750, True)
        rewinds.released.set()
        assert_same(await outcome(reactor), expected)
        (record,) = await reactor.store.records(*EVER)
        assert record.comparisons == reactor.batch.comparisons[record.note.number]
        assert record.comparisons[0].measured == 0.3


async def test_a_rewind_that_was_cut_short_is_done_again_at_the_start(tmp_path, monkeypatch):
    design = tank(tmp_path).design()
    expected, rewinds = await prompt_run(design, tmp_path, 600), HeldRewinds(monkeypatch)
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        await run_tank(reactor, 600)
        await reactor.enter(DRY_WEIGHT, START + 10 * MINUTE, "ann")
        await until(lambda: rewinds.segments == 2)
    rewinds.released.set()
    for owed in (True, False):
        async with reactor_on_journal(design, tmp_path) as reactor:
            assert reactor.batch.rewinding == owed
            assert_same(await outcome(reactor), expected)


async def test_a_rewind_that_fails_says_so_and_is_tried_again(tmp_path, monkeypatch):
    design = tank(tmp_path).design()
    expected, rewinds = await prompt_run(design, tmp_path, 600), HeldRewinds(monkeypatch)
    rewinds.failure = MemoryError("no room")
    rewinds.released.set()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        await run_tank(reactor, 600)
        await reactor.enter(DRY_WEIGHT, START + 10 * MINUTE, "ann")
        await until(lambda: "has not been applied yet: no room" in reactor.status.message)
        assert_same(await outcome(reactor), expected)
        assert "no room" not in reactor.status.message


async def test_an_entry_at_the_edge_of_the_horizon_is_exact_though_older_checkpoints_are_gone(tmp_path):
    async def run(folder, minute):
        design = tank(tmp_path, "reactors.R.horizon=5 h").design()
        async with reactor_on_journal(design, folder, START + 1) as reactor:
            for now in range(100, 1001, 100):
                await run_tank(reactor, 100)
                await reactor.tune({"R.do": now / 1e4}, "bob")
                await reactor.enter(Jump("harvest", 2), reactor.now(), "ann")
                await reactor.batch.settled()
                if now == minute:
                    await reactor.enter(DRY_WEIGHT, START + 700 * MINUTE, "ann")
            assert reactor.batch.schedule.notes[0].taken > START + 8 * HOUR
            return await outcome(reactor)

    assert_same(await run(tmp_path / "late", 1000), await run(tmp_path / "prompt", 700))
    # A longer horizon cannot bring back what the shorter one let go.
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path / "late", START + 1000 * MINUTE) as reactor:
        with pytest.raises(RefusalError) as refusal:
            await reactor.enter(DRY_WEIGHT, START + HOUR, "ann")
        assert refusal.value.code == Answer.BEYOND_THE_HORIZON
