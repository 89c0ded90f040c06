"""Clocks that step, stop or are lost."""

import asyncio

import numpy as np
import pytest

from opcua_softsensor import times
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.engine.health import Health
from opcua_softsensor.opcua.client.updates import Source, Update
from opcua_softsensor.service import pacing
from opcua_softsensor.service.feed import Feed
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND
from tests.support.journal import EVER, START, reactor_on_journal, tank
from validation.rigs.processes import until

TAGS = [f'reactors.R.signals.{name}.tag="ns=2;s={name}"' for name in ("do", "irradiance")]


class SystemClock:
    def __init__(self, monkeypatch):
        self.now = START + 1
        monkeypatch.setattr(times, "now", lambda: self.now)
        monkeypatch.setattr(pacing, "_LONGEST_SLEEP", 0.01)


@pytest.fixture
async def paced(tmp_path, monkeypatch):
    """A reactor on the wall clock after three cycles of 10 s, with tags that stand still."""
    clock, design = (
        SystemClock(monkeypatch),
        tank(tmp_path, *TAGS, "reactors.R.clock=wall", "reactors.R.cycle=10").design(),
    )
    async with (
        reactor_on_journal(design, tmp_path, clock.now) as reactor,
        background(pacing.pace(reactor, asyncio.Event(), pacing.Turnstile()), pacing.beat([reactor], {})),
    ):
        for name, value in (("do", 7), ("irradiance", 300)):
            reactor.intake.add(name, Reading(clock.now, value))
        for count in range(1, 4):
            clock.now += 10 * SECOND
            await until(lambda count=count: reactor.cycle_count == count)
        yield reactor, clock


async def test_a_step_forward_is_a_gap_in_which_no_reading_is_invented(paced):
    reactor, clock = paced
    clock.now += HOUR
    await until(lambda: reactor.snapshot.time == clock.now - 1)
    gap = await reactor.store.history(START + 31 * SECOND, EVER[1], 1000)
    assert len(gap) == 360
    assert np.isnan(gap.innovations).all()
    assert (gap.quality == Quality.DOUBTFUL).all()
    assert "step of the system clock" in reactor.status.message
    clock.now += 10 * SECOND
    await until(lambda: reactor.status.health == Health.NORMAL)


@pytest.mark.parametrize("reset", [False, True])
async def test_after_a_step_back_estimation_waits_for_the_clock_or_for_a_reset(paced, reset):
    reactor, clock = paced
    clock.now -= DAY
    await until(lambda: "set back" in reactor.status.message)
    assert (reactor.status.quality, reactor.cycle_count) == (Quality.DOUBTFUL, 3)
    for value in range(1000):
        reactor.intake.add("do", Reading(clock.now + value, 7))
    assert len(reactor.intake._pending["do"]) <= 2
    if reset:
        await reactor.reset("bob")
    clock.now += 10 * SECOND + (0 if reset else DAY)
    await until(lambda: reactor.cycle_count == 4)
    assert (reactor.batch.start == START + 1) != reset
    clock.now += 10 * SECOND
    await until(lambda: reactor.status.health == Health.NORMAL)


async def test_a_listener_that_fails_stops_nothing(paced):
    reactor, clock = paced

    async def broken():
        raise RuntimeError("no such node")

    reactor.listeners.append(broken)
    await until(lambda: "publishing failed: no such node" in reactor.status.message)
    reactor.listeners.clear()
    clock.now += 10 * SECOND
    await until(lambda: reactor.status.health == Health.NORMAL)


@pytest.fixture
async def fed(tmp_path):
    async with reactor_on_journal(tank(tmp_path, *TAGS).design(), tmp_path) as reactor:
        routes = {Source(signal.name): [(reactor, signal)] for signal in reactor.design.signals}
        feed = Feed("clock", lambda _: None, routes, [reactor])

        async def publish(*moments):
            values = [{"do": 7, "irradiance": 300, "clock": moment / SECOND} for moment in moments]
            pairs = zip(moments, values, strict=True)
            await feed.deliver(
                [Update(Source(tag), row[tag], Quality.GOOD, "", moment) for moment, row in pairs for tag in row]
            )

        await publish(*range(START, START + 11 * MINUTE, MINUTE))
        yield reactor, feed, publish


