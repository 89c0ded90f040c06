"""The raceway on three simulated days, started 50 % off: `python -m validation.raceway [SEEDS] [CELLS]`."""

import sys

import numpy as np

from validation.rigs.reactors import column, design_of, replay, simulate

PROBES = [f"{kind}_{place}" for kind in ("do", "ph") for place in ("channel", "paddle", "sump")]
INPUTS = ["irradiance", "air_flow", "co2_flow", "medium_flow", "temperature"]
RACEWAY = {
    "model": "raceway",
    "uncertainty": "declared",
    "signals": {name: {} for name in INPUTS + PROBES},
    "simulation": {"x0": {"biomass": 0.4}, "parameters": {"pmax": 2.7111e-5}},
}
SECOND_NOON = 36 * 60  # rows
WEAKER = {"parameters": {"pmax": 0.85 * 2.7111e-5}}
CASES = {
    "plant wanders as Q says": ({}, {}),
    "plant with no process noise": ({"process_noise": False}, {}),
    "photosynthesis 15 % weaker": (WEAKER, {}),
    "the same, with pmax adapted": (WEAKER, {"adapt": ["pmax"]}),
}


def score(plant, estimator, seed, cells, hours=72):
    """From the second noon on: the greatest relative error, and the shares inside the band and not Good."""
    start = {"x0": {"biomass": 0.6 if seed % 2 == 0 else 0.2}}
    design = design_of(RACEWAY, parameters={"cells": cells}, simulation=plant, tuning=start, **estimator)
    columns, truth = simulate(design, hours, seed)
    outcomes, true = replay(design, columns)[SECOND_NOON:], truth["biomass"][SECOND_NOON:]
    value, lower, upper = (column(design, outcomes, "biomass", part) for part in ("value", "lower", "upper"))
    return np.abs(value / true - 1).max(), np.mean((lower <= true) & (true <= upper)), np.mean(outcomes.quality > 0)


def main(seeds, cells):
    """The first case is the test of the band, and gets all the seeds. The others vary little, and get a quarter."""
    for index, (name, (plant, estimator)) in enumerate(CASES.items()):
        count = max(2, seeds // 4) if index else seeds
        error, inside, doubted = np.array([score(plant, estimator, seed, cells) for seed in range(count)]).T
        print(
            f"{name}, {count} runs: greatest error {np.median(error):.1%} (median), {error.max():.1%} (worst run); "
            f"band holds the truth {inside.mean():.0%} of the time; Uncertain {doubted.mean():.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main(*(int(given or usual) for given, usual in zip([*sys.argv[1:], "", ""], (16, 100), strict=False)))
