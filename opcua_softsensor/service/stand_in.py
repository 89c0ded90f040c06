"""The stand-in plant as a running OPC UA server. It obeys an output tag for as long as the heartbeat lives."""

import asyncio
import heapq
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import groupby, repeat

from opcua_softsensor import times
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import LoopPlan, wire_loops
from opcua_softsensor.configuration.write_back_plan import plan_write_backs
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.client.updates import Source
from opcua_softsensor.opcua.habits import Habits
from opcua_softsensor.opcua.server.endpoint import listening
from opcua_softsensor.opcua.stand_in import PlantServer, WritableTag
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.simulation.plant import Instant, SimulatedPlant

_WATCHDOG = 5.0  # seconds without a heartbeat after which the plant takes over

_log = logging.getLogger(__name__)

_CLOCK_INTERVAL = 0.25  # seconds
_LONGEST_CATCH_UP = 0.5  # seconds; a slow machine plays slower, and does not flood its subscribers afterwards

_WELL_BEHAVED = Habits()

Watcher = Callable[[Design, Instant], Awaitable[None]]


class Run(Iterator[Instant]):
    """A simulated plant's instants, with the plant itself, so that its inputs can be driven."""

    def __init__(self, plant: SimulatedPlant, start: int) -> None:
        self.plant = plant
        self._instants = plant.run(start)

    def __next__(self) -> Instant:
        return next(self._instants)


async def add_actuators(
    configuration: Configuration,
    runs: Mapping[Design, Iterator[Instant]],
    server_of: Callable[[str], Awaitable[PlantServer]],
) -> set[tuple[PlantServer, str]]:
    """Returns the tags that are obeyed. A playback has the tags too, but nothing can change its course."""
    obeyed = set()
    heartbeats: dict[tuple[str, str], WritableTag] = {}
    for wiring in wire_loops(configuration, runs):
        if wiring.plant is None:
            continue
        plan, run, server, heartbeat = wiring.plan, runs[wiring.design], await server_of(wiring.plant), None
        if plan.heartbeat_tag is not None:
            if (key := (wiring.plant, plan.heartbeat_tag)) not in heartbeats:
                heartbeats[key] = await WritableTag.add(server, plan.heartbeat_tag, bool)
            heartbeat = heartbeats[key]
        if plan.settings.output_tag is not None:
            output = await WritableTag.add(server, plan.settings.output_tag, bool if _is_switch(plan) else float)
            if plan.settings.drives and isinstance(run, Run):
                run.plant.drive(plan.settings.drives, _level(plan, output, heartbeat))
                obeyed.add((server, plan.settings.output_tag))
    return obeyed


def _is_switch(plan: LoopPlan) -> bool:
    return plan.pulsed and plan.output_full_scale == 1


def _level(plan: LoopPlan, output: WritableTag, heartbeat: WritableTag | None) -> Callable[[], float | None]:
    def level() -> float | None:
        share = min(max(output.mean() / plan.output_full_scale, 0.0), 1.0)
        abandoned = heartbeat is not None and time.monotonic() - heartbeat.changed > _WATCHDOG
        return None if abandoned else share * plan.drives_full_scale

    return level


