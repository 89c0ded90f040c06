"""A journal that is full, damaged, foreign or in use says so, and nothing is destroyed."""

import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import Health
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.journal import writer
from opcua_softsensor.journal.database import FILE_NAME
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.service import storage
from opcua_softsensor.service.storage import opened
from opcua_softsensor.times import MINUTE
from tests.support.journal import EVER, START, audit_trail, fill_disk, reactor_on_journal, run_tank, tank
from validation.rigs.processes import until

DRY_WEIGHT = Sample({"biomass": 0.2})


@pytest.fixture
async def path(tmp_path):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 200)
    return tmp_path / FILE_NAME


def edit(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


def overwrite(path, start, count):
    content = bytearray(path.read_bytes())
    content[start : start + count] = b"\xa5" * count
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: overwrite(path, 0, 100), "is damaged .* put back a backup"),
        (lambda path: overwrite(path, 20 * 4096, 4096), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "is damaged"),
        (lambda path: edit(path, "PRAGMA user_version = 99"), "newer release: its format is 99"),
        (lambda path: edit(path, "PRAGMA application_id = 0"), "another program's database"),
    ],
)
def test_a_journal_that_cannot_be_used_is_refused_and_left_as_it_is(path, harm, message):
    harm(path)
    before = path.read_bytes()
    for _ in range(2):  # the first refusal has let go of the folder
        with pytest.raises(ServiceError, match=message):
            Journal(path.parent)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("table", "column"), [("cycles", "numbers"), ("checkpoints", "arrays")])
async def test_one_wrong_byte_is_never_taken_for_a_number(path, table, column):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        (blob,) = connection.execute(f"SELECT {column} FROM {table} ORDER BY time DESC").fetchone()
        wrong = blob[:350] + bytes([blob[350] ^ 1]) + blob[351:]
        connection.execute(f"UPDATE {table} SET {column} = ? WHERE {column} = ?", (wrong, blob))
    async with reactor_on_journal(tank(path.parent).design(), path.parent, START + 201 * MINUTE) as reactor:
        assert (reactor.snapshot, reactor.status.health) == (None, Health.FAILURE)
        assert "is damaged" in reactor.status.message


def test_a_folder_serves_one_process(tmp_path):
    with Journal(tmp_path), pytest.raises(ServiceError, match="another softsensor process is using the folder"):
        Journal(tmp_path)
    Journal(tmp_path).close()


def test_a_file_in_place_of_the_folder_is_explained(tmp_path):
    (tmp_path / "data").write_text("")
    with pytest.raises(ServiceError, match="cannot be used"):
        Journal(tmp_path / "data")


def test_any_folder_name_will_do(tmp_path):
    Journal(tmp_path / "Anlage #2 100% ä").close()
    Journal(tmp_path / "Anlage #2 100% ä").close()


async def test_on_a_full_disk_estimation_goes_on_writes_are_refused_and_it_recovers(tmp_path):
    configuration = tank(tmp_path)
    async with opened(configuration) as reactors:
        reactor = reactors["R"]
        await reactor.start(START + 1)
        reactor.plant_time = START + 1
        make_room = await fill_disk(reactor)
        await run_tank(reactor, 50)
        await until(lambda: "is full" in reactor.status.message)
        assert (reactor.status.health, reactor.status.quality) == (Health.MAINTENANCE_REQUIRED, Quality.GOOD)
        batch = reactor.batch
        for write in (reactor.tune({"R.do": 1}, "bob"), reactor.enter(DRY_WEIGHT, START + 1, "a"), reactor.reset("b")):
            with pytest.raises(ServiceError, match="is full"):
                await write
        assert (reactor.tuning["R.do"], reactor.batch, batch.schedule.notes) == (0.06, batch, ())
        await run_tank(reactor, 10)
        assert reactor.snapshot.time == START + 60 * MINUTE

        make_room()
        await until(lambda: reactor.status.health == Health.NORMAL)
        assert len(await reactor.store.history(*EVER, 100)) == 60
        await reactor.tune({"R.do": 2}, "bob")
    assert [line[:2] for line in audit_trail(configuration.data_dir)] == [("", "start"), ("bob", "change")]


