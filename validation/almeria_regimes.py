"""The `almeria` example outside the days that it was fitted on: `python -m validation.almeria_regimes`.

The real cases rearrange 6-7 June. The simulated ones come from 100 cells whose constants differ from the example's.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import MINUTE
from validation.almeria import AHEAD, DAY, FITTED, Run
from validation.rigs.reactors import case_of, column, design_of, merged, simulate
from validation.scoring import rms

Log = dict[str, Floats]  # by the plant's column names; a simulated one also has TRUTH

TRUTH = "true_biomass"
SIMULATED_DAYS = 10
_WRONG_IN_SD = 3
_STRIDE = 13  # minutes between forecasts
_COLUMNS = {"air_flow": "air", "co2_flow": "CO2", "do_channel": "DO", "ph_channel": "pH"}
_FLAGS = {"medium_flow": "dilution_on", "harvest_flow": "harvest_on"}


def _daily(start: float, minutes: float, flow: float) -> dict[str, Any]:
    return {"steps": [[0, 0], [start, flow], [start + minutes / 60, 0]], "period": 24}


# fmt: off
_PLANT = {
    "model": "raceway",
    "parameters": {
        "length": 68, "depth": 0.15, "harvest_signal": 1, "ka": 90, "m": 3e-4, "n": 1.1, "ki": 900, "z": 2, "k_o2": 1.1,
        "pmax": 6e-5, "a0": 0, "r_o2": 1.6e-6, "r_co2": 2.2e-6, "day_respiration": 0.7, "biomass_yield": 0.45,
        "q10_photosynthesis": 1.5, "q10_respiration": 2.3, "carbon_per_oxygen": 0.75, "alkalinity": 11,
        "medium_carbon": 11.5, "k_paddle": 5, "k_channel": 0.7, "k_sump": 24, "co2_transfer_ratio": 0.6,
        "co2_direct": 0.5,
        # As on 6-7 June, gas reaches the probes in 3 minutes and returns every 5, about half as sharp each time.
        "velocity": 0.28, "probe_position": 0.65, "paddle_length": 12,
    },
    "signals": {name: {} for name in ("irradiance", "temperature", *_COLUMNS, *_FLAGS)},
    "simulation": {
        "x0": {"biomass": 0.5, "inorganic_carbon": 11}, "process_noise": False, "start_hour": 0,
        "noise": {"do_channel": 0.3, "ph_channel": 0.003},
        "inputs": {
            "irradiance": {"daylight": 900, "day_length": 14, "clouds": 0.1}, "air_flow": 200,
            "co2_flow": {"valve": 8, "watches": "ph_channel", "on_at": 8.05, "off_at": 7.95},
            "temperature": {"mean": 26, "amplitude": 6, "period": 24, "phase": 10},
            "medium_flow": _daily(10, 60, 28), "harvest_flow": _daily(10, 40, 36),
        },
    },
}
_REGIMES: Mapping[str, Mapping[str, Any]] = {
    "summer, on/off pH control": {},
    "winter, heavy cloud": {"simulation": {"inputs": {
        "irradiance": {"daylight": 500, "day_length": 9.7, "clouds": 0.6},
        "temperature": {"mean": 11, "amplitude": 4, "period": 24, "phase": 10},
        "medium_flow": _daily(10, 25, 28), "harvest_flow": _daily(10, 20, 36)}}},
    "no CO2": {"simulation": {"inputs": {"co2_flow": 0}}},
    "no air, begun at 13:00": {"simulation": {"start_hour": 13, "inputs": {"air_flow": 0}}},
    "neither gas": {"simulation": {"inputs": {"air_flow": 0, "co2_flow": 0}}},
    "no harvest": {"simulation": {"inputs": {"medium_flow": _daily(10, 20, 28), "harvest_flow": 0}}},
    "twice the harvest, thin start": {"simulation": {"x0": {"biomass": 0.35}, "inputs": {
        "medium_flow": _daily(10, 115, 28), "harvest_flow": _daily(10, 80, 36)}}},
    "photosynthesis 40 % weaker": {"parameters": {"pmax": 3.6e-5}},
}
# fmt: on


def simulated(regime: str, days: float = SIMULATED_DAYS, cells: int = 100) -> Log:
    signals, truth = simulate(design_of(merged(_PLANT, _REGIMES[regime]), parameters={"cells": cells}), 24 * days)
    flags = {flag: (signals.pop(name) > 1).astype(float) for name, flag in _FLAGS.items()}
    return {_COLUMNS.get(name, name): values for name, values in signals.items()} | flags | {TRUTH: truth["biomass"]}


def rearranged(path: Path) -> Iterator[tuple[str, list[Log]]]:
    table = pl.read_csv(path).drop("time")
    days = {name.partition(" [")[0]: table[name].to_numpy().astype(float) for name in table.columns}

    def log(rows: np.ndarray) -> Log:
        return {"time": rows * MINUTE} | {name: values[rows % len(values)] for name, values in days.items()}

    both, blank = np.arange(2 * DAY), np.arange(2 * DAY) % 540 >= 360
    yield "14 cold starts, each for 6 h", [log(np.arange(start, start + 360)) for start in range(60, 2500, 180)]
    yield "3 h in 9 missing", [log(both[~blank])]
    yield "probes lost for 3 h in 9", [log(both) | {name: np.where(blank, np.nan, days[name]) for name in ("DO", "pH")}]
    yield "2 days missing, from a sunny harvest", [log(np.r_[: DAY + 11 * 60 + 27, 3 * DAY + 12 * 60 : 7 * DAY])]
    yield "repeated for 4 weeks", [log(np.arange(28 * DAY))]


def scored(design: Design, logs: Sequence[Log]) -> list[str]:
    runs = [Run.of(case_of(design, log), _STRIDE) for log in logs]
    later = np.vstack([run.readings[AHEAD:] for run in runs])
    errors = np.vstack([run.forecasts[:-AHEAD] for run in runs]) - later
    naive = np.vstack([run.readings[:-AHEAD] for run in runs]) - later
    starts = np.hstack([run.outcomes.times[:-AHEAD] for run in runs]) // MINUTE % _STRIDE == 0
    known = starts & ~np.isnan(naive).any(axis=1)
    biomass, sd = (np.hstack([column(design, r.outcomes, "biomass", part) for r in runs]) for part in ("value", "sd"))
    good = np.hstack([run.outcomes.quality for run in runs]) == 0
    cells = [f"{rms(errors[known, probe]) / rms(naive[known, probe]):.2f}" for probe in range(2)]
    cells += [f"{good.mean():.0%}", f"{biomass.min():.2f}-{biomass.max():.2f}"]
    if TRUTH not in logs[0]:
        return [*cells, "", "", ""]
    truth = np.hstack([log[TRUTH] for log in logs])
    lower, upper = (np.hstack([column(design, r.outcomes, "biomass", end) for r in runs]) for end in ("lower", "upper"))
    inside, wrong = (lower <= truth) & (truth <= upper), np.abs(biomass - truth) > _WRONG_IN_SD * sd
    return [*cells, f"{truth.min():.2f}-{truth.max():.2f}", f"{inside.mean():.0%}", f"{np.mean(wrong & good):.0%}"]


def example() -> Design:
    """With the first dry weight, which an owner would give and the real logs lack."""
    return Configuration(EXAMPLES / "almeria.toml", ["reactors.Raceway.tuning.x0.biomass=0.5"]).design()


def main() -> None:
    design, folder = example(), os.environ.get("SOFTSENSOR_DATA")
    print("| Case | DO | pH | Good | Biomass | Truth | In band | Good but 3 sd off |\n|" + "---|" * 8)
    if not folder:
        print("| The real cases are skipped: set SOFTSENSOR_DATA. |")
    for name, logs in rearranged(Path(folder, "almeria", FITTED)) if folder else ():
        print(f"| 6-7 June: {name} | {' | '.join(scored(design, logs))} |", flush=True)
    for regime in _REGIMES:
        print(f"| Simulated: {regime} | {' | '.join(scored(design, [simulated(regime)]))} |", flush=True)


if __name__ == "__main__":
    main()