def simulate(configuration: Configuration, designs: Sequence[Design], seed: int) -> dict[Design, Iterator[Instant]]:
    """On the plant's clock the run starts today, at the first scenario's hour; on the wall clock, now."""
    plants = []
    for index, design in enumerate(designs):
        with configuration.blaming(f"reactors.{design.name}"):
            plants.append(SimulatedPlant(design, seed + index))
    start = times.now()
    if any(design.settings.clock == "plant" for design in designs):
        start += round(plants[0].scenario.settings.start_hour * times.HOUR) - start % times.DAY
    return {plant.design: Run(plant, start // plant.design.cycle * plant.design.cycle) for plant in plants}


class StandIn:
    """With `patient`, time stands at the first instant until someone subscribes, so that nothing is missed."""

    def __init__(
        self,
        configuration: Configuration,
        runs: Mapping[Design, Iterator[Instant]],
        speed: float,
        patient: bool,
        habits: Habits = _WELL_BEHAVED,
    ) -> None:
        self.servers: dict[str, PlantServer] = {}
        self.watchers: list[Watcher] = []
        self._configuration = configuration
        self._runs = runs
        self._speed = speed
        self._patient = patient
        self._habits = habits
        self._start: int | None = None  # the first instant
        self._during: set[str] = set()
        self._tags: dict[Design, dict[str, tuple[PlantServer, Source]]] = {}
        self._obeyed: set[tuple[PlantServer, str]] = set()  # a signal may read these, but only their loops write them

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        for design in self._runs:
            await self._add_tags(design)
        self._obeyed = await add_actuators(self._configuration, self._runs, self._server)
        for plan in plan_write_backs(self._configuration, list(self._runs)):
            for key, tag in plan.tags.items():
                await WritableTag.add(await self._server(plan.plant), tag, int if "." not in key else float)
        if not self.servers:
            raise InputError(
                f"{self._configuration.path} has no signal with a tag, so there is no plant to stand in for."
            )
        async with AsyncExitStack() as stack:
            for name, plant in self.servers.items():
                await stack.enter_async_context(listening(plant.server))
                _log.info("standing in for the plant %s at %s", name, plant.server.endpoint.geturl())
            await stack.enter_async_context(background(self._play()))
            yield

    async def _server(self, name: str) -> PlantServer:
        if name not in self.servers:
            with self._configuration.blaming(f"plants.{name}"):
                settings = self._configuration.settings.plants[name]
                self.servers[name] = await PlantServer.create(settings, self._configuration.data_dir, self._habits)
        return self.servers[name]

    async def _add_tags(self, design: Design) -> None:
        plants, self._tags[design] = self._configuration.plants_of(design), {}
        if (clock := self._configuration.clock_of(design)) is not None:
            await self._server(clock)
        for signal in design.signals:
            if signal.settings.tag is not None:
                server = await self._server(plants[signal.name])
                await server.add_source(Source.of(signal), None if signal.is_scaled else signal.unit)
                self._tags[design][signal.name] = server, Source.of(signal)

    async def _play(self) -> None:
        runs = (zip(repeat(design), run, strict=False) for design, run in self._runs.items())
        instants = heapq.merge(*runs, key=lambda pair: pair[1].time)
        shown, due = None, 0.0
        for moment, group in groupby(instants, key=lambda pair: pair[1].time):
            if shown is not None:
                due = max(due, time.monotonic() - _LONGEST_CATCH_UP) + (moment - shown) / times.SECOND / self._speed
                await self._tick_until(due, shown, moment)
            self._start = moment if self._start is None else self._start
            for design, instant in group:
                await self._show(design, instant)
            await self._set_clock(moment)
            if shown is None:
                await self._wait_for_subscriber()
                due = time.monotonic()
            shown = moment
        _log.info("the log has ended; its last values stay on the tags")

    async def _tick_until(self, due: float, shown: int, moment: int) -> None:
        while (left := due - time.monotonic()) > _CLOCK_INTERVAL:
            await self._set_clock(max(shown, moment - round(left * self._speed * times.SECOND) - 1))
            await asyncio.sleep(_CLOCK_INTERVAL)
        await asyncio.sleep(max(left, 0))

    async def _show(self, design: Design, instant: Instant) -> None:
        is_running = self._keep_habits(instant.time)
        for name, (server, source) in self._tags[design].items():
            if is_running and name in instant.readings and (server, source.tag) not in self._obeyed:
                await server.show(instant.time, source, instant.readings[name])
        for watcher in self.watchers:
            await watcher(design, instant)

    async def _set_clock(self, moment: int) -> None:
        for server in self.servers.values() if self._keep_habits(moment) else ():
            await server.scan(moment)

    def _keep_habits(self, moment: int) -> bool:
        """Whether the PLC's program runs at this time. The process behind it goes on either way."""
        elapsed, habits = moment - (moment if self._start is None else self._start), self._habits
        stretches = {"a STOP": habits.stop, "an outage": habits.outage}
        during = {name for name, stretch in stretches.items() if stretch and stretch[0] <= elapsed < stretch[1]}
        for name in sorted(during ^ self._during):
            _log.info("%s %s", name, "begins" if name in during else "is over")
            for server in self.servers.values():
                server.cut_off("an outage" in during)
        self._during = during
        return "a STOP" not in during

    async def _wait_for_subscriber(self) -> None:
        if self._patient:
            _log.info("the plant waits for a subscriber")
            while not any(server.has_subscriber for server in self.servers.values()):
                await asyncio.sleep(0.05)
            await asyncio.sleep(0.3)  # for its first publish
