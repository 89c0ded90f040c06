"""The `yeast` example on three real runs (Paul Senck, biomoni), with results 2 h late.

python -m validation.yeast
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.studies.case import Case, load_case
from opcua_softsensor.studies.commissioning.bench import Bench
from opcua_softsensor.studies.commissioning.evidence import Given, gather
from opcua_softsensor.studies.commissioning.noise_tuning import tune
from opcua_softsensor.studies.commissioning.workers import Workers
from opcua_softsensor.studies.replay import Replay
from opcua_softsensor.times import HOUR
from validation.scoring import Predictions, Row, band_rows, predictions, print_rows, rms

RUNS = ("F4", "F5", "F7")
# Round values to start from, so that the held-out run does not reach its fit through the example's own constants.
CONSTANTS = {"biomass_yield": 50.0, "fermenting_yield": 33.0, "critical_rate": 0.005}


def load_runs(data: Path) -> list[Case]:
    configuration = Configuration(EXAMPLES / "yeast.toml")
    folders = [data / "yeast" / run for run in RUNS]
    return [load_case(configuration, [f / "online.CSV", f / "CO2.dat"], f / "offline.csv", 2 * HOUR) for f in folders]


def rows(data: Path, held_out: bool = True) -> list[Row]:
    """The baseline holds the last result received, and before any the first."""
    cases = load_runs(data)
    found = _score("yeast, as shipped", [Replay(case) for case in cases])
    for how, method in (("fitted to", fit), ("by `tune` from", tuned)) if held_out else ():
        replays = [Replay(case, method([other for other in cases if other is not case])) for case in cases]
        found += _score(f"yeast, constants {how} the other two runs", replays)
    return found


def fit(cases: Sequence[Case]) -> Tuning:
    """The three constants that best give whole runs from their first dry weight alone, by robust least squares."""
    shipped = cases[0].recording.design.tuning

    def tuning(logarithms: Floats) -> Tuning:
        values = dict(zip(CONSTANTS, np.exp(logarithms).tolist(), strict=True))
        return shipped.changed({f"{group}.{name}": values[name] for group in ("parameters", "x0") for name in values})

    # A result that is received after the end of the log is scored but never used.
    blind = [
        replace(case, notes=(case.notes[0], *(replace(note, received=2**62) for note in case.notes[1:])))
        for case in cases
    ]

    def residuals(logarithms: Floats) -> Floats:
        pooled = Predictions.join([predictions(Replay(case, tuning(logarithms)), "biomass")[0] for case in blind])
        return pooled.errors / pooled.laboratory_sd

    start = np.log(list(CONSTANTS.values()))
    return tuning(least_squares(residuals, start, bounds=(start - 1, start + 1), loss="soft_l1", ftol=1e-4).x)


def tuned(cases: Sequence[Case]) -> Tuning:
    """What `softsensor tune --fit` makes of the three constants on these runs."""
    starts = [f"reactors.Fermenter.parameters.{name}={value}" for name, value in CONSTANTS.items()]
    configuration = Configuration(EXAMPLES / "yeast.toml", starts)
    design = configuration.design()
    evidence = gather(configuration, [Given(case) for case in cases])
    return design.tuning.changed(tune(Workers(Bench(evidence, design)), list(CONSTANTS)).changes)


def _score(subject: str, replays: Sequence[Replay]) -> list[Row]:
    runs = [predictions(replay, "biomass")[0] for replay in replays]
    pooled = Predictions.join(runs)
    naive = rms(np.concatenate([run.held(run.measured[0]) - run.measured for run in runs]))
    return [
        Row(f"{subject}: RMS error of biomass, g/L", rms(pooled.errors), naive),
        Row(f"{subject}: that error over the baseline's", rms(pooled.errors) / naive, 1, (0, 0.5)),
        *band_rows(subject, pooled),
    ]


if __name__ == "__main__":
    sys.exit(print_rows(rows))
