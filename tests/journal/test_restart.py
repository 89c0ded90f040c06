"""What a reactor takes up from its journal."""

import asyncio
import itertools

import numpy as np
import pytest

from opcua_softsensor import times
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.health import Health
from opcua_softsensor.engine.schedule import RefusalError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.journal.store import JournalStore
from opcua_softsensor.live import batch
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import DAY, HOUR, MINUTE
from tests.support.journal import EVER, START, audit_trail, reactor_on_journal, run_tank, tank
from validation.rigs.processes import until

END = START + 30 * MINUTE
LOOP = [f"reactors.R.loops.air.{entry}" for entry in ('controller="pid"', 'process_value="do"', 'modulator="none"')]


@pytest.fixture
async def used(tmp_path):
    """A folder whose journal has half an hour, and one laboratory result."""
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 30)
        await reactor.enter(Sample({"biomass": 0.2}), START + 10 * MINUTE, "ann")
        await reactor.batch.settled()
    return tmp_path


def again(folder, now=None, *overrides, edited=0):
    return reactor_on_journal(tank(folder, *overrides).design(), folder, now, edited)


async def test_the_last_estimates_are_shown_but_not_as_good_until_the_time_is_known(used):
    async with again(used) as reactor:
        assert (reactor.snapshot.time, reactor.status.quality) == (END, Quality.DOUBTFUL)
        assert "resuming after a restart" in reactor.status.message


async def test_a_gap_is_predicted_across_with_the_inputs_held_but_lost(used, caplog):
    async with again(used, END + 2 * HOUR + 1) as reactor:
        await reactor.advance()
        gap = await reactor.store.cycles(END - MINUTE, END + 2 * HOUR)
        assert (np.diff(gap.times) == MINUTE).all()
        np.testing.assert_allclose(gap.inputs[1:], np.tile(gap.final_inputs[0], (120, 1)), rtol=1e-15)
        assert (gap.least_inputs[1:] == [-np.inf, 0.015]).all()
        assert (gap.greatest_inputs[1:] == [np.inf, 0.015]).all()
        history = await reactor.store.history(END + 1, END + DAY, 1000)
        assert (history.quality == Quality.DOUBTFUL).all()
        assert np.isnan(history.innovations).all()
        await run_tank(reactor, 2)
        assert reactor.batch.start == START + 1
        assert reactor.snapshot.outcomes.quality[0] == Quality.GOOD
        assert (reactor.status.health, reactor.status.quality) == (Health.NORMAL, Quality.GOOD)
        for text in (reactor.status.message, caplog.text):
            assert "resumed after a restart, predicting across a gap of 2 h" in text


async def test_a_gap_of_a_month_takes_long_steps_and_is_published_once(used):
    async with again(used, END + 30 * DAY + 1) as reactor:
        shown = []

        async def listener():
            shown.append(reactor.snapshot.time)

        reactor.listeners.append(listener)
        assert (reactor.batch.checkpoint.time, reactor.status.quality) == (END, Quality.DOUBTFUL)
        await reactor.advance()
        assert shown == [END + 30 * DAY]
        history = await reactor.store.history(END + 1, EVER[1], 10**6)
        assert len(history) == 30 * DAY // (10 * MINUTE)
        assert (history.quality == Quality.DOUBTFUL).all()
        await reactor.enter(Sample({"biomass": 0.5}), END + 29 * DAY, "ann")
        await reactor.batch.settled()
        assert reactor.rewind_count == 1


