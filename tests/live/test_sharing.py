"""Reactors that share their calls get, bit for bit, what each would get alone."""

import asyncio
import math
import threading
from contextlib import AsyncExitStack

import casadi
import numpy as np
import pytest

from opcua_softsensor.configuration.design import Designer
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.section import validate
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.health import Health
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.numerics.calls import Buffered, dense_function
from opcua_softsensor.numerics.machine import promotion
from opcua_softsensor.service.storage import Reactors
from opcua_softsensor.times import MINUTE, SECOND
from tests.support.journal import EVER, START, reactor_on_journal
from validation.rigs.reactors import merged

TANK = {"model": "stirred-tank", "clock": "plant", "adapt": ["mu_max"], "signals": {"do": {}, "irradiance": {}}}
TROUBLES = "none", "late start", "lost probe", "lost input", "stuck probe", "outlier", "results", "hold", "retuned"
CYCLES = 100


def designs(folder, tables):
    designer = Designer(folder)
    return [designer.design("R", validate(ReactorSettings, merged(TANK, table))) for table in tables]


async def feed(reactor, trouble, minute, random, scale):
    time, during = START + minute * MINUTE, 30 <= minute < 45
    do = 6 + 0.2 * random.normal() + 20 * (trouble == "outlier" and minute == 40)
    readings = {"irradiance": 300 + 10 * random.normal(), "do": 6.1 if trouble == "stuck probe" and minute > 25 else do}
    for name, value in readings.items() if trouble != "late start" or minute > 5 else ():
        is_lost = during and trouble == {"do": "lost probe", "irradiance": "lost input"}[name]
        moment, value = time - int(random.integers(50)) * SECOND, value * (scale if name == "do" else 1)
        reactor.intake.add(name, Reading(moment, math.nan, Quality.LOST) if is_lost else Reading(moment, value))
    reactor.plant_time = time
    if trouble == "results" and minute in (20, 50):
        await reactor.enter(Sample({"biomass": 0.2 if minute == 20 else 20}), time, "ann")
    if trouble == "hold" and minute in (30, 45):
        await reactor.tune({"commands.hold": float(during)}, "ann")
    if trouble == "retuned" and minute == 30:
        await reactor.tune({"R.do": 0.5}, "ann")


async def histories(folder, designs, together, scale):
    async with AsyncExitStack() as stack:
        opening = (reactor_on_journal(design, folder / str(n), START + 1) for n, design in enumerate(designs))
        reactors = [await stack.enter_async_context(one) for one in opening]
        random = np.random.default_rng(0)
        for minute in range(1, CYCLES + 1):
            for reactor, trouble in zip(reactors, TROUBLES, strict=True):
                await feed(reactor, trouble, minute, random, scale)
            for group in [reactors] if together else [[reactor] for reactor in reactors]:
                await asyncio.gather(*(reactor.advance() for reactor in group))
            for reactor in reactors:
                await reactor.batch.settled()
        return [await reactor.store.history(*EVER, CYCLES) for reactor in reactors]


@pytest.mark.parametrize(("uncertainty", "unit", "scale"), [("full", "mg/L", 1), ("declared", "%", 21)])
async def test_shared_cycles_equal_lone_ones(tmp_path, monkeypatch, uncertainty, unit, scale):
    shared, run_each = [], Engine.run_each
    monkeypatch.setattr(Engine, "run_each", lambda *given: shared.extend(found := run_each(*given)) or found)
    table = {"uncertainty": uncertainty, "signals": {"do": {"unit": unit}}}
    alike = designs(tmp_path, [table | {"parameters": {"kla": 5 + n}} for n in range(len(TROUBLES))])
    alone = await histories(tmp_path / "alone", alike, False, scale)
    assert not shared
    together = await histories(tmp_path / "together", alike, True, scale)
    assert sum(segment is not None for segment in shared) > 0.8 * CYCLES * len(TROUBLES)
    for trouble, one, other in zip(TROUBLES, alone, together, strict=True):
        assert len(one) == CYCLES
        for name, column in vars(one).items():
            np.testing.assert_array_equal(getattr(other, name), column, f"{name} with {trouble}")
    if uncertainty == "full":  # the troubles were noticed
        assert alone[TROUBLES.index("stuck probe")].health[-1] == Health.OUT_OF_SPECIFICATION
        assert alone[TROUBLES.index("results")].health[-1] == Health.OUT_OF_SPECIFICATION


