"""What the plots of the live page hold."""

import json

import pytest

from opcua_softsensor.engine.cycles import Reading
from opcua_softsensor.presentation.page.figures import Window, figures
from opcua_softsensor.presentation.page.subject import Subject
from opcua_softsensor.times import MINUTE
from tests.support.journal import START, reactor_on_journal, run_tank, tank


async def trace_names(reactor, window):
    drawn = json.loads(await figures(Subject(reactor, {}), window, ["estimate.0"]))
    return {trace["meta"] for trace in drawn["estimate.0"]["data"]}


@pytest.fixture
async def folder(tmp_path):
    """With an hour of cycles of ten minutes."""
    async with reactor_on_journal(tank(tmp_path, "reactors.R.cycle=600").design(), tmp_path, START + 1) as reactor:
        reactor.intake.add("irradiance", Reading(START + 1, 300))
        await run_tank(reactor, 60)
    return tmp_path


async def test_the_past_of_a_longer_cycle_is_not_drawn_as_bad(folder):
    async with reactor_on_journal(tank(folder).design(), folder, START + 60 * MINUTE) as reactor:
        await run_tank(reactor, 10)
        assert await trace_names(reactor, Window()) == {"Estimate", "Bounds"}


async def test_a_time_without_cycles_is(folder):
    async with reactor_on_journal(tank(folder).design(), folder) as reactor:
        reactor.plant_time = START + 200 * MINUTE
        await reactor.reset("bob")
        await run_tank(reactor, 10)
        assert "Bad" in await trace_names(reactor, Window(start=START, end=reactor.plant_time))
