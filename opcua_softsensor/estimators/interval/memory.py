"""What the observer keeps between frames, and its form inside a Belief."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Assignment, Frames, Sample
from opcua_softsensor.estimators.interval.framers import Culture
from opcua_softsensor.estimators.interval.knowledge import STATES
from opcua_softsensor.estimators.interval.passes import Progress
from opcua_softsensor.estimators.interval.screening import Screen

_BEFORE = "before_"
_FRAME = "frame_"


@dataclass(frozen=True)
class Memory:
    time: int | None
    progress: Progress
    knowledge: Floats  # under which the open span began
    doubts: Floats  # for each finding, the time until which it is shown

    def records(self) -> tuple[Screen, Culture]:
        return Screen.of(self.progress.screen.tolist()), Culture.of(self.progress.culture.tolist())

    def settled_at(self, screen: Screen, culture: Culture) -> "Memory":
        """With the open span given up, since hindsight cannot reach back across an entry or a change of tuning."""
        vector = np.array(list(culture), dtype=float)
        progress = Progress(np.array(list(replace(screen, span_steps=0)), dtype=float), vector, np.empty(0), vector)
        return replace(self, progress=progress)

    def arrays(self, prefix: str = "") -> dict[str, Floats]:
        time = np.array([] if self.time is None else [self.time], dtype=float)
        arrays = {"time": time, "knowledge": self.knowledge, "doubts": self.doubts, **vars(self.progress)}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def of(cls, arrays: Mapping[str, Floats], prefix: str = "") -> "Memory":
        time = arrays[f"{prefix}time"]
        progress = Progress(*(arrays[prefix + field.name] for field in fields(Progress)))
        return cls(
            int(time[0]) if len(time) else None, progress, arrays[f"{prefix}knowledge"], arrays[f"{prefix}doubts"]
        )


@dataclass(frozen=True)
class LastFrame:
    """Kept so that a pulse, which is entered after its frame, can be placed inside it."""

    before: Memory
    frame: Frames
    unseen_nitrate: float = 0.0
    entered: tuple[Sample | Assignment, ...] = ()  # since then, and so to be entered again

    def followed_by(self, entry: Sample | Assignment) -> "LastFrame":
        return replace(self, entered=(*self.entered, entry))

    def arrays(self) -> dict[str, Floats]:
        frame = {_FRAME + name: array.astype(float).ravel() for name, array in vars(self.frame).items()}
        own = {"unseen_nitrate": np.array([self.unseen_nitrate]), "entered": np.ravel([*map(_as_row, self.entered)])}
        return {**self.before.arrays(_BEFORE), **frame, **own}

    @classmethod
    def of(cls, arrays: Mapping[str, Floats]) -> "LastFrame | None":
        if "unseen_nitrate" not in arrays:
            return None
        rows = {field.name: arrays[_FRAME + field.name][None] for field in fields(Frames)}
        times, ages = rows.pop("times")[0].astype(np.int64), rows.pop("ages").astype(np.int64)
        frame, entered = Frames(times=times, ages=ages, **rows), arrays.get("entered", np.empty(0))
        entries = tuple(map(_from_row, entered.reshape(-1, 1 + len(STATES)).tolist()))
        return cls(Memory.of(arrays, _BEFORE), frame, float(arrays["unseen_nitrate"][0]), entries)


def _as_row(entry: Sample | Assignment) -> list[float]:
    """1 for a sample and 0 for an assignment, and then its value for each state, or NaN."""
    values = entry.values if isinstance(entry, Sample) else {entry.name: entry.value}
    return [float(isinstance(entry, Sample)), *(values.get(name, math.nan) for name in STATES)]


def _from_row(row: list[float]) -> Sample | Assignment:
    values = {name: value for name, value in zip(STATES, row[1:], strict=True) if not math.isnan(value)}
    return Sample(values) if row[0] else Assignment(*values.popitem())
