"""A live reactor between its cycles."""

from opcua_softsensor import times
from opcua_softsensor.configuration.loop_plan import plan_loops
from opcua_softsensor.engine.cycles import Reading
from opcua_softsensor.engine.health import Health
from opcua_softsensor.journal import store
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.times import MINUTE, SECOND
from tests.support.journal import START, audit_trail, reactor_on_journal, run_tank, tank

DEMAND = "loops.air.manual_output"
LOOP = 'reactors.R.loops.air.modulator="none"'


async def test_a_rejected_reading_shows_until_the_probe_gives_another(tmp_path):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 60)
        assert reactor.status.health == Health.NORMAL
        reactor.intake.add("do", Reading(reactor.plant_time + SECOND, 30.0))
        for _ in range(2):
            reactor.plant_time += MINUTE
            await reactor.advance()
            assert reactor.status.health == Health.MAINTENANCE_REQUIRED
            assert "the last reading of do was rejected" in reactor.status.message
        await run_tank(reactor, 1)
        assert reactor.status.health == Health.NORMAL


async def test_a_frozen_probe_stays_so_through_its_rewind_and_between_its_readings(tmp_path):
    probe = "reactors.R.signals.local_irradiance={frozen_after='3 min'}", "reactors.R.tuning.R.local_irradiance=25"
    design = tank(tmp_path, "reactors.R.uncertainty=full", *probe).design()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        is_frozen = []
        for minute in range(1, 21):
            reactor.plant_time = START + minute * MINUTE
            readings = {"do": 5.4, "irradiance": 200 + 100 * (minute // 2 % 2), "local_irradiance": 100}
            for name, value in readings.items() if minute % 2 else ():
                reactor.intake.add(name, Reading(reactor.plant_time, value))
            await reactor.advance()
            await reactor.batch.settled()
            is_frozen.append("local_irradiance is frozen" in reactor.status.message)
        assert is_frozen == [False] * 4 + [True] * 16
        assert reactor.rewind_count == 1


async def test_a_value_that_is_written_again_is_no_news(tmp_path):
    told = []

    async def listen():
        told.append(reactor.tuning["R.do"])

    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        reactor.listeners.append(listen)
        for _ in range(3):
            await reactor.tune({"R.do": 0.5}, "plc")
    assert told == [0.5]


async def test_a_demand_that_changes_on_every_scan_is_kept_but_audited_by_the_minute(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_ROWS_AT_ONCE", 60)
    design = tank(tmp_path, LOOP).design()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        changes = LiveLoop(reactor, plan_loops(design)[0]).changes
        for scan in range(150):
            monkeypatch.setattr(times, "now", lambda scan=scan: START + scan * SECOND)
            await changes.write("manual_output", (scan + 1) / 2, "plc")
        await changes.write("manual_output", 99.0, "ann")
        await changes.write("manual_output", 98.0, "ann")
    rows = [(user, old, new) for user, _, subject, old, new in audit_trail(tmp_path) if subject == DEMAND]
    assert len(rows) == 60 + 2 + 1
    assert [old for _, old, _ in rows[1:]] == [new for _, _, new in rows[:-1]]
    assert rows[-1] == ("ann", 75.0, 98.0)
    async with reactor_on_journal(design, tmp_path) as reactor:
        assert reactor.tuning[DEMAND] == 98.0


async def test_a_plant_clock_that_goes_back_starts_a_batch_even_if_the_estimates_were_behind_it(tmp_path):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 5)
        reactor.plant_time = START + 60 * MINUTE
        reactor.intake.add("irradiance", Reading(reactor.plant_time, 900.0))
        await reactor.start(START + 30 * MINUTE, "a step of the plant's clock")
        assert reactor.batch.start == START + 30 * MINUTE
        await run_tank(reactor, 1)
        assert reactor.status.health == Health.NORMAL


async def test_each_of_several_cycles_that_end_at_once_is_shown_with_its_own_belief(tmp_path):
    shown = []

    async def listen():
        shown.append(reactor.snapshot)

    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 3)
        reactor.listeners.append(listen)
        reactor.plant_time += 5 * MINUTE
        await reactor.advance()
    assert len({snapshot.time for snapshot in shown}) == 5
    for snapshot in shown:
        assert snapshot.belief.time == snapshot.time
        assert snapshot.belief.mean[0] == snapshot.outcomes.results.value[0, 0]
