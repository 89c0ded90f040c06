"""What the benchmarks share: timing, the check that two sides agree, and the rows of the table."""

import importlib
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.numerics.machine.promotion import SWITCH


@dataclass(frozen=True)
class Lengths:
    frames: int = 100_000
    years: Sequence[int] = (1, 10)
    reactors: Sequence[int] = (100, 300, 1000)
    seconds: int = 300
    release: Path | None = None  # a checkout of an earlier one


class Figure(NamedTuple):
    work: str
    against: str
    measured: str

    def as_row(self) -> str:
        return f"| {self.work} | {self.against} | {self.measured} |"


class Timed(NamedTuple):
    """Seconds of CPU for each frame, and the states after each."""

    seconds: float
    states: Floats


def measure(name: str, lengths: Lengths) -> list[Figure]:
    return list(importlib.import_module(f"benchmarks.{name}").figures(lengths))


def interpreted(contender: Callable[[], Floats]) -> Callable[[], Floats]:
    """With no machine code, as the service runs, and as CasADi would run a peer's model."""

    def run() -> Floats:
        with patch.dict(os.environ, {SWITCH: "0"}):
            return contender()

    return run


def warmed(contender: Callable[[], Floats], seconds: float) -> Callable[[], Floats]:
    """After it has run for long enough to be compiled."""
    end = time.process_time() + seconds
    while time.process_time() < end:
        contender()
    return contender


def race(contenders: Mapping[Any, Callable[[], Floats]], rounds: int) -> dict[Any, Timed]:
    """The best of several rounds. Contenders take turns, so that a busy moment does not fall on one alone."""
    best: dict[Any, Timed] = {}
    for _ in range(rounds):
        for name, contender in contenders.items():
            start = time.process_time()
            states = contender()
            seconds = (time.process_time() - start) / len(states)
            if name not in best or seconds < best[name].seconds:
                best[name] = Timed(seconds, states)
    return best


def compare(work: str, ours: Timed, peer: str, theirs: Timed, sd: Floats, within: float = 0.05) -> Figure:
    """The ratio of two times, once every state of every frame agrees `within` so many standard deviations."""
    count = min(len(ours.states), len(theirs.states))
    apart = float(np.max(np.abs(ours.states[:count] - theirs.states[:count]) / sd[:count]))
    if not apart < within:
        raise AssertionError(f"{work}: {peer} differs by {apart:.2g} standard deviations")
    ratio = theirs.seconds / ours.seconds
    return Figure(
        f"{work}: {spell(ours.seconds)}",
        f"{peer}: {spell(theirs.seconds)}, within {apart:.1g} sd",
        f"{ratio:.{0 if ratio >= 100 else 1 if ratio >= 2 else 2}f} times",
    )


def spell(seconds: float) -> str:
    factor, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "us")
    return f"{seconds * factor:.3g} {unit}"
