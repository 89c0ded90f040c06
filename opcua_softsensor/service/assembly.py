"""Starting and stopping each plant's client and each reactor's parts, at the start or at a reload."""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import wire_loops
from opcua_softsensor.configuration.write_back_plan import plan_write_backs
from opcua_softsensor.live.alarms import alarms_of
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.client.connection import check_security
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.server.address_space import node_id
from opcua_softsensor.opcua.server.conditions import Conditions
from opcua_softsensor.opcua.server.history import HistoryReader
from opcua_softsensor.opcua.server.tags import reactor_tags
from opcua_softsensor.opcua.server.tags.estimates import Renewal
from opcua_softsensor.opcua.server.tags.reloading import ReloadCommand
from opcua_softsensor.service import loops
from opcua_softsensor.service.advising import advising
from opcua_softsensor.service.back_fill import BackFill
from opcua_softsensor.service.commands import HeldCommands
from opcua_softsensor.service.crew import Crew
from opcua_softsensor.service.feed import Feed
from opcua_softsensor.service.lifetime import background, collect_less_often
from opcua_softsensor.service.pacing import Turnstile, beat, pace
from opcua_softsensor.service.parts import Service
from opcua_softsensor.service.watching import watching
from opcua_softsensor.service.write_back import WriteBack


def check_startable(configuration: Configuration) -> None:
    """Blocks. Everything that the file could make a start or a reload fail on."""
    designs = configuration.designs()
    for name, plant in configuration.settings.plants.items():
        with configuration.blaming(f"plants.{name}"):
            check_security(plant, configuration.data_dir)
    check_wiring(configuration, designs)


def check_wiring(configuration: Configuration, designs: Sequence[Design]) -> None:
    """That each tag has a plant, and that none is used in two ways."""
    wire_loops(configuration, designs)
    plan_write_backs(configuration, designs)
    for design in designs:
        configuration.plants_of(design)
        configuration.clock_of(design)


class Assembly:
    def __init__(self, service: Service) -> None:
        # A second copy of the service, which will find its ports in use, must not write to the first one's outputs.
        self.may_connect = asyncio.Event()
        self._service = service
        self._plants, self._reactors = Crew(), Crew()
        self._conditions = Conditions(service.space)
        self._held = HeldCommands(service.configuration.data_dir)
        self._heartbeats = loops.Heartbeats()
        self._turnstile = Turnstile()
        self._woken: dict[Reactor, asyncio.Event] = {}
        self._clocks: dict[Reactor, Feed] = {}

    @asynccontextmanager
    async def running(self, reload: ReloadCommand) -> AsyncIterator[None]:
        """The reactors stop first, so that they still have their plants when they write their safe outputs."""
        service, self._reload = self._service, reload
        await HistoryReader(service.space, service.reactors).install()
        async with self._plants.working(), self._heartbeats.working(), self._reactors.working():
            await self.start(service.configuration.settings.plants, service.reactors)
            async with background(beat(self._woken, self._clocks)):
                yield

    async def start(self, plants: Collection[str], reactors: Collection[str]) -> None:
        """Those of the service's configuration that have these names. The reactors must be open."""
        service = self._service
        collect_less_often(len(service.reactors))
        for name in plants:
            settings = service.configuration.settings.plants[name]
            if name not in service.plants:
                feed = service.feeds[name] = Feed(settings.clock_tag, lambda reactor: self._woken[reactor].set())
                service.plants[name] = PlantClient(name, settings, service.configuration.data_dir, feed.deliver)
            service.plants[name].settings, service.feeds[name].clock_tag = settings, settings.clock_tag
        try:
            for name in reactors:
                await self._reactors.start(name, self._reactor(service.reactors[name]))
        finally:
            for name, feed in service.feeds.items():
                service.plants[name].want(feed.sources, feed.inputs)
            for name in plants:
                await self._plants.start(name, background(self._connect(name), service.feeds[name].announce()))
            await service.space.settle()

    async def stop(self, plants: Collection[str], reactors: Collection[str]) -> None:
        await self._reactors.stop(*reactors)
        await self._plants.stop(*plants)
        for name in plants:
            await self._service.plants[name].disown()

    async def _connect(self, name: str) -> None:
        await self.may_connect.wait()
        await self._service.plants[name].run()

    async def _pace(self, reactor: Reactor, woken: asyncio.Event) -> None:
        await self.may_connect.wait()  # or the cycles of the first reactors would slow the start of the others
        await pace(reactor, woken, self._turnstile)

    @asynccontextmanager
    async def _reactor(self, reactor: Reactor) -> AsyncIterator[None]:
        service, name = self._service, reactor.name
        self._woken[reactor] = woken = asyncio.Event()
        async with AsyncExitStack() as stack:
            stack.callback(self._forget, reactor)
            branch = service.space.add(name, [*reactor_tags(reactor), *self._reload.tags(name)])
            branch.has_new_estimates = Renewal(reactor)
            reactor.listeners.append(branch.publish)
            alarms = list(alarms_of(reactor))
            for alarm in alarms:
                self._conditions.add(alarm)
                stack.push_async_callback(self._conditions.remove, alarm)
            self._held.restore(branch)  # before any wait: at a reload, a PLC's next scan would give its command again
            fills = await self._feed(reactor)
            work = self._pace(reactor, woken), *(fill.run() for fill in fills)
            await stack.enter_async_context(background(*work))
            await stack.enter_async_context(loops.attached(service, reactor, self._heartbeats))
            for alarm in alarms:
                reactor.listeners.append(alarm.update)
                await alarm.update()
            await stack.enter_async_context(advising(reactor))
            await stack.enter_async_context(watching(service.configuration, reactor))
            for plan in plan_write_backs(service.configuration, [reactor.design]):
                sources = {copy.path: service.space.variables[node_id(name, copy.path)].value for copy in plan.copies}
                await stack.enter_async_context(WriteBack(reactor, plan, service.plants[plan.plant], sources).running())
            yield

    async def _feed(self, reactor: Reactor) -> list[BackFill]:
        service, fills = self._service, []
        clock = service.configuration.clock_of(reactor.design)
        for name, feed in service.feeds.items():
            signals = service.configuration.signals_from(reactor.design, name)
            if signals:
                fills.append(BackFill(reactor, signals, service.plants[name], feed))
                feed.returns[reactor] = fills[-1].notice
            if name == clock:
                self._clocks[reactor] = feed
            if signals or name == clock:
                await feed.add(reactor, signals, name == clock, service.plants[name].told)
        return fills

    def _forget(self, reactor: Reactor) -> None:
        for feed in self._service.feeds.values():
            feed.remove(reactor)
        self._clocks.pop(reactor, None)
        del self._woken[reactor]
        reactor.listeners.clear()
        self._service.space.remove(reactor.name)
