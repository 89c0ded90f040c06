"""The shipped examples on simulated readings, and the ways to run the product over them."""

import tomllib
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.recording import record
from opcua_softsensor.engine.schedule import Schedule
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.modelling.system import System
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import HOUR

CONFIG = Path(__file__).parent.parent / "config"


class Example:
    """`count` cycles, after `settling` more that are not timed. Every contender starts from the belief then."""

    def __init__(
        self, name: str, count: int, settling: int = 1, overrides: Sequence[str] = (), uncertainty: str = "declared"
    ) -> None:
        """The default `uncertainty` is the filter that the peers have too."""
        path = CONFIG / f"{name}.toml"
        [reactor] = tomllib.loads(path.read_text(encoding="utf-8"))["reactors"]
        design = Configuration(path, [f'reactors.{reactor}.uncertainty="{uncertainty}"', *overrides]).design(None)
        instants = list(islice(SimulatedPlant(design, 0).run(), settling + count))
        times = np.array([instant.time for instant in instants])
        series = (
            Series(signal, None, times, np.array([instant.readings[signal] for instant in instants]))
            for signal in instants[0].readings
        )
        cycles = record(design, Log(tuple(series), elapsed=True)).cycles()
        self.design, self.tuning, self.hours = design, design.tuning, design.cycle / HOUR
        self.system: System = design.estimator._system  # with the states of its doubts
        self._engine, self._schedule = Engine(design), Schedule((design.tuning,))
        start = self._engine.start(int(cycles.times[0]) - design.cycle, design.tuning)
        self._checkpoint = self._engine.run(start, cycles[:settling], self._schedule).checkpoint
        self.belief, self._cycles = self._checkpoint.belief, cycles[settling:]
        self.frames = self._engine.frames(self._cycles, self._cycles.readings, design.tuning)
        self._singles = [(self._cycles[row : row + 1], self.frames[row : row + 1]) for row in range(min(count, 5000))]

    def through_estimator(self) -> Floats:
        return self.design.estimator.run(self.belief, self.frames, self.tuning)[1].states

    def through_engine(self) -> Floats:
        """The estimator, and also the probes' units, the watch on them and the health of each cycle."""
        return self._engine.run(self._checkpoint, self._cycles, self._schedule).outcomes.results.states

    def singly_through_estimator(self) -> Floats:
        belief, means = self.belief, []
        for _, frame in self._singles:
            belief, _ = self.design.estimator.run(belief, frame, self.tuning)
            means.append(belief.mean)
        return np.array(means)

    def singly_through_engine(self) -> Floats:
        checkpoint, means = self._checkpoint, []
        for cycle, _ in self._singles:
            checkpoint = self._engine.run(checkpoint, cycle, self._schedule).checkpoint
            means.append(checkpoint.belief.mean)
        return np.array(means)

    def deviations(self) -> Floats:
        """The standard deviation of each state after each frame."""
        belief, rows = self.belief, []
        for row in range(len(self.frames)):
            belief, _ = self.design.estimator.run(belief, self.frames[row : row + 1], self.tuning)
            rows.append(np.sqrt(belief.covariance.diagonal()))
        return np.array(rows)
