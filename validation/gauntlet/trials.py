"""Each plant with the soft sensor that a newcomer would give it, and the marks that the pair earns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from opcua_softsensor import SoftSensor
from opcua_softsensor.resources import EXAMPLES
from validation.gauntlet import algae, fermenters
from validation.gauntlet.chance import Campaign, Chance

SETTLING = 12  # h that are not scored
LABORATORY_NOISE = 0.05


@dataclass(frozen=True)
class Trial:
    model: str
    plant: Callable[[Chance], Campaign]
    days: float
    keys: dict[str, Any] = field(default_factory=dict)


TRIALS = {
    "stirred-tank": Trial("stirred-tank", algae.tank, 10, {"parameters": {"kla": 6.9}}),
    "raceway": Trial("raceway", algae.raceway, 8, {"parameters": {"cells": 1}}),
    "pond": Trial("pond", algae.pond, 8, {"parameters": {"kla": 2.4}}),
    "fermenter": Trial(
        "fermenter", fermenters.fed_batch, 3, {"parameters": {"start_volume": 0.5, "feed_substrate": 200}}
    ),
    "light-probe": Trial("light-probe", algae.lit_vessel, 9),
    "fumaric-acid": Trial("fumaric-acid", fermenters.fumaric, 6, {"estimator": "ekf"}),
    "yeast.py": Trial(f"{EXAMPLES / 'yeast.py'}:build", fermenters.yeast, 3),
    "cell_model.py": Trial(f"{Path(__file__).with_name('cell_model.py')}:build", fermenters.cell_culture, 11),
}


class Marks(NamedTuple):
    """Shares: the first two and the width are of the true value, and the others are of the time."""

    error: float
    holding: float  # the error of the last result received, or before any of the configured start
    coverage: float
    width: float
    good: float
    wrong: float  # Good, while the error is more than twice the band's half width


def marks_of(name: str, seed: int, plants: int, daily: bool) -> Marks:
    """The mean over the plants, of which each third loses a quarter of its culture unannounced."""
    trial, found = TRIALS[name], []
    for index in range(plants):
        chance = Chance([seed, index, daily], trial.days, has_mishap=index % 3 == 2)
        campaign = trial.plant(chance)
        samples = _samples(campaign, chance) if daily else None
        sensor = _sensor(name, tuple(campaign.signals), tuple(campaign.start.items()))
        estimates = sensor.replay(pl.DataFrame({"time [h]": campaign.hours, **campaign.signals}), samples).estimates
        found += [_marks(campaign, quantity, estimates, samples) for quantity in campaign.truth]
    return Marks(*np.mean(found, axis=0))


@cache
def _sensor(name: str, signals: tuple[str, ...], start: tuple[tuple[str, float], ...]) -> SoftSensor:
    tables: dict[str, Any] = {"signals": {signal: {} for signal in signals}, "tuning": {"x0": dict(start)}}
    return SoftSensor(TRIALS[name].model, cycle="5 min", **tables, **TRIALS[name].keys)


def _samples(campaign: Campaign, chance: Chance) -> pl.DataFrame:
    taken = np.arange(10, campaign.hours[-1] - 8, 24)
    columns = {"time [h]": taken, "received [h]": taken + chance.random.uniform(2, 8, len(taken))}
    for name, true in campaign.truth.items():
        columns[name] = np.interp(taken, campaign.hours, true) * chance.random.normal(1, LABORATORY_NOISE, len(taken))
    return pl.DataFrame(columns)


def _marks(campaign: Campaign, name: str, estimates: pl.DataFrame, samples: pl.DataFrame | None) -> Marks:
    scored = campaign.hours >= SETTLING
    true = campaign.truth[name][scored]
    value, lower, upper = (estimates[name + part].to_numpy()[scored] for part in ("", "_lower", "_upper"))
    good = estimates["health"].is_in([0, 4]).to_numpy()[scored]
    held = np.full(len(true), campaign.start.get(name, 0.0))
    if samples is not None:
        known = np.searchsorted(samples["received [h]"], campaign.hours[scored])
        held = np.append(held[0], samples[name])[known]
    size = np.maximum(true, true.mean() / 2)  # so that a value near 0 does not outweigh the rest
    return Marks(
        error=np.sqrt(np.mean(((value - true) / size) ** 2)),
        holding=np.sqrt(np.mean(((held - true) / size) ** 2)),
        coverage=np.mean((lower <= true) & (true <= upper)),
        width=np.mean((upper - lower) / size),
        good=np.mean(good),
        wrong=np.mean(good & (np.abs(value - true) > upper - lower)),
    )