@pytest.mark.parametrize(
    ("other", "is_alike"),
    [
        ({"parameters": {"kla": 9}, "tuning": {"x0": {"biomass": 1}}, "signals": {"do": {"column": "O2"}}}, True),
        ({"parameters": {"mu_max": 0.05}}, False),
        ({"cycle": "10 s"}, False),
        ({"frozen_after": "2 h"}, False),
        ({"signals": {"do": {"unit": "ug/L"}}}, False),
        ({"estimates": {"biomass": {"max_sd": 0.1}}}, False),
    ],
)
def test_only_reactors_that_compute_the_same_are_of_one_kind(tmp_path, other, is_alike):
    given = {"uncertainty": "declared", "parameters": {"kla": 7, "mu_max": 0.1}}
    one, two = designs(tmp_path, [given, merged(given, other)])
    assert (one.kind == two.kind) == is_alike
    assert two.tuning["parameters.kla"] == other.get("parameters", {}).get("kla", 7)


def test_a_setting_or_a_zero_gets_an_estimator_of_its_own(tmp_path):
    tanks = designs(tmp_path, [{"parameters": {"decay": decay}} for decay in (0.01, 0.02, 0)])
    assert tanks[0].estimator is tanks[1].estimator is not tanks[2].estimator
    designer, table = Designer(tmp_path), {"model": "raceway", "signals": {"irradiance": {}}}
    sizes = [
        designer._process(validate(ReactorSettings, table | {"parameters": {"cells": cells}})).states[0].size
        for cells in (2, 3, 2)
    ]
    assert sizes[0] == sizes[2] != sizes[1]


async def test_one_reactor_that_fails_leaves_the_others_their_cycle(tmp_path):
    async with AsyncExitStack() as stack:
        alike = enumerate(designs(tmp_path, [{"uncertainty": "declared"}] * 3))
        reactors = [
            await stack.enter_async_context(reactor_on_journal(d, tmp_path / str(n), START + 1)) for n, d in alike
        ]
        random = np.random.default_rng(0)
        for minute in range(1, 5):
            for reactor in reactors:
                await feed(reactor, "none", minute, random, 1)
            if minute == 4:
                del reactors[1].batch.checkpoint.belief.memory["substeps"]
            answers = await asyncio.gather(*(reactor.advance() for reactor in reactors), return_exceptions=True)
        assert [type(answer) for answer in answers] == [type(None), KeyError, type(None)]
        assert [reactor.cycle_count for reactor in reactors] == [4, 3, 4]


def test_a_service_compiles_only_aside_and_in_a_thread_of_its_own(monkeypatch):
    threads, compiled_like = [], promotion._compiled_like
    monkeypatch.setenv(promotion.SWITCH, "")  # so that it is restored
    monkeypatch.delenv(promotion.SWITCH)
    monkeypatch.setattr(promotion, "_SECONDS_TO_BEGIN", 0)
    monkeypatch.setattr(promotion, "_SECONDS_PER_INSTRUCTION", 0)
    monkeypatch.setattr(
        promotion, "_compiled_like", lambda *given: threads.append(threading.current_thread()) or compiled_like(*given)
    )
    promotion.keep_interpreting()
    x = casadi.SX.sym("x")
    doubled = Buffered(dense_function("doubled", [x], [2 * x]))
    assert doubled(1)[0] == 2
    assert not threads
    with promotion.compiling_aside():
        assert doubled(2)[0] == 4
    for thread in threading.enumerate():
        if thread.name == "compiler":
            thread.join()
    assert [thread.name for thread in threads] == ["compiler"]
    assert doubled(3)[0] == 6


async def test_reactors_store_their_checkpoints_in_different_cycles(tmp_path):
    designer = Designer(tmp_path)
    settings = validate(ReactorSettings, TANK | {"uncertainty": "declared", "clock": "wall"})
    with Journal(tmp_path) as journal:
        reactors = Reactors(journal)
        await reactors.open([designer.design(name, settings) for name in "ABC"], 0)
        assert [reactor.batch.room for reactor in reactors.values()] == [120, 119, 118]
        await reactors.close_all()
