"""A chemostat that stands still for months, in which a filter has only its own noise to learn from.

python -m validation.gauntlet.steady
"""

import sys
from typing import Any

import numpy as np
import polars as pl

from opcua_softsensor import SoftSensor
from validation.scoring import Row, print_table

HOURS, LIGHT, DILUTION = 4010, 320, 0.03


def final_band(hours: float, seed: int, light_noise: float = 0, **keys: Any) -> tuple[float, float, float]:
    """The last estimate of biomass and its band, over the truth. The plant is the model's own steady state."""
    signals: dict[str, Any] = {"do": {}, "irradiance": {}, "dilution_rate": {}}
    inputs = {"irradiance": LIGHT, "dilution_rate": DILUTION}
    settling = SoftSensor("stirred-tank", cycle="10 min", signals=signals, simulation={"inputs": inputs})
    true = settling.simulate(1000).row(-1, named=True)
    biomass, oxygen = (next(true[key] for key in true if key.startswith(f"true_{name} ")) for name in ("biomass", "do"))
    random, minutes = np.random.default_rng(seed), np.arange(round(60 * hours))
    log = {
        "time [min]": minutes,
        "do": random.normal(oxygen, 0.25, len(minutes)),
        "irradiance": LIGHT * random.normal(1, light_noise, len(minutes)),
        "dilution_rate": np.full(len(minutes), DILUTION),
    }
    sensor = SoftSensor("stirred-tank", signals=signals, tuning={"x0": {"biomass": biomass, "do": oxygen}}, **keys)
    last = sensor.replay(pl.DataFrame(log)).estimates.row(-1, named=True)
    return last["biomass"] / biomass, last["biomass_lower"] / biomass, last["biomass_upper"] / biomass


def rows() -> list[Row]:
    found = []
    for title, keys in {
        "defaults": {},
        "two constants adapted": {"adapt": ["mu_max", "ro_max"]},
        "light with 4 % noise": {"light_noise": 0.04},
    }.items():
        value, lower, upper = final_band(HOURS, 1, **keys)
        found.append(Row(f"{title}: estimate over truth", value, None, (0.92, 1.08)))
        found += [Row(f"{title}: lower", lower, None, (0, 1)), Row(f"{title}: upper", upper, None, (1, np.inf))]
    return found


if __name__ == "__main__":
    sys.exit(print_table(rows()))
