"""The control loops as a part of the service."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

from opcua_softsensor.configuration.loop_plan import Wiring, wire_loops
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.client.plant_tag import PlantTag
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.server.tags.loops import loop_tags
from opcua_softsensor.service.crew import Crew
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.loop_output import LoopOutput, beat
from opcua_softsensor.service.parts import Service

_LAST_PUBLISH = 1.2  # seconds; most clients ask for a publishing interval of 1 s or less


class Heartbeats(Crew):
    """Loops of several reactors may share one, and it goes on while some of them are reloaded."""

    def __init__(self) -> None:
        super().__init__()
        self._sharing: dict[tuple[str, str], dict[LiveLoop, LoopOutput | None]] = {}

    async def join(self, plant: PlantClient, tag: str, loop: LiveLoop, output: LoopOutput | None) -> None:
        loops = self._sharing.setdefault((plant.name, tag), {})
        loops[loop] = output
        if (plant.name, tag) not in self:
            await self.start((plant.name, tag), background(beat(PlantTag(plant, tag), loops)))

    async def leave(self, loop: LiveLoop) -> None:
        for key, loops in list(self._sharing.items()):
            if loop in loops:
                del loops[loop]
                if not loops:
                    await self.stop(key)


@asynccontextmanager
async def attached(service: Service, reactor: Reactor, heartbeats: Heartbeats) -> AsyncIterator[None]:
    loops = {_add(service, wiring): wiring for wiring in wire_loops(service.configuration, [reactor.design])}
    outputs = {
        loop: LoopOutput(loop, PlantTag(service.plants[wiring.plant], tag))
        for loop, wiring in loops.items()
        if wiring.plant is not None and (tag := wiring.plan.settings.output_tag) is not None
    }
    work = [
        *(task for loop in loops for task in (loop.run(), loop.announce())),
        *(task for output in outputs.values() for task in (output.send(), output.read_back())),
    ]
    try:
        async with background(*work):
            for loop, wiring in loops.items():
                if wiring.plant is not None and (beating := wiring.plan.heartbeat_tag) is not None:
                    await heartbeats.join(service.plants[wiring.plant], beating, loop, outputs.get(loop))
            yield
    finally:
        for loop in loops:
            await loop.stop()
        await asyncio.gather(*(output.finish() for output in outputs.values()))
        for loop in loops:
            await heartbeats.leave(loop)
        service.loops.pop(reactor.name, None)


async def halt(service: Service) -> None:
    """Call it while the server still listens, so that a client that follows `Pwm` gets the safe output too."""
    loops = [loop for own in service.loops.values() for loop in own]
    before = [loop.control.output for loop in loops]
    for loop in loops:
        await loop.stop()
    if any(
        output.demand != loop.plan.design.safe_output or output.pulse
        for loop, output in zip(loops, before, strict=True)
    ):
        await asyncio.sleep(_LAST_PUBLISH)


def _add(service: Service, wiring: Wiring) -> LiveLoop:
    reactor = service.reactors[wiring.design.name]
    loop = LiveLoop(reactor, wiring.plan)
    service.loops.setdefault(reactor.name, []).append(loop)
    tags = list(loop_tags(loop))
    variables = service.space.add(reactor.name, tags).variables[-len(tags) :]

    async def publish() -> None:
        for variable in variables:
            if variable.subscribers:
                await variable.publish()

    loop.listeners.append(publish)
    if wiring.plant is not None and wiring.plan.settings.output_tag is not None:
        loop.interlock = _lost([service.plants[wiring.plant]], "the plant {} is lost")
    if wiring.plan.signal is None:
        sources = dict.fromkeys(service.configuration.plants_of(wiring.design).values())
        loop.blindness = _lost([service.plants[name] for name in sources], "has lost the plant {}")
    return loop


def _lost(plants: Iterable[PlantClient], words: str) -> Callable[[], str]:
    """A plant that has stopped is as lost as one that does not answer."""
    return lambda: next((words.format(plant.name) for plant in plants if plant.trouble), "")
