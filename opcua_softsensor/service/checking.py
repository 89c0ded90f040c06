"""Checking a configuration, and listing its nodes, as the service would meet it but without starting anything."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from opcua_softsensor import units
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import wire_loops
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.configuration.write_back_plan import plan_write_backs
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.live.alarms import alarms_of
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.store import Store
from opcua_softsensor.modelling.quantities import Input
from opcua_softsensor.opcua.client.node_ids import resolve
from opcua_softsensor.opcua.client.plant_tag import Target
from opcua_softsensor.opcua.client.survey import Survey, survey
from opcua_softsensor.opcua.client.updates import Source, Update
from opcua_softsensor.opcua.server.address_space import AddressSpace
from opcua_softsensor.opcua.server.conditions import Conditions
from opcua_softsensor.opcua.server.export import offline_space
from opcua_softsensor.opcua.server.tags import reactor_tags
from opcua_softsensor.opcua.server.tags.loops import loop_tags
from opcua_softsensor.opcua.server.tags.reloading import ReloadCommand
from opcua_softsensor.service.assembly import check_wiring
from opcua_softsensor.service.watching import try_files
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


_Written = tuple[Checked, str, Target]


def check_file(configuration: Configuration, designs: Sequence[Design]) -> None:
    check_wiring(configuration, designs)
    for design in designs:
        if design.settings.simulation:
            with configuration.blaming(f"reactors.{design.name}"):
                scenario_of(design)


@dataclass(frozen=True)
class Findings:
    rows: list[Checked]
    notes: list[str]  # what works, but may do harm


async def check_signals(configuration: Configuration, designs: Sequence[Design], connect: bool) -> Findings:
    """With a backup, the rows are of the first server that runs, and a note tells of the other."""
    written, notes = _written_tags(configuration, designs), list(_warnings(configuration, designs))
    found = await _survey_plants(configuration, designs, written, notes) if connect else {}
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
                own = found[plants[signal.name]]
                rows.append(_judged(design, signal, _update(own, Source.of(signal)), own.units.get(Source.of(signal))))
            else:
                rows.append(Checked(*row, str(Source.of(signal)), None, signal.unit, "not read"))
        if connect and (plant := configuration.clock_of(design)) is not None:
            tag = configuration.settings.plants[plant].clock_tag
            update = _update(found[plant], Source(tag))
            rows.append(Checked(design.name, "(clock)", tag, None, "", _quality(update), bool(update.quality)))
    for name, own in found.items():
        if (alive := configuration.settings.plants[name].alive_tag) or own.trouble:
            rows.append(Checked("", f"({name} alive)", alive or "", None, "", own.trouble or "good", bool(own.trouble)))
    rows += [_judged_output(row, *found[plant].targets[row.source]) if connect else row for row, plant, _ in written]
    for design in (design for design in designs if design.settings.samples):
        for path, found_there, remarks in try_files(configuration, design):
            rows.append(_judged_file(design, path, found_there))
            notes += [remark.removesuffix(".") for remark in remarks]
    return Findings(rows, notes)


def _warnings(configuration: Configuration, designs: Sequence[Design]) -> Iterator[str]:
    plants = configuration.settings.plants
    for wiring in wire_loops(configuration, designs):
        sources, signal = configuration.plants_of(wiring.design), wiring.plan.signal
        watched = [sources.get(signal.name)] if signal else sources.values() if wiring.plan.quantity else []
        for plant in dict.fromkeys(filter(None, [*watched, wiring.plant])):
            if plants[plant].alive_tag is None:
                yield (
                    f"the loop {wiring.plan.name} of {wiring.design.name} depends on {plant}, which has no alive_tag. "
                    "If that PLC stops and goes on serving its last values, the loop will act on them"
                )
    for plan in plan_write_backs(configuration, designs):
        if plan.heartbeat is None:
            yield (
                f"the write_back of {plan.design.name} has no heartbeat. "
                "If the service or the link fails, the plant cannot tell that the numbers are old"
            ) + (plan.health is None) * (
                ". With no health tag either, an integer tag is written only if the plant keeps a Bad status for it"
            )


def _written_tags(configuration: Configuration, designs: Sequence[Design]) -> list[_Written]:
    """The tags that loops and write-back write to, each with its plant."""
    written = []

    def add(design: Design, use: str, tag: str | None, plant: str | None, is_number: bool) -> None:
        if tag is not None and plant is not None:
            row = Checked(design.name, f"({use})", tag, verdict="not read")
            written.append((row, plant, Target.NUMBER if is_number else Target.SWITCH))

    for wiring in wire_loops(configuration, designs):
        loop = wiring.plan
        is_analogue = not loop.pulsed and loop.settings.controller == "pid"
        add(wiring.design, f"{loop.name} output", loop.settings.output_tag, wiring.plant, is_analogue)
        add(wiring.design, f"{loop.name} heartbeat", loop.heartbeat_tag, wiring.plant, False)
    for plan in plan_write_backs(configuration, designs):
        for key, tag in plan.tags.items():
            add(plan.design, f"write_back.{key}", tag, plan.plant, key not in ("heartbeat", "health"))
    return written


async def _survey_plants(
    configuration: Configuration, designs: Sequence[Design], written: list[_Written], notes: list[str]
) -> dict[str, Survey]:
    found = {}
    for name, settings in configuration.settings.plants.items():
        signals = [signal for design in designs for signal in configuration.signals_from(design, name)]
        clock = [Source(settings.clock_tag)] * any(configuration.clock_of(design) == name for design in designs)
        sources = [*map(Source.of, signals), *clock]
        inputs = [Source.of(signal) for signal in signals if isinstance(signal.quantity, Input)]
        targets = {row.source: target for row, plant, target in written if plant == name}
        if not sources and not targets:
            continue
        surveys, errors = dict[str, Survey](), list[ServiceError]()
        for endpoint in settings.endpoints:
            try:
                with configuration.blaming(f"plants.{name}"):
                    own = await survey(name, settings, configuration.data_dir, endpoint, (sources, inputs), targets)
                surveys[endpoint] = own
            except ServiceError as error:
                errors.append(error)
        if not surveys:
            raise errors[0]
        found[name] = used = min(surveys.values(), key=lambda one: bool(one.trouble))
        notes += [*map(str, errors), *used.remarks]
        for endpoint, other in surveys.items():
            lost = [source for source in sources if _update(other, source).quality > _update(used, source).quality]
            if other is not used and (other.trouble or lost):
                notes.append(f"at {endpoint}, {other.trouble or _update(other, lost[0]).cause}")
        if settings.back_fill and (without := [one.name for one in signals if Source.of(one) not in used.historized]):
            names = ", ".join(dict.fromkeys(without))
            notes.append(f"{name} states no history for {names}, so a gap there may not be filled afterwards")
    return found


def _update(found: Survey, source: Source) -> Update:
    update = found.updates.get(source) or Update(source, math.nan, Quality.LOST, "the plant sends no value for it")
    if resolve(source.tag, found.namespaces) is None:
        return replace(update, cause=f"no such namespace; the plant has {', '.join(found.namespaces[1:])}")
    return update


def _judged(design: Design, signal: Signal, update: Update, stated: str | None) -> Checked:
    value, verdict, faulty = signal.from_raw(update.value), _quality(update), update.quality == Quality.LOST
    if not faulty and not signal.plausible(value):
        verdict, faulty = "impossible: check the tag, unit and scale", True
    elif stated and not signal.is_scaled and _differ(stated, signal.unit):
        verdict, faulty = f"{verdict}, but the plant gives its unit as {stated}", True
    return Checked(
        design.name, signal.name, str(update.source), None if math.isnan(value) else value, signal.unit, verdict, faulty
    )


def _judged_output(row: Checked, value: float, fault: str) -> Checked:
    """Nothing is written to try it. It may have no value until its first write."""
    verdict = f"cannot be written ({fault})" if fault else "good"
    return replace(row, value=None if math.isnan(value) else value, verdict=verdict, faulty=bool(fault))


def _judged_file(design: Design, path: Path, found: int | Exception) -> Checked:
    """A file that is still to be written is no fault, unless its folder is missing too."""
    row = Checked(design.name, "(samples)", str(path))
    if isinstance(found, int):
        return replace(row, value=found, unit="recent entries", verdict="good")
    if isinstance(found, FileNotFoundError):
        is_astray = not path.parent.is_dir()
        return replace(row, verdict="no such folder" if is_astray else "not there yet", faulty=is_astray)
    cause = getattr(found, "strerror", None) or str(found).removeprefix(f"{path}: ")
    return replace(row, verdict=f"cannot be read ({cause.removesuffix('.')})", faulty=True)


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
        space.add(reactor.name, [*reactor_tags(reactor), *ReloadCommand(cast(Any, None)).tags(reactor.name)])
        for wiring in wirings:
            if wiring.design is design:
                space.add(reactor.name, loop_tags(LiveLoop(reactor, wiring.plan)))
        for alarm in alarms_of(reactor):
            conditions.add(alarm)
    return space
