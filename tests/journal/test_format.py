"""What a release has stored opens, whole, in every later one. The files in version-1* are never made again."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Assignment, Jump, Sample
from opcua_softsensor.journal import schema
from opcua_softsensor.journal.database import FILE_NAME
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.identity import SERVER, identity_for
from opcua_softsensor.security.roles import Role
from opcua_softsensor.security.trust import TrustList
from opcua_softsensor.times import MINUTE
from tests.support.journal import EVER, START, audit_trail, reactor_on_journal, run_tank, tank
from validation.rigs.processes import until
from validation.rigs.security import PASSWORD
from validation.soak.upgrade import cells_unlike, export_to

BIOMASS = 0.21239554962295476


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("version-1"), tmp_path / "copy")


def contents(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        return schema.version_of(connection), list(connection.iterdump())


async def test_version_1_opens_whole_and_its_batch_goes_on(folder):
    assert contents(folder)[0] == 1
    async with reactor_on_journal(tank(folder).design(), folder) as reactor:
        history = await reactor.store.history(*EVER, 100)
        assert history.times.tolist() == [START + minute * MINUTE for minute in range(1, 13)]
        assert (history.value[0, 0], history.value[-1, 0], history.sd[-1, 0]) == (0.1, BIOMASS, 0.01408473246519178)
        assert history.signals[-1].tolist() == [318.77618114122595, 0.015, 7.1576247651825495]

        records = await reactor.store.records(*EVER)
        assert [(one.note.entry, one.note.taken - START, one.note.user, one.withdrawn) for one in records] == [
            (Assignment("mu_max", 0.1), 8 * MINUTE, "bob", False),
            (Jump("harvest", 10), 5 * MINUTE, "cy", True),
            (Sample({"biomass": 0.2}), 6 * MINUTE, "Ana Muñoz", False),
        ]
        assert records[2].comparisons[0].predicted == 0.3851760046412806
        trail = audit_trail(folder)
        assert (len(trail), trail[3]) == (9, ("bob", "change", "R.do", 0.06, 0.5))

        assert (reactor.tuning["R.do"], reactor.tuning["x0.mu_max"]) == (0.5, 0.1)
        assert reactor.snapshot.belief.mean[0] == pytest.approx(BIOMASS, rel=1e-6)
        reactor.plant_time = START + 12 * MINUTE
        await reactor.start(reactor.plant_time)
        await run_tank(reactor, 2)
        assert (await reactor.enter(Sample({"biomass": 0.21}), START + 4 * MINUTE, "ann")).number == 4
        await reactor.batch.settled()
        assert (reactor.batch.start, reactor.rewind_count, reactor.status.health) == (START + 3 * MINUTE, 1, 0)


@pytest.mark.parametrize(
    ("name", "last", "key", "online"),
    [
        ("aerobic-tank", 0.2517264094479758, "parameters.k_oxygen", 1.3563),
        ("droop-lipid", 0.13902005836672524, "parameters.eps_i", 49.5),
        ("fumaric-acid", 0.019195428276016193, "Q.glucose", 0.00198),
        ("gluconic-tube", 0.29810521214531316, "parameters.k_oxygen", 1.3563),
        ("light-probe", 0.14421569417585517, "Q.biomass", 9.9e-06),
    ],
)
async def test_every_estimator_goes_on_from_its_stored_belief(tmp_path, name, last, key, online):
    """Each has 130 simulated cycles, a belief after the 120th, and a result and a change of tuning in the 60th."""
    folder = shutil.copytree(Path(__file__).with_name("version-1-estimators") / name, tmp_path / "copy")
    async with reactor_on_journal(Configuration(folder / "reactor.toml").design(), folder) as reactor:
        history = await reactor.store.history(*EVER, 1000)
        assert (len(history), history.value[-1, 0], reactor.tuning[key]) == (130, last, online)
        assert reactor.snapshot.outcomes.results.value[0, 0] == pytest.approx(last, rel=1e-3)

        reactor.batch.redo(int(history.times[0]))
        await until(lambda: reactor.rewind_count or reactor.batch.rewind_failure)
        assert reactor.batch.rewind_failure is None
        assert reactor.snapshot.outcomes.results.value[0, 0] == pytest.approx(last, rel=1e-2)


@pytest.mark.parametrize("keys", [(), ("reactors.Fermenter.uncertainty=full",)])
async def test_a_released_data_folder_exports_as_it_did_and_goes_on(tmp_path, keys):
    """As `validation.soak.upgrade yeast` copied it from under the released service, with a throwaway private key."""
    shutil.unpack_archive(Path(__file__).with_name("version-1-folder.zip"), tmp_path)
    configuration = Configuration(tmp_path / "yeast.toml", ["reactors.Fermenter.clock=plant", *keys])
    data, released = configuration.data_dir, tmp_path / "released-exports"
    assert cells_unlike(released, export_to(tmp_path / "before", configuration)) == 0
    async with reactor_on_journal(configuration.design(), data) as reactor:
        history, now = await reactor.store.history(*EVER, 1000), reactor.snapshot
        assert (len(history), now.time) == (136, history.times[-1])
        allowed = 0.2 * history.sd[-1, 0] if keys else 1e-9
        assert now.outcomes.results.value[0, 0] == pytest.approx(history.value[-1, 0], abs=allowed)
    assert cells_unlike(released, export_to(tmp_path / "after", configuration)) == 0

    if not keys:
        assert (await Accounts(data).log_in("ada", PASSWORD)).role is Role.ENGINEER
        assert [one.uri for one in TrustList(data).trusted().values()] == ["urn:test:screen"]
        ours = (data / "certificates" / "own" / "server.der").read_bytes()
        assert identity_for(data, SERVER, ["127.0.0.1"]).certificate.der == ours


def test_a_migration_happens_once_and_wholly_or_not_at_all(folder, monkeypatch):
    Journal(folder).close()
    before, released = contents(folder), schema.MIGRATIONS
    steps = [lambda connection, name=name: connection.execute(f"CREATE TABLE {name} (a)") for name in ("new", "audit")]
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, *steps])
    with pytest.raises(ServiceError, match="already exists"):
        Journal(folder)
    assert contents(folder) == before

    monkeypatch.setattr(schema, "MIGRATIONS", [*released, steps[0]])
    for _ in range(2):
        Journal(folder).close()
    version, lines = contents(folder)
    assert (version, set(lines) ^ set(before[1])) == (before[0] + 1, {"CREATE TABLE new (a);"})
