"""The `yeast` example on three real runs (Paul Senck, biomoni), with results 2 h late.

python -m validation.yeast
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import HOUR
from validation.recipes import commands_of, remade, reproduction_row, without_run
from validation.scoring import Predictions, Row, band_rows, predictions, print_rows, rms, simulated_case, started_at

RUNS = ("F4", "F5", "F7")
REGIMES = {
    "twice the feed, yields a fifth lower": (
        "inputs.feed=0.0138",
        "parameters={biomass_yield=48, fermenting_yield=19}",
    ),
    "half the feed, twice the air, a thick start": ("inputs={feed=0.0035, air_flow=1}", "x0.biomass=5"),
}


def load_runs(data: Path) -> list[Case]:
    configuration = Configuration(EXAMPLES / "yeast.toml")
    folders = [data / "yeast" / run for run in RUNS]
    return [load_case(configuration, [f / "online.CSV", f / "CO2.dat"], f / "offline.csv", 2 * HOUR) for f in folders]


def rows(data: Path, remaking: bool = True) -> list[Row]:
    """The baseline holds the last result received, and before any the first. `remaking` takes minutes."""
    cases = load_runs(data)
    found = _score("yeast, as shipped", [Replay(case) for case in cases])
    elsewhere = _score("yeast, started 3 h into each run", [Replay(started_at(case, 3 * HOUR)) for case in cases])
    elsewhere += [row for name, plant in REGIMES.items() for row in _simulated(name, plant)]
    found += [row._replace(target=None) for row in elsewhere]
    if remaking:
        recipes = ([without_run(command, run) for command in commands_of("yeast")] for run in RUNS)
        tunings = [remade("yeast", data / "yeast", recipe) for recipe in recipes]
        found += _score("yeast, made from the other two runs", list(map(Replay, cases, tunings)))
        found.append(reproduction_row("yeast", data / "yeast"))
    return found


def _simulated(name: str, plant: Sequence[str]) -> list[Row]:
    configuration = Configuration(EXAMPLES / "yeast.toml")
    design = Configuration(configuration.path, [f"reactors.Fermenter.simulation.{key}" for key in plant]).design()
    return _score(f"yeast, simulated, {name}", [Replay(simulated_case(configuration, design, 30, seed=1))])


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
