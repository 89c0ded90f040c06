"""`calibrate` and `tune` on a simulated stirred tank whose true parameters and noise are known.

python -m validation.known_answer
"""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.fitting.calibration import calibrate
from opcua_softsensor.fitting.dataset import GivenRun, gather
from opcua_softsensor.fitting.noise_tuning import tune
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.workers import Workers
from validation.scoring import Row, print_table, simulated_case

PARAMETERS = {"parameters.mu_max": 0.105, "parameters.ro_max": 280.0, "parameters.kla": 8.5}
NOISE = {"Q.biomass": 2e-4, "Q.do": 0.5, "R.do": 0.01}

_TANK = """
[reactors.Tank]
model = "stirred-tank"
uncertainty = "declared"
cycle = "2 min"
signals = { do = {}, irradiance = {} }
tuning = { x0 = { biomass = 0.2, do = 5.4 }, lab_R = { biomass = 1e-4 } }

[reactors.Tank.simulation]
x0 = { biomass = 0.2, do = 5.4 }
parameters = { mu_max = 0.119, ro_max = 324.2, kla = 13.5 }
inputs = { irradiance = { steps = [[0, 400], [3, 60]], period = 5 }, dilution_rate = 0 }
noise = { do = 0.1 }
lab = { biomass = { every = 4, delay = 0, noise = 0.01 } }
"""


def rows(seeds: int = 10) -> list[Row]:
    """The baselines are the values that each search starts from. A 95 % interval should miss one time in twenty."""
    inside, errors, starts, factors, wrong = [], [], [], [], []
    for seed in range(seeds):
        plant = {f"simulation.{key}": value for key, value in PARAMETERS.items()}
        fitted = calibrate(simulated(24, seed, plant), list(PARAMETERS), generations=5, seed=seed).entries
        for entry, truth in zip(fitted, PARAMETERS.values(), strict=True):
            inside.append(entry.lower <= truth <= entry.upper)
            errors.append(abs(entry.value / truth - 1))
            starts.append(abs(entry.unknown.start / truth - 1))
        plant = {f"tuning.{key}": value for key, value in NOISE.items()} | {"simulation.process_noise": "true"}
        told = {f"tuning.{key}": value * by for (key, value), by in zip(NOISE.items(), (0.01, 30, 10), strict=True)}
        tuned = tune(simulated(96, seed, plant, told), list(NOISE), seed=seed).entries
        factors.append([_factor(entry.value, truth) for entry, truth in zip(tuned, NOISE.values(), strict=True)])
        wrong = [_factor(entry.unknown.start, truth) for entry, truth in zip(tuned, NOISE.values(), strict=True)]
    subject = f"simulated, {seeds} seeds"
    return [
        Row(
            f"{subject}: share of true parameters inside their 95 % intervals", float(np.mean(inside)), None, (0.85, 1)
        ),
        Row(f"{subject}: greatest relative error of a parameter", max(errors), max(starts)),
        *(
            Row(f"{subject}: greatest factor between {key} as tuned and the truth", float(worst), start, (1, 2))
            for key, worst, start in zip(NOISE, np.max(factors, axis=0), wrong, strict=True)
        ),
    ]


def simulated(hours: int, seed: int, plant: Mapping[str, object], told: Mapping[str, object] | None = None) -> Workers:
    """A tank with the `plant` overrides, logged to files, for an estimator with the `told` ones."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "tank.toml"
        path.write_text(_TANK)
        truth, configuration = (
            Configuration(path, [f"reactors.Tank.{key}={value}" for key, value in own.items()])
            for own in (plant, told or {})
        )
        dataset = gather(configuration, [GivenRun(simulated_case(configuration, truth.design(), hours, seed))])
        return Workers(Predictor(dataset, configuration.design()))


def _factor(value: float, truth: float) -> float:
    return max(value / truth, truth / value)


if __name__ == "__main__":
    sys.exit(print_table(rows()))
