"""What the page is handed: each reactor, with its tags as plain descriptions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from opcua_softsensor.runtime.cycles import Quality
from opcua_softsensor.runtime.reactor import Reactor
from opcua_softsensor.studies.prominence import ranked_estimates
from opcua_softsensor.times import MINUTE
from opcua_softsensor.web.recorders import Pulses, Truth

_CYCLES_BEHIND = 60  # a fast playback is often a few cycles behind for a moment


@dataclass(frozen=True, slots=True)
class Node:
    """A tag. `read` gives its content and quality; `configured` is what the file says of a tuning entry."""

    node_id: str
    unit: str | None
    description: str
    read: Callable[[], tuple[Any, Quality]]
    shape: tuple[int, ...] = ()
    is_time: bool = False
    writable: bool = False
    configured: float | None = None


@dataclass(frozen=True)
class Subject:
    reactor: Reactor
    nodes: Mapping[str, Node]  # by path, such as "Status.Health"
    truth: Truth | None = None
    pulses: dict[str, Pulses] = field(default_factory=dict)  # by loop

    @cached_property
    def ranking(self) -> tuple[list[int], list[int]]:
        return ranked_estimates(self.reactor.design)

    @cached_property
    def loops(self) -> list[str]:
        return [path.split(".")[1] for path in self.nodes if path.startswith("Loops.") and path.endswith(".Output")]

    @property
    def is_stale(self) -> bool:
        """Cycles have stopped coming or cannot keep up, so the newest estimate is no longer of the present."""
        reactor = self.reactor
        if reactor.snapshot is None:
            return False
        behind = (reactor.now() or 0) - reactor.snapshot.time
        return "timing" in reactor.concerns or behind > max(_CYCLES_BEHIND * reactor.design.cycle, MINUTE)

    def content(self, path: str) -> Any:
        """None if there is no such tag, or nothing sound in it."""
        content, quality = self.nodes[path].read() if path in self.nodes else (None, Quality.LOST)
        return None if quality == Quality.LOST else content

    def note_pulses(self) -> None:
        if (now := self.reactor.now()) is not None:
            for loop in self.loops:
                demand, pulse = (self.content(f"Loops.{loop}.{leaf}") for leaf in ("Output", "Pwm"))
                self.pulses.setdefault(loop, Pulses()).add(now, demand, pulse)


@dataclass(frozen=True)
class Site:
    subjects: Mapping[str, Subject]
    endpoint: str
