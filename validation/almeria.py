"""The `almeria` example on an outdoor raceway. It was fitted on 6-7 June 2024, and is scored on 8-9 June.

python -m validation.almeria
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opcua_softsensor.api.data import load_case
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Outcomes
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import MINUTE
from validation.recipes import reproduction_row
from validation.scoring import Row, print_rows, rms

FITTED, SCORED = "june-06-07.csv", "june-08-09.csv"
AHEAD, DAY = 30, 1440  # rows, of a minute each
PROBES = ("DO", "pH")
FORECAST_TARGETS = (0.22, 0.38)
PAPER_ERRORS = (8.7, 1.7)  # %, of Garcia-Manas et al. (2019) on their own plant
BIOMASS_RANGE = (0.3, 0.8)  # g/L


@dataclass(frozen=True)
class Run:
    replay: Replay
    outcomes: Outcomes
    readings: Floats
    forecasts: Floats

    @classmethod
    def of(cls, case: Case, stride: int = 1) -> "Run":
        """Forecasts start at every `stride`-th row, and are NaN in the others."""
        replay = Replay(case)
        segments = list(replay.segments())
        for segment in segments:
            segment.outcomes.results.states[segment.outcomes.times // MINUTE % stride > 0] = np.nan
        forecasts = np.vstack([replay.forecast(segment, AHEAD * MINUTE) for segment in segments])
        return cls(
            replay,
            Outcomes.join([segment.outcomes for segment in segments]),
            case.recording.cycles().readings,
            forecasts,
        )

    def last(self, count: int) -> "Run":
        rows = slice(-count, None)
        return replace(self, outcomes=self.outcomes[rows], readings=self.readings[rows], forecasts=self.forecasts[rows])


def rows(data: Path) -> list[Row]:
    configuration, folder = Configuration(EXAMPLES / "almeria.toml"), data / "almeria"
    warm = Run.of(load_case(configuration, [folder / FITTED, folder / SCORED])).last(2 * DAY)
    cold = Run.of(load_case(configuration, [folder / SCORED]))
    return [
        *forecast_rows("almeria, started on 6 June", warm),
        *forecast_rows("almeria, started cold on 8 June", cold),
        *day_rows("almeria, 8 June", warm, 0),
        *day_rows("almeria, 9 June", warm, DAY),
        reproduction_row("almeria", folder),
    ]


def forecast_rows(subject: str, run: Run) -> list[Row]:
    later, found = run.readings[AHEAD:], []
    for probe, (name, target) in enumerate(zip(PROBES, FORECAST_TARGETS, strict=True)):
        error, naive = (rms((guess[:-AHEAD] - later)[:, probe]) for guess in (run.forecasts, run.readings))
        found += [
            Row(f"{subject}: RMS error of the 30-minute forecast of {name}", error, naive),
            Row(f"{subject}: that error over the baseline's", error / naive, 1, (0, target)),
        ]
    names = [estimate.name for estimate in run.replay.design.estimator.estimates]
    biomass = run.outcomes.results.value[:, names.index("biomass")]
    return [
        *found,
        Row(f"{subject}: least biomass, g/L", biomass.min(), None, BIOMASS_RANGE),
        Row(f"{subject}: greatest biomass, g/L", biomass.max(), None, BIOMASS_RANGE),
        Row(f"{subject}: share of cycles with Health 0", float(np.mean(run.outcomes.health == 0))),
    ]


def day_rows(subject: str, run: Run, midnight: int) -> list[Row]:
    """The filter has no reading after midnight, so it only integrates. The baseline holds the midnight reading."""
    recording, start = run.replay.case.recording, run.outcomes.times[midnight]
    count = len(recording.channels) - len(PROBES)
    probes = [
        replace(own, values=np.where(own.times > start, np.nan, own.values)) for own in recording.readings[count:]
    ]
    blind = Replay(Case(replace(recording, readings=(*recording.readings[:count], *probes))))
    outcomes = Outcomes.join([segment.outcomes for segment in blind.segments()])
    first = int(outcomes.times.searchsorted(start))
    simulated, measured = outcomes.predicted[first : first + DAY], run.readings[midnight : midnight + DAY]
    errors, naive = (100 * np.mean(np.abs(guess / measured - 1), axis=0) for guess in (simulated, measured[0]))
    return [
        Row(f"{subject} without correction: mean relative error of {name}, % (the paper: {paper})", error, baseline)
        for name, paper, error, baseline in zip(PROBES, PAPER_ERRORS, errors, naive, strict=True)
    ]


if __name__ == "__main__":
    sys.exit(print_rows(rows))
