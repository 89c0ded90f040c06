"""Checking a configuration, and listing its nodes, as the service would meet it but without starting anything."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from opcua_softsensor import units
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import wire_loops
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import InputError
from opcua_softsensor.live.alarms import alarms_of
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.store import Store
from opcua_softsensor.opcua.client.subscriber import Update
from opcua_softsensor.opcua.client.survey import read_tags
from opcua_softsensor.opcua.server.address_space import AddressSpace
from opcua_softsensor.opcua.server.conditions import Conditions
from opcua_softsensor.opcua.server.export import offline_space
from opcua_softsensor.opcua.server.tags import reactor_tags
from opcua_softsensor.opcua.server.tags.loops import loop_tags
from opcua_softsensor.simulation.scenario import scenario_of


@dataclass(frozen=True)
class Checked:
    reactor: str
    signal: str
    source: str
    value: float | None = None
    unit: str = ""
    verdict: str = ""
    faulty: bool = False


def check_file(configuration: Configuration, designs: Sequence[Design]) -> None:
    wire_loops(configuration, designs)
    for design in designs:
        configuration.plants_of(design)
        configuration.clock_of(design)
        if design.settings.simulation:
            with configuration.blaming(f"reactors.{design.name}"):
                scenario_of(design)


async def check_signals(configuration: Configuration, designs: Sequence[Design], connect: bool) -> list[Checked]:
    written = _written_tags(configuration, designs)
    found = await _read_plants(configuration, designs, written) if connect else {}
    rows = []
    for design in designs:
        plants = configuration.plants_of(design)
        for signal in (signal for signal in design.signals if signal.takes_part):
            row = (design.name, signal.name)
            if signal.settings.tag is None:
                source = {
                    "written": "written by clients",
                    "constant": "constant" if signal.listed else "model's default",
                }
                rows.append(Checked(*row, source[signal.source], signal.constant, signal.unit))
            elif connect:
                rows.append(_judged(design, signal, *found[plants[signal.name]][signal.settings.tag]))
            else:
                rows.append(Checked(*row, signal.settings.tag, None, signal.unit, "not read"))
        if connect and (plant := configuration.clock_of(design)) is not None:
            update, _ = found[plant][configuration.settings.plants[plant].clock_tag]
            rows.append(Checked(design.name, "(clock)", update.tag, None, "", _quality(update), bool(update.quality)))
    return rows + [_judged_output(own, found[name][own.source][0]) if connect else own for own, name in written]


def _written_tags(configuration: Configuration, designs: Sequence[Design]) -> list[tuple[Checked, str]]:
    """The tags that loops write to, each with its plant."""
    return [
        (Checked(wiring.design.name, f"({wiring.plan.name} {use})", tag, verdict="not read"), wiring.plant)
        for wiring in wire_loops(configuration, designs)
        for use, tag in (("output", wiring.plan.settings.output_tag), ("heartbeat", wiring.plan.heartbeat_tag))
        if tag is not None and wiring.plant is not None
    ]


async def _read_plants(
    configuration: Configuration, designs: Sequence[Design], written: list[tuple[Checked, str]]
) -> dict[str, dict[str, tuple[Update, str | None]]]:
    plants, wanted = configuration.settings.plants, dict[str, list[str]]()
    for design in designs:
        for name, plant in configuration.plants_of(design).items():
            wanted.setdefault(plant, []).append(design.settings.signals[name].tag or "")
        if (clock := configuration.clock_of(design)) is not None:
            wanted.setdefault(clock, []).append(plants[clock].clock_tag)
    for row, plant in written:
        wanted.setdefault(plant, []).append(row.source)
    found = {}
    for plant, tags in wanted.items():
        with configuration.blaming(f"plants.{plant}"):
            found[plant] = await read_tags(plants[plant], configuration.data_dir, tags)
    return found


def _judged(design: Design, signal: Signal, update: Update, stated: str | None) -> Checked:
    value, verdict, faulty = signal.from_raw(update.value), _quality(update), update.quality == Quality.LOST
    if not faulty and not signal.plausible(value):
        verdict, faulty = "impossible: check the tag, unit and scale", True
    elif stated and not signal.is_scaled and _differ(stated, signal.unit):
        verdict, faulty = f"{verdict}, but the plant gives its unit as {stated}", True
    return Checked(
        design.name, signal.name, update.tag, None if math.isnan(value) else value, signal.unit, verdict, faulty
    )


def _judged_output(row: Checked, update: Update) -> Checked:
    """Nothing is written to try it. It need only be there, as it may have no value until its first write."""
    value = None if math.isnan(update.value) else update.value
    return replace(row, value=value, verdict=_quality(update), faulty=update.missing)


def _quality(update: Update) -> str:
    return update.quality.name.lower() + (f" ({update.cause})" if update.cause else "")


def _differ(stated: str, configured: str) -> bool:
    try:
        return not units.convertible(stated, configured) or units.conversion(stated, configured) != units.Conversion()
    except InputError:  # a spelling that we do not know proves nothing
        return False


async def catalogue(configuration: Configuration, designs: Sequence[Design]) -> AddressSpace:
    wirings = wire_loops(configuration, designs)
    space = await offline_space(configuration.settings.server.publish_float)
    conditions = Conditions(space)
    for design in designs:
        reactor = Reactor(design, cast(Store, None))  # one that is never started asks nothing of its store
        space.add(reactor.name, reactor_tags(reactor))
        for wiring in wirings:
            if wiring.design is design:
                space.add(reactor.name, loop_tags(LiveLoop(reactor, wiring.plan)))
        for alarm in alarms_of(reactor):
            conditions.add(alarm)
    return space
