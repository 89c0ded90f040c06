"""The stand-in plant's side of write-back: it obeys an output tag for as long as the heartbeat lives."""

import time
from collections.abc import Awaitable, Callable, Iterator, Mapping

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import LoopPlan
from opcua_softsensor.configuration.loop_wiring import wire_loops
from opcua_softsensor.opcua.plant_actuators import WritableTag
from opcua_softsensor.opcua.plant_server import PlantServer
from opcua_softsensor.simulation.plant import Instant, SimulatedPlant

_WATCHDOG = 5.0  # seconds without a heartbeat after which the plant takes over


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
