"""A reactor's `write_back`, resolved against its estimates and against everything else that uses the plant's tags."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loop_plan import wire_loops
from opcua_softsensor.configuration.signals import check_node_id
from opcua_softsensor.configuration.write_back import ADVICE_PARTS, ESTIMATE_PARTS, WriteBackSettings
from opcua_softsensor.errors import InputError, SettingError, blame, unknown


@dataclass(frozen=True)
class Copy:
    """Our tag at `path`, times `scale`, goes into the plant's `tag`. `key` is its place in the table."""

    key: str
    path: str
    tag: str
    scale: float = 1.0

    @property
    def is_advice(self) -> bool:
        return self.key.rpartition(".")[2] in ADVICE_PARTS


@dataclass(frozen=True)
class WriteBackPlan:
    design: Design
    plant: str
    heartbeat: str | None
    health: str | None
    copies: tuple[Copy, ...]

    @property
    def tags(self) -> dict[str, str]:
        """By key."""
        tags = {"heartbeat": self.heartbeat, "health": self.health, **{copy.key: copy.tag for copy in self.copies}}
        return {key: tag for key, tag in tags.items() if tag is not None}


def plan_write_backs(configuration: Configuration, designs: Sequence[Design]) -> list[WriteBackPlan]:
    plans, users = [], _users(configuration, designs)
    for design in designs:
        if (settings := design.settings.write_back) is None:
            continue
        with configuration.blaming(place := f"reactors.{design.name}.write_back"):
            plant, copies = configuration.plant_named(settings.plant), tuple(_copies(settings, design))
            plans.append(WriteBackPlan(design, plant, settings.heartbeat, settings.health, copies))
            for key, tag in plans[-1].tags.items():
                with blame(key):
                    check_node_id(tag)
                    if (user := users.setdefault((plant, tag), f"{place}.{key}")) != f"{place}.{key}":
                        raise InputError(f"is the tag of {user} already. Give another.")
    return plans


def _copies(settings: WriteBackSettings, design: Design) -> Iterator[Copy]:
    names = [estimate.name for estimate in design.estimator.estimates]
    for name, tags in settings.estimates.items():
        if name not in names:
            raise SettingError(f"estimates.{name}", unknown("estimate", name, names))
        for part, (leaf, is_scaled) in ESTIMATE_PARTS.items():
            if (tag := getattr(tags, part)) is not None:
                yield Copy(f"estimates.{name}.{part}", f"Estimates.{name}.{leaf}", tag, tags.scale if is_scaled else 1)


def _users(configuration: Configuration, designs: Sequence[Design]) -> dict[tuple[str | None, str | None], str]:
    """The key that has each tag. An estimate written over a signal would be read back as its own measurement."""
    users: dict[tuple[str | None, str | None], str] = {
        (name, plant.alive_tag): f"plants.{name}.alive_tag" for name, plant in configuration.settings.plants.items()
    }
    for design in designs:
        for name, plant in configuration.plants_of(design).items():
            users[plant, design.settings.signals[name].tag] = f"reactors.{design.name}.signals.{name}"
    for wiring in wire_loops(configuration, designs):
        for tag in (wiring.plan.settings.output_tag, wiring.plan.heartbeat_tag):
            users[wiring.plant, tag] = f"reactors.{wiring.design.name}.loops.{wiring.plan.name}"
    return users
