"""The control loops as a part of the service."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from contextlib import asynccontextmanager
from typing import Any

from opcua_softsensor.configuration.loop_plan import Wiring, wire_loops
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.opcua.client.plant_tag import PlantTag
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.opcua.server.tags.loops import loop_tags
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.parts import Service
from opcua_softsensor.service.write_back import WriteBack, beat

_LAST_PUBLISH = 1.2  # seconds; most clients ask for a publishing interval of 1 s or less


@asynccontextmanager
async def attached(service: Service) -> AsyncIterator[None]:
    wirings = wire_loops(service.configuration, [reactor.design for reactor in service.reactors.values()])
    loops = {_add(service, wiring): wiring for wiring in wirings}
    outputs = {
        loop: WriteBack(loop, PlantTag(service.plants[wiring.plant], tag))
        for loop, wiring in loops.items()
        if wiring.plant is not None and (tag := wiring.plan.settings.output_tag) is not None
    }
    work = [
        *(task for loop in loops for task in (loop.run(), loop.announce())),
        *(task for output in outputs.values() for task in (output.send(), output.read_back())),
        *_heartbeats(service, loops, outputs),
    ]
    try:
        async with background(*work):
            yield
    finally:
        for loop in loops:
            await loop.stop()
        await asyncio.gather(*(output.finish() for output in outputs.values()))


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
    return lambda: next((words.format(plant.name) for plant in plants if plant.client is None), "")


def _heartbeats(
    service: Service, loops: dict[LiveLoop, Wiring], outputs: dict[LiveLoop, WriteBack]
) -> Iterator[Coroutine[Any, Any, None]]:
    sharing: dict[tuple[str, str], list[LiveLoop]] = {}
    for loop, wiring in loops.items():
        if wiring.plant is not None and wiring.plan.heartbeat_tag is not None:
            sharing.setdefault((wiring.plant, wiring.plan.heartbeat_tag), []).append(loop)
    for (plant, tag), own in sharing.items():
        yield beat(PlantTag(service.plants[plant], tag), own, [outputs[loop] for loop in own if loop in outputs])
