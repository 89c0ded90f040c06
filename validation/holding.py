"""The estimate just before each laboratory result, against a person who holds the last one."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opcua_softsensor.arrays import Flags, Floats, Rows
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Outcomes
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.estimators.tuning import Tuning
from validation.scoring import HONEST_SHARE, Row, rms


@dataclass(frozen=True)
class Contest(Rows):
    """One entry for each result of biomass, whether it was entered or withheld."""

    measured: Floats
    value: Floats  # these three as published in the last row before the sample was taken
    lower: Floats
    upper: Floats
    good: Flags
    held: Floats  # the last result received by then; NaN before the first
    known: Floats  # how many had been received
    entered: Flags

    @property
    def ratio(self) -> float:
        scored = self[self.known > 0]
        return rms(scored.value - scored.measured) / rms(scored.held - scored.measured)

    @property
    def coverage(self) -> float:
        """Of the band as published, which leaves out the laboratory's own noise."""
        return float(np.mean((self.lower <= self.measured) & (self.measured <= self.upper)))

    def rows(self, subject: str, most: float | None = None, honest: bool = False) -> Iterator[Row]:
        yield Row(f"{subject}: error over that of holding", self.ratio, 1, None if most is None else (0, most))
        yield Row(f"{subject}: share of results in the band", self.coverage, None, HONEST_SHARE if honest else None)


def contest(case: Case, entered: slice = slice(None), tuning: Tuning | None = None) -> Contest:
    """Replays the case with only the `entered` results."""
    notes = case.notes[entered]
    replay = Replay(replace(case, notes=notes), tuning)
    outcomes = Outcomes.join([segment.outcomes for segment in replay.segments()])
    column = [estimate.name for estimate in replay.design.estimator.estimates].index("biomass")
    taken, measured = np.array([(note.taken, note.entry.values["biomass"]) for note in case.notes]).T
    before = np.maximum(outcomes.times.searchsorted(taken) - 1, 0)
    known = np.searchsorted([note.received for note in notes], outcomes.times[before], "right")
    results = outcomes.results
    return Contest(
        measured,
        *(array[before, column] for array in (results.value, results.lower, results.upper)),
        outcomes.quality[before] == 0,
        np.append(np.nan, measured[entered])[known],
        known,
        np.array([note in notes for note in case.notes]),
    )


def configured(model: str, signals: Sequence[str], *keys: str) -> Configuration:
    """A reactor with nothing but these signals, and these keys written as for --set."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.toml"
        path.write_text(f'[reactors.R]\nmodel = "{model}"\n' + "".join(f"signals.{name} = {{}}\n" for name in signals))
        return Configuration(path, [f"reactors.R.{key}" for key in keys])