async def test_what_outgrows_memory_on_a_full_disk_becomes_a_gap_that_a_rewind_can_cross(tmp_path, monkeypatch):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        make_room = await fill_disk(reactor)
        await run_tank(reactor, 50)
        monkeypatch.setattr(writer, "LARGEST_BACKLOG", 10_000)
        await until(lambda: reactor.journal.writer.overflowing)
        await run_tank(reactor, 20)
        make_room()
        await until(lambda: not reactor.journal.writer.trouble)
        await run_tank(reactor, 9)
        await run_tank(reactor, 1)
        lost = (await reactor.store.history(*EVER, 100)).quality == Quality.LOST
        assert np.flatnonzero(lost).tolist() == list(range(50, 70))
        mean = reactor.snapshot.belief.mean
    async with reactor_on_journal(reactor.design, tmp_path, reactor.plant_time) as reactor:
        np.testing.assert_array_equal(reactor.batch.checkpoint.belief.mean, mean)
        await reactor.enter(DRY_WEIGHT, START + MINUTE, "ann")
        await reactor.batch.settled()
        assert (await reactor.store.history(*EVER, 100)).quality.tolist() == [0] * 50 + [1] * 20 + [0] * 10


async def test_a_disk_that_hangs_is_a_trouble_that_bounds_the_backlog_and_refuses_writes(tmp_path, monkeypatch):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START + 1) as reactor:
        own, answers = reactor.journal.writer, threading.Event()
        await reactor.journal.flush()
        own._connection.create_function("hang", 0, answers.wait)
        own.post([("SELECT hang()", ())])
        try:
            with monkeypatch.context() as patch:
                patch.setattr(writer, "LONGEST_WRITE", 0)
                await run_tank(reactor, 50)
                patch.setattr(writer, "LARGEST_BACKLOG", 10_000)  # only now, or a slow run would drop cycles
                await until(lambda: own.overflowing)
                with pytest.raises(ServiceError, match="has not answered"):
                    await reactor.tune({"R.do": 1}, "bob")
        finally:
            answers.set()
        await reactor.tune({"R.do": 2}, "bob")
        assert (own.trouble, len(await reactor.store.history(*EVER, 100))) == ("", 50)


async def test_a_disk_that_is_running_out_asks_for_maintenance(tmp_path):
    async with opened(tank(tmp_path, f"journal.low_disk_mb={10**12}")) as reactors:
        await until(lambda: "is running out" in reactors["R"].status.message)
        assert reactors["R"].concerns["journal"].health == Health.MAINTENANCE_REQUIRED


async def test_a_reactor_that_cannot_resume_leaves_the_others_running(tmp_path):
    second = ["reactors.S.clock=plant", "reactors.S.signals.irradiance={}", "reactors.S.signals.do={}"]
    for model in ("stirred-tank", "light-probe"):
        overrides = [*second[: 3 if model == "stirred-tank" else 2], f"reactors.S.model={model}"]
        async with opened(tank(tmp_path, *overrides)) as reactors:
            for reactor in reactors.values():
                await reactor.start(START + 1)
                reactor.plant_time = START + 1
            await run_tank(reactors["R"], 0 if model == "stirred-tank" else 5)
    assert "its model was stirred-tank and is now light-probe" in reactors["S"].status.message
    assert (reactors["R"].cycle_count, reactors["R"].status.health) == (5, Health.NORMAL)


async def test_old_cycles_are_removed_as_the_plants_clock_runs_however_fast(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_SECONDS_BETWEEN_LOOKS", 0.01)
    async with opened(tank(tmp_path, 'journal.retention="1 h"', 'reactors.R.horizon="10 min"')) as reactors:
        reactor = reactors["R"]
        await reactor.start(START + 1)
        reactor.plant_time = START + 1

        async def has_lost_its_start():
            await run_tank(reactor, 60)
            return (await reactor.store.history(*EVER, 1)).times[0] > START + MINUTE

        await until(has_lost_its_start)
