"""What the page is handed: each reactor with its tags, and the two short records that no journal keeps."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.diagnostics.verdict import ranked_estimates
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.times import MINUTE

_CHANGES_KEPT = 600
_EDGES_SHOWN = 60  # more would merge into a block on a phone
_TRUTHS_KEPT = 20_000

_CYCLES_BEHIND = 60  # a fast playback is often a few cycles behind for a moment


class Pulses:
    """A loop's latest changes of demand and pulse."""

    def __init__(self) -> None:
        self._changes: deque[tuple[int, float | None, bool | None]] = deque(maxlen=_CHANGES_KEPT)

    def add(self, time: int, demand: float | None, pulse: bool | None) -> None:
        if self._changes and time < self._changes[-1][0]:
            self._changes.clear()
        if not self._changes or self._changes[-1][1:] != (demand, pulse):
            self._changes.append((time, demand, pulse))

    def latest(self, start: int, now: int) -> tuple[Integers, Floats, Floats]:
        """Times, demands and pulses up to now, from `start` or from as far back as single pulses can be seen."""
        rows = np.array([*self._changes, (now, *self._changes[-1][1:])], float)
        edges = np.flatnonzero(np.abs(np.diff(rows[:, 2])) > 0)
        first = edges[-_EDGES_SHOWN] if len(edges) > _EDGES_SHOWN else 0
        rows = rows[max(first, int(rows[:, 0].searchsorted(start, "right")) - 1) :]
        return np.maximum(rows[:, 0].astype(np.int64), start), rows[:, 1], rows[:, 2]


class Truth:
    """What a simulated plant really held. When it is full, the older half loses every other row."""

    def __init__(self, names: Sequence[str], rows: int = _TRUTHS_KEPT) -> None:
        self._names = names
        self._rows = np.empty((rows, 1 + len(names)))
        self._count = 0

    def add(self, time: int, values: Mapping[str, float]) -> None:
        if self._count == len(self._rows):
            half = self._count // 2
            kept = np.vstack([self._rows[:half:2], self._rows[half:]])
            self._count = len(kept)
            self._rows[: self._count] = kept
        self._rows[self._count] = [time, *(values.get(name, np.nan) for name in self._names)]
        self._count += 1

    def at(self, times: Integers) -> Floats:
        """A row for each time and a column for each name; NaN where it is not known."""
        if not self._count:
            return np.full((len(times), len(self._names)), np.nan)
        known, *columns = self._rows[: self._count].T
        return np.column_stack([np.interp(times, known, column, np.nan, np.nan) for column in columns])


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
    subjects: dict[str, Subject]
    endpoint: str
