"""Scoring a replay against its laboratory results. The scripts that use it run as `python -m validation.NAME`."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opcua_softsensor.api.data import load_case
from opcua_softsensor.arrays import Floats, Rows
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Outcomes
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.estimators.interface import BAND_IN_SD, Sample
from opcua_softsensor.simulation.logs import write_log, write_samples
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import HOUR

HONEST_SHARE = (0.80, 0.97)


class Row(NamedTuple):
    measure: str
    figure: float
    baseline: float | None = None
    target: tuple[float, float] | None = None  # the least and greatest figure that meets it

    @property
    def met(self) -> bool:
        return self.target is None or self.target[0] <= self.figure <= self.target[1]


@dataclass(frozen=True)
class Predictions(Rows):
    """One entry for each result of one quantity. Times are in milliseconds."""

    taken: Floats
    received: Floats
    measured: Floats
    value: Floats  # in the last row before the sample was taken
    sd: Floats
    laboratory_sd: Floats
    sd_afterwards: Floats  # in the next row

    @property
    def errors(self) -> Floats:
        return self.value - self.measured

    @property
    def total_sd(self) -> Floats:
        return np.hypot(self.sd, self.laboratory_sd)

    def held(self, start: float) -> Floats:
        """The last result received before each sample was taken."""
        return np.append(start, self.measured)[np.searchsorted(self.received, self.taken)]


def predictions(replay: Replay, *names: str) -> list[Predictions]:
    outcomes = Outcomes.join([segment.outcomes for segment in replay.segments()])
    columns = [estimate.name for estimate in replay.design.estimator.estimates]
    found = []
    for name in names:
        notes = [note for note in replay.case.notes if isinstance(note.entry, Sample) and name in note.entry.values]
        taken, received, measured = np.array([(n.taken, n.received, n.entry.values[name]) for n in notes]).T
        before = np.maximum(np.searchsorted(outcomes.times, taken) - 1, 0)
        value, sd = (array[:, columns.index(name)] for array in (outcomes.results.value, outcomes.results.sd))
        noise = replay.tuning[f"lab_R.{name}"] ** 0.5 + replay.tuning[f"lab_relative_noise.{name}"] * measured
        found.append(Predictions(taken, received, measured, value[before], sd[before], noise, sd[before + 1]))
    return found


def started_at(case: Case, delay: int) -> Case:
    """As if the soft sensor had been switched on this much later, with nobody telling it the state."""
    start = case.recording.start + delay
    notes = tuple(note for note in case.notes if note.taken > start)
    return replace(case, recording=replace(case.recording, start=start), notes=notes)


def simulated_case(configuration: Configuration, plant: Design, hours: int, seed: int) -> Case:
    """A run of the stand-in plant, read back from its files as a real one would be."""
    with tempfile.TemporaryDirectory() as folder:
        log, samples = Path(folder) / "log.csv", Path(folder) / "samples.csv"
        reports = write_log(SimulatedPlant(plant, seed), hours * HOUR // plant.cycle, log, lambda share: None)
        write_samples(plant, reports, samples)
        return load_case(configuration, [log], samples)


def band_rows(subject: str, pooled: Predictions) -> list[Row]:
    """The published band is for the true value. A result also scatters by the laboratory's own noise."""
    return [
        Row(f"{subject}: share of results inside the 90 % band{kind}", float(np.mean(inside)), None, HONEST_SHARE)
        for kind, inside in (
            (" as published", np.abs(pooled.errors) <= BAND_IN_SD * pooled.sd),
            (" with laboratory noise", np.abs(pooled.errors) <= BAND_IN_SD * pooled.total_sd),
        )
    ]


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def print_rows(rows_of: Callable[[Path], Iterable[Row]]) -> int:
    """The exit status: 1 if a target is missed."""
    folder = os.environ.get("SOFTSENSOR_DATA")
    if not folder:
        print("Skipped: set SOFTSENSOR_DATA to the folder of real measurements.", file=sys.stderr)
        return 0
    return print_table(list(rows_of(Path(folder))))


def print_table(rows: Sequence[Row]) -> int:
    print("| Measure | Figure | Naive baseline | Target |\n|---|---|---|---|")
    for row in rows:
        baseline = "" if row.baseline is None else f"{row.baseline:.3f}"
        target = "" if row.target is None else f"{row.target[0]:g} to {row.target[1]:g}{'' if row.met else ', MISSED'}"
        print(f"| {row.measure} | {row.figure:.3f} | {baseline} | {target} |")
    return int(not all(row.met for row in rows))
