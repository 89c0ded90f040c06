"""Full uncertainty in a running reactor: its tags, its journal and its next batch."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.opcua.server.tags import reactor_tags
from opcua_softsensor.opcua.tag import Tag, Value
from opcua_softsensor.times import MINUTE
from tests.support.journal import EVER, START, reactor_on_journal, run_tank, tank

FULL = 'reactors.R.uncertainty="full"'


def read(reactor, path):
    [tag] = [tag for tag in reactor_tags(reactor) if isinstance(tag, Tag) and tag.path == path]
    value = tag.read()
    return value.content if isinstance(value, Value) else value


async def entered(reactor, biomass):
    note = await reactor.enter(Sample({"biomass": biomass}), reactor.plant_time - MINUTE, "ann")
    await run_tank(reactor, 5)
    await reactor.batch.settled()
    return note.number


async def test_a_result_that_is_held_back_survives_a_restart_and_can_be_confirmed(tmp_path):
    design = tank(tmp_path, FULL).design()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        await run_tank(reactor, 60)
        before = read(reactor, "Estimates.biomass.Value")
        await entered(reactor, before)
        number = await entered(reactor, 10 * before)
        now = reactor.plant_time
    async with reactor_on_journal(design, tmp_path, now) as reactor:
        await run_tank(reactor, 1)
        assert (read(reactor, "Lab.HeldId"), reactor.status.health) == (number, 3)
        assert read(reactor, "Estimates.biomass.Value") == pytest.approx(before, rel=0.1)
        await reactor.confirm(number, "bob")
        await reactor.batch.settled()
        await run_tank(reactor, 1)
        assert read(reactor, "Lab.HeldId") == 0
        assert read(reactor, "Estimates.biomass.Value") > 3 * before


async def test_the_doubts_follow_the_states_and_can_be_tuned(tmp_path):
    async with reactor_on_journal(tank(tmp_path, FULL).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 120)
        assert read(reactor, "State.Names")[:3] == list(tank(tmp_path).design().estimator.state_names)
        assert (read(reactor, "Status.Uncertainty"), read(reactor, "Tuning.Doubt.kla")) == ("full", 0.12)
        assert read(reactor, "Doubts.kla.Shift") != 0
        await reactor.tune({"doubt.kla": 0}, "ann")
        await run_tank(reactor, 1)
        assert read(reactor, "Doubts.kla.Shift") == 0


async def test_a_batch_of_journal_version_1_goes_on_under_full_uncertainty(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "journal" / "version-1", tmp_path / "copy")
    async with reactor_on_journal(tank(folder, FULL).design(), folder, START + 12 * MINUTE) as reactor:
        stored = (await reactor.store.history(*EVER, 100)).value[:12, 0]
        await run_tank(reactor, 2)
        assert (reactor.batch.start, reactor.status.health) == (START + 3 * MINUTE, 0)
        assert read(reactor, "Estimates.biomass.Value") == pytest.approx(stored[-1], rel=0.1)
        assert np.array_equal((await reactor.store.history(*EVER, 100)).value[:12, 0], stored)


@pytest.mark.parametrize("clean", [False, True])
async def test_a_new_batch_keeps_what_was_learnt_unless_it_is_clean_or_told_where_to_start(tmp_path, clean):
    async with reactor_on_journal(tank(tmp_path, FULL).design(), tmp_path, START + 1) as reactor:
        await run_tank(reactor, 600)
        learnt, column = read(reactor, "Estimates.mu_max.Value"), 2
        assert learnt != pytest.approx(0.119, rel=0.02)
        await reactor.reset("ann", clean)
        assert reactor.batch.checkpoint.belief.mean[column] == (0.119 if clean else learnt)
        await run_tank(reactor, 1)
        await reactor.tune({"x0.mu_max": 0.05}, "ann")
        await reactor.reset("ann")
        assert reactor.batch.checkpoint.belief.mean[column] == 0.05