async def test_a_lost_plant_leaves_a_gap_but_what_came_before_it_is_used(fed):
    reactor, feed, publish = fed
    await feed.deliver([Update(Source(tag), np.nan, Quality.LOST, "gone") for tag in ("clock", "do", "irradiance")])
    await publish(START + HOUR)
    await reactor.advance()
    history = await reactor.store.history(*EVER, 100)
    assert history.quality.tolist() == [0] * 11 + [1] * 49 + [0]
    assert "gap of 50 min" in reactor.status.message


@pytest.mark.parametrize(
    ("moments", "start"),
    [
        ([START + 10 * MINUTE - 5 * SECOND], START),
        ([START - DAY], START - DAY),
        ([START + 11 * MINUTE, START - DAY], START - DAY),
        ([START + 365 * DAY], START + 365 * DAY),
    ],
)
async def test_a_leap_of_the_plants_clock_starts_a_batch_but_a_small_correction_does_not(fed, moments, start):
    reactor, _, publish = fed
    await reactor.advance()
    await publish(*moments)
    await reactor.advance()
    await publish(moments[-1] + 2 * MINUTE)
    await reactor.advance()
    assert (reactor.batch.start - start) // MINUTE in (0, 2)
    assert reactor.snapshot.time == (moments[-1] + 2 * MINUTE) // MINUTE * MINUTE
    assert reactor.status.health == Health.NORMAL


async def test_estimates_may_trail_a_fast_plant_but_not_for_long(fed):
    reactor, _, publish = fed
    chase = pacing.Chase(reactor)
    for second in range(0, 200, 50):
        await reactor.advance()
        await publish(START + HOUR + second * MINUTE)
        assert not chase.trouble(second)
    assert not chase.trouble(159)
    assert "behind the plant's clock" in chase.trouble(161)
    await reactor.advance()
    assert not chase.trouble(162)
    assert not chase.trouble(1000)


async def test_a_plant_whose_clock_starts_at_zero_is_not_ahead_at_once(tmp_path):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, 0) as reactor:
        assert not pacing.Chase(reactor).trouble(1e6)


async def test_waiting_for_a_plant_whose_clock_starts_at_zero_costs_no_cycle(tmp_path):
    async with reactor_on_journal(tank(tmp_path, *TAGS).design(), tmp_path) as reactor:
        feed = Feed(
            "clock", lambda _: None, {Source(s.name): [(reactor, s)] for s in reactor.design.signals}, [reactor]
        )
        first = {"do": 7, "irradiance": 300, "clock": 0}
        await feed.deliver([Update(Source(tag), np.nan, Quality.LOST, "nothing listens there") for tag in first])
        await feed.deliver([Update(Source(tag), value, Quality.GOOD, "", 0) for tag, value in first.items()])
        await reactor.advance()
        assert (reactor.snapshot.time, reactor.status.health) == (0, Health.NORMAL)


async def test_readings_do_not_wait_for_subscribers_to_be_told_of_earlier_ones(fed):
    reactor, feed, publish = fed
    told, free = [], asyncio.Event()

    async def slow():
        told.append(reactor.reading("do").time)
        await free.wait()

    reactor.listeners.append(slow)
    reactor.shows_readings = True  # as once a client has subscribed to one
    async with background(feed.announce()), asyncio.timeout(60):
        await until(lambda: told)
        for minutes in (11, 12):
            await publish(START + minutes * MINUTE)
        free.set()
        await until(lambda: told[1:])
    assert told == [START + 10 * MINUTE, START + 12 * MINUTE]
