"""Which plant each loop writes to, checked across the whole file."""

from collections.abc import Iterable
from dataclasses import dataclass

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import LoopPlan, plan_loops
from opcua_softsensor.errors import SettingError


@dataclass(frozen=True)
class Wiring:
    design: Design
    plan: LoopPlan
    plant: str | None  # None for a loop that writes to no plant


def wire_loops(configuration: Configuration, designs: Iterable[Design]) -> list[Wiring]:
    wirings = []
    writers: dict[tuple[str | None, str], str] = {}
    for design in designs:
        with configuration.blaming(f"reactors.{design.name}"):
            plans = plan_loops(design)
        for plan in plans:
            key, settings = f"reactors.{design.name}.loops.{plan.name}", plan.settings
            with configuration.blaming(key):
                writes = settings.output_tag or settings.heartbeat_tag
                plant = configuration.plant_named(settings.plant) if writes else None
                # Loops may share a heartbeat, but nothing else.
                for name, tag, writer in (
                    ("output_tag", settings.output_tag, key),
                    ("heartbeat_tag", plan.heartbeat_tag, "a heartbeat"),
                ):
                    if tag is not None and writers.setdefault((plant, tag), writer) != writer:
                        raise SettingError(name, f"is written by {writers[plant, tag]} already. Give another tag.")
            wirings.append(Wiring(design, plan, plant))
    return wirings
