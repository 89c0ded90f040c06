import numpy as np
import pytest

from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.journal.retention import remove_expired
from opcua_softsensor.times import DAY, HOUR, MINUTE
from tests.support.journal import EVER, START, reactor_on_journal, run_tank, tank
from validation.rigs.processes import until


@pytest.fixture
async def reactor(tmp_path):
    """Two batches, of 300 and 700 minutes."""
    async with reactor_on_journal(tank(tmp_path, "reactors.R.horizon=2 h").design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 300)
        await reactor.enter(Sample({"biomass": 0.2}), reactor.now() - HOUR, "ann")
        await reactor.batch.settled()
        await reactor.reset("bob")
        await run_tank(reactor, 700)
        yield reactor


async def minutes(reactor, *arguments):
    return ((await reactor.store.history(*arguments)).times - START) // MINUTE


async def test_history_has_what_was_shown_across_batches_and_includes_both_ends(reactor):
    assert (await minutes(reactor, *EVER, 10_000)).tolist() == list(range(1, 1001))
    assert (await minutes(reactor, START + 299 * MINUTE, START + 302 * MINUTE, 9)).tolist() == [299, 300, 301, 302]
    assert (await minutes(reactor, START + 299 * MINUTE, EVER[1], 3)).tolist() == [299, 300, 301]
    assert (await minutes(reactor, 0, START + 301 * MINUTE, 3, False, True)).tolist() == [299, 300, 301]
    assert await reactor.store.history(0, START, 10) is None
    last = await reactor.store.history(reactor.now(), 2**70, 1)
    np.testing.assert_array_equal(last.value, reactor.snapshot.outcomes.results.value)
    assert last.signals[0, 2] == reactor.reading("do").value


async def test_thinning_spreads_over_what_there_is(reactor):
    for most in (1, 2, 7, 100, 999, 1000):
        chosen = await minutes(reactor, *EVER, most, True)
        assert most / 2 <= len(chosen) <= most
        assert np.diff(chosen).min(initial=1) > 0, most
        assert np.diff([0, *chosen, 1000]).max() <= 2 * 1000 / most + 1


async def test_records_tell_what_became_of_each_note(reactor):
    note = await reactor.enter(Jump("harvest", 10), reactor.now(), "cy")
    await reactor.withdraw(note.number, Jump, "cy")
    first, second = await reactor.store.records(*EVER)
    assert (first.note.entry, first.withdrawn, first.comparisons[0].measured) == (Sample({"biomass": 0.2}), False, 0.2)
    assert (second.note, second.withdrawn) == (note, True)


async def test_a_parameter_written_on_every_scan_is_recorded_once_a_cycle(reactor):
    for _ in range(2):
        for value in (0.1, 0.1, 0.11, 0.1, 0.1):
            await reactor.tune({"parameters.mu_max": value}, "plc")
        await run_tank(reactor, 1)
    assert [note.entry.value for note in reactor.batch.schedule.notes] == [0.1, 0.11, 0.1] * 2


async def test_results_reach_the_disk_unasked(reactor):
    await run_tank(reactor, 1)
    count = "SELECT count(*) FROM cycles"
    await until(lambda: reactor.journal.read(lambda connection: connection.execute(count).fetchone() == (1001,)))


@pytest.mark.parametrize(("retention", "first"), [(DAY, 1), (800 * MINUTE, 200), (10 * HOUR, 401), (1, 661)])
async def test_retention_removes_old_cycles_but_none_that_a_rewind_needs(reactor, retention, first):
    await reactor.journal.flush()
    await remove_expired(reactor.journal, reactor.design, retention)
    assert (await minutes(reactor, *EVER, 10_000)).tolist() == list(range(first, 1001))
    assert len(await reactor.store.records(*EVER)) == 1
    await reactor.enter(Sample({"biomass": 0.2}), reactor.now() - 2 * HOUR, "ann")
    await reactor.batch.settled()
    assert reactor.rewind_count == 2


async def test_a_clock_that_leaps_years_ahead_expires_nothing(reactor):
    await reactor.start(START + 3650 * DAY)
    reactor.plant_time = START + 3650 * DAY
    await run_tank(reactor, 1)
    await reactor.journal.flush()
    await remove_expired(reactor.journal, reactor.design, DAY)
    assert (await minutes(reactor, *EVER, 10_000))[:1000].tolist() == list(range(1, 1001))
