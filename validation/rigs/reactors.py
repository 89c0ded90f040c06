"""Reactors built from tables, and simulated runs of them held in memory."""

from itertools import islice
from pathlib import Path

import numpy as np

from opcua_softsensor.configuration.design import Designer
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.section import validate
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Outcomes
from opcua_softsensor.engine.recording import record
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import HOUR

_DESIGNER = Designer(Path())

# The batch of Li (2002): constant light, one DO reading a minute, and its filter.
TANK = {
    "model": "stirred-tank",
    "uncertainty": "declared",
    "parameters": {"kla": 6.9},
    "signals": {"do": {}, "irradiance": {}},
    "simulation": {
        "inputs": {"irradiance": 200},
        "x0": {"biomass": 0.1},
        "parameters": {"mu_max": 0.119, "ro_max": 324.2},
    },
}


def merged(table, changes):
    nested = {
        key: merged(table[key], value)
        for key, value in changes.items()
        if isinstance(table.get(key), dict) and isinstance(value, dict)
    }
    return {**table, **changes, **nested}


def design_of(table=TANK, **changes):
    return _DESIGNER.design("R", validate(ReactorSettings, merged(table, changes)))


def simulate(design, hours, seed=0):
    """The signals' columns by name, with `time`, and the truth by name."""
    instants = list(islice(SimulatedPlant(design, seed).run(), round(hours * HOUR / design.cycle) + 1))
    columns = {name: np.array([one.readings.get(name, np.nan) for one in instants]) for name in instants[0].readings}
    truth = {name: np.array([one.truth[name] for one in instants]) for name in instants[0].truth}
    return {"time": np.array([one.time for one in instants]), **columns}, truth


def case_of(design, columns, notes=()):
    """NaN leaves a gap."""
    times = np.asarray(columns["time"], np.int64)
    values = {name: np.asarray(column, float) for name, column in columns.items() if name != "time"}
    series = (Series(name, None, times[~np.isnan(own)], own[~np.isnan(own)]) for name, own in values.items())
    return Case(record(design, Log(tuple(series), elapsed=True)), tuple(notes))


def replay(design, columns, notes=(), tuning=None):
    changed = design.tuning.changed(tuning or {})
    return Outcomes.join([segment.outcomes for segment in Replay(case_of(design, columns, notes), changed).segments()])


def column(design, outcomes, name, part="value"):
    names = [estimate.name for estimate in design.estimator.estimates]
    return getattr(outcomes.results, part)[:, names.index(name)]
