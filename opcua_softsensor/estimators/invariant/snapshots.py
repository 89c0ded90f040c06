"""Profiles of the oxygen deficit from the model's own simulation."""

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.invariant.balance import Balance
from opcua_softsensor.models.integration import Integrator

_LEVELS = 12
_SNAPSHOTS_PER_LEVEL = 25
_RESIDENCE_TIMES_PER_LEVEL = 0.5
# Keeps a slow tube's start-up short. Its snapshots then cover less than the residence times above.
_MOST_HOURS_PER_LEVEL = 100.0


def simulate_deficits(balance: Balance, integrator: Integrator, parameters: Floats, seed: int = 0) -> Floats:
    """One row for each snapshot, while every input steps through its usual range in a random order."""
    process, system, random = balance.process, balance.system, np.random.default_rng(seed)
    levels = np.empty((_LEVELS, len(process.inputs)))
    for column, entry in enumerate(process.inputs):
        levels[:, column] = random.permutation(np.linspace(*entry.span, _LEVELS))
    drives = balance.drives(np.zeros(1), levels, parameters)[1]
    state, deficits = system.spread(state.initial for state in process.states), []
    for inputs, (saturation, dilution) in zip(levels, drives[:, 1:3], strict=True):
        hours = min(_RESIDENCE_TIMES_PER_LEVEL / dilution, _MOST_HOURS_PER_LEVEL) / _SNAPSHOTS_PER_LEVEL
        for _ in range(_SNAPSHOTS_PER_LEVEL):
            state = integrator.advance(state, inputs, inputs, parameters, hours)
            deficits.append(saturation - state[system.slices[balance.oxygen.name]])
    return np.array(deficits)