@pytest.mark.parametrize(("now", "cause"), [(START + 5 * MINUTE, "went back"), (END + 400 * DAY, "a gap of 400 d")])
async def test_a_clock_that_went_back_or_leapt_starts_a_new_batch_and_the_old_one_stays(used, now, cause):
    async with again(used, now + 1) as reactor:
        await run_tank(reactor, 3)
        assert reactor.batch.start == now + 1
        assert cause in reactor.status.message
        history = await reactor.store.history(*EVER, 1000)
        assert (np.diff(history.times) > 0).all()
        assert len(history) == min(30, (now - START) // MINUTE) + 3
        assert await reactor.journal.read(lambda one: one.execute("SELECT count(*) FROM cycles").fetchone()) == (33,)
        assert (await reactor.enter(Sample({"biomass": 0.2}), now + 1, "ann")).number == 2


async def test_the_cycle_may_change(used):
    async with again(used, END + 1, "reactors.R.cycle=7 min") as reactor:
        await run_tank(reactor, 30)
        await reactor.enter(Sample({"biomass": 0.2}), START + 20 * MINUTE, "ann")
        await reactor.batch.settled()
        history = await reactor.store.history(END + 1, EVER[1], 100)
        assert len(history) >= 4
        assert not (history.times % (7 * MINUTE)).any()
        assert (reactor.rewind_count, reactor.batch.start) == (1, START + 1)


async def test_an_online_value_holds_until_the_file_changes_its_key(used):
    async with again(used) as reactor:
        await reactor.tune({"R.do": 0.5, "Q.biomass": 1e-3, "commands.hold": 1.0}, "bob")
    for overrides, expected in (((), 0.5), (("reactors.R.tuning.R.do=0.07",), 0.07), ((), 0.06)):
        async with again(used, None, *overrides) as reactor:
            for tuning in (reactor.tuning, reactor.batch.schedule.tuning_at(END + 1)):
                assert (tuning["R.do"], tuning["Q.biomass"], tuning["commands.hold"]) == (expected, 1e-3, 1)
            assert reactor.batch.schedule.tuning_at(END)["R.do"] == 0.06
    assert [line for line in audit_trail(used) if line[2] == "R.do"] == [
        ("bob", "change", "R.do", 0.06, 0.5),
        ("the configuration file", "change", "R.do", 0.5, 0.07),
        ("the configuration file", "change", "R.do", 0.07, 0.06),
    ]


@pytest.mark.parametrize(("edited", "expected"), [(START - DAY, 0.07), (START + HOUR, 0.5), (START + DAY, 0.07)])
async def test_a_write_that_came_after_an_edit_of_the_file_is_the_newer(used, monkeypatch, edited, expected):
    monkeypatch.setattr(times, "now", lambda: START)
    async with again(used) as reactor:
        monkeypatch.setattr(times, "now", lambda: START + 2 * HOUR)
        await reactor.tune({"R.do": 0.5}, "bob")
    for _ in range(2):
        async with again(used, None, "reactors.R.tuning.R.do=0.07", edited=edited) as reactor:
            assert reactor.tuning["R.do"] == expected


async def test_correlations_come_back_and_give_way_together(tmp_path):
    written = {"correlation.biomass.do": 0.9, "correlation.do.mu_max": 0.1}
    async with again(tmp_path) as reactor:
        await reactor.tune(written, "bob")
    async with again(tmp_path) as reactor:
        assert written.items() <= dict(reactor.tuning).items()
    for _ in range(2):
        async with again(tmp_path, None, "reactors.R.tuning.P0=[[1, 0, 0.9], [0, 1, 0], [0.9, 0, 1]]") as reactor:
            assert [reactor.tuning[key] for key in written] == [0, 0]


async def test_a_loop_gets_back_all_but_its_mode(tmp_path):
    async with again(tmp_path, None, *LOOP) as reactor:
        await reactor.tune({"loops.air.mode": 2.0, "loops.air.kp": 3.0}, "bob", old={"loops.air.mode": 0.0})
        await reactor.tune({"loops.air.setpoint": 8.0}, "bob")
    async with again(tmp_path, None, *LOOP, "reactors.R.loops.air.setpoint=7 mg/L") as reactor:
        assert {key: value for key, value in reactor.tuning.items() if "loops" in key} == {"loops.air.kp": 3.0}
    assert ("bob", "change", "loops.air.mode", 0.0, 2.0) in audit_trail(tmp_path)


async def test_tuning_and_a_reset_are_kept_though_the_clock_is_not_known(used):
    async with again(used) as reactor:
        await reactor.reset("bob")
        await reactor.tune({"x0.biomass": 0.7}, "bob")
    async with again(used, END + HOUR) as reactor:
        assert (reactor.batch.start, reactor.batch.checkpoint.belief.mean[0]) == (END + HOUR, 0.7)


async def test_a_write_whose_client_hangs_up_is_applied_whole(used):
    async with again(used, END + 1) as reactor:
        writing = asyncio.create_task(reactor.tune({"R.do": 0.5}, "bob"))
        for _ in range(3):
            await asyncio.sleep(0)
        writing.cancel()
        await until(lambda: reactor.tuning["R.do"] == 0.5)


@pytest.mark.parametrize(
    ("override", "difference"),
    [
        ("reactors.R.estimator=ukf", "its estimator was ekf and is now ukf"),
        ('reactors.R.adapt=["mu_max", "ro_max"]', "its states have gained ro_max"),
        ("reactors.R.signals.local_irradiance={}", "its probes have gained local_irradiance"),
    ],
)
async def test_a_batch_of_another_shape_waits_for_a_reset_and_no_history_is_lost(used, override, difference):
    async with again(used, END + 1, override) as reactor:
        await run_tank(reactor, 3)
        assert (reactor.batch, reactor.status.health) == (None, Health.FAILURE)
        assert difference in reactor.status.message
        assert "Commands.Reset" in reactor.status.message
        with pytest.raises(RefusalError, match=difference):
            await reactor.enter(Sample({"biomass": 0.2}), END, "ann")
    async with again(used) as reactor:
        assert reactor.snapshot.time == END
        old, names = await reactor.store.history(*EVER, 100), [one.name for one in reactor.design.estimator.estimates]
    async with again(used, END + 1, override) as reactor:
        await reactor.reset("bob")
        await run_tank(reactor, 3)
        assert reactor.snapshot.time == END + 3 * MINUTE
        assert "resumed" not in reactor.status.message
        new = await reactor.store.history(*EVER, 100)
        for column, estimate in enumerate(reactor.design.estimator.estimates):
            before = old.value[:, names.index(estimate.name)] if estimate.name in names else np.full(30, np.nan)
            np.testing.assert_array_equal(new.value[:30, column], before)
        assert (new.signal_quality[:30, 3:] == Quality.LOST).all()
        assert len(await reactor.store.records(*EVER)) == 1


async def test_history_follows_a_changed_unit(used):
    async with again(used) as reactor:
        old = await reactor.store.history(*EVER, 100)
    async with again(used, None, "reactors.R.signals.do.unit=g/L") as reactor:
        np.testing.assert_allclose((await reactor.store.history(*EVER, 100)).signals, old.signals * [1, 1, 1e-3])


@pytest.mark.parametrize("example", ["droop-lipid", "aerobic-tank", "gluconic-tube", "raceway"])
async def test_every_kind_of_estimator_resumes_exactly(tmp_path, example, monkeypatch):

    monkeypatch.setattr(batch, "CYCLES_PER_CHECKPOINT", 7)
    path = EXAMPLES / f"{example}.toml"
    design = Configuration(path, [f"reactors.{Configuration(path).design().name}.clock=plant"]).design()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        for instant in itertools.islice(SimulatedPlant(design, 0).run(START + design.cycle), 17):
            for name, value in instant.readings.items():
                reactor.intake.add(name, Reading(instant.time, value))
            reactor.plant_time = instant.time
        await reactor.advance()
        before = reactor.snapshot
    assert before.belief.time is not None
    with Journal(tmp_path) as journal:
        reactor = Reactor(design, JournalStore(journal, design))
        await reactor.restore()
    np.testing.assert_allclose(reactor.snapshot.belief.covariance, before.belief.covariance, rtol=1e-9)
    np.testing.assert_allclose(reactor.snapshot.outcomes.results.lower, before.outcomes.results.lower, rtol=1e-9)
    assert reactor.snapshot.belief.memory.keys() == before.belief.memory.keys()
