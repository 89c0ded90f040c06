"""`commission` on real plants, with nothing given but what their owners know. It takes a quarter of an hour.

python -m validation.commissioning
"""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import opcua_softsensor as ss
from opcua_softsensor.api.data import load_case
from opcua_softsensor.times import HOUR
from validation.holding import Contest, contest
from validation.scoring import Row, print_rows

TARGETS = {"bacillus": 0.5, "yeast": 0.35, "ambr": 0.8}
MOST_UNAIDED = 0.25
DAILY = 24


def runs_in(folder: Path) -> list[dict[str, Any]]:
    runs = []
    for row in csv.DictReader((folder / "runs.csv").read_text().splitlines()):
        known = {header.split()[0].replace("start_biomass", "x0.biomass"): cell for header, cell in row.items() if cell}
        name = known.pop("run")
        runs.append({"log": folder / f"{name}-log.csv", "samples": folder / f"{name}-samples.csv", **known})
    return runs


def fermenter_rows(data: Path, organism: str) -> Iterator[Row]:
    """Each run is scored by a soft sensor that was commissioned on the others, with results 2 h late."""
    runs, aided, unaided = runs_in(data / "fermenters" / organism), [], []
    blank = ss.SoftSensor("fermenter")
    for run in runs:
        fitted = blank.commission(runs=[other for other in runs if other is not run], lab_delay="2 h").sensor
        own = {
            ("reactors", fitted.name, "tuning" if "." in key else "parameters", *key.split(".")): float(value)
            for key, value in run.items()
            if key not in ("log", "samples")
        }
        case = load_case(fitted._configuration.with_overrides(own), run["log"], run["samples"], 2 * HOUR)
        aided.append(contest(case))
        unaided.append(contest(case, slice(0)))
    yield from Contest.join(aided).rows(f"{organism}, each run left out", TARGETS[organism], honest=True)
    alone = Contest.join(unaided)
    error = np.abs(alone.value - alone.measured).mean() / alone.measured.mean()
    yield Row(f"{organism}, with no results: mean error over the mean result", error, None, (0, MOST_UNAIDED))
    each = np.abs(alone.value / alone.measured - 1)[alone.measured >= 1].mean()
    yield Row(f"{organism}, with no results: mean relative error from 1 g/L up", each, None, (0, MOST_UNAIDED))


def tank_rows(data: Path) -> Iterator[Row]:
    """Commissioned with a result a day, and scored on the hourly ones."""
    log, samples = data / "cyanothece" / "log.csv", data / "cyanothece" / "samples.csv"
    for hour in (0, 8):
        fitted = ss.SoftSensor("stirred-tank").commission(log, pl.read_csv(samples)[hour::DAILY]).sensor
        scored = contest(load_case(fitted._configuration, log, samples), slice(hour, None, DAILY))
        yield from scored.rows(f"Cyanothece, a result each day at {7 + hour}:00", 0.8)


def pond_rows(data: Path) -> Iterator[Row]:
    folder = data / "palmerston"
    files = [folder / "probes.csv", folder / "light.csv"], folder / "samples.csv"
    fit = ss.SoftSensor("pond").commission(*files)
    scores = fit.scores.row(0, named=True)
    yield Row(
        "Palmerston, by thirds left out: error over that of holding", scores["after"] / scores["naive"], 1, (0, 0.85)
    )
    yield from contest(load_case(fit.sensor._configuration, *files)).rows("Palmerston, in sample", 0.71, honest=True)


def rows(data: Path) -> Iterator[Row]:
    yield from pond_rows(data)
    yield from tank_rows(data)
    for organism in TARGETS:
        yield from fermenter_rows(data, organism)


if __name__ == "__main__":
    sys.exit(print_rows(rows))
