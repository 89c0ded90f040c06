"""Profiles of the oxygen deficit from the model's own simulation."""

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.invariant.balance import Balance
from opcua_softsensor.models.integration import Integrator

_LEVELS = 12
_KINETIC_FACTOR = 1.6
_SNAPSHOTS_PER_LEVEL = 25
_RESIDENCE_TIMES_PER_LEVEL = 0.5
# Keeps a slow tube's start-up short. Its snapshots then cover less than the residence times above.
_MOST_HOURS_PER_LEVEL = 100.0


def simulate_deficits(balance: Balance, integrator: Integrator, parameters: Floats, seed: int = 0) -> Floats:
    """One row for each snapshot, while every input steps through its usual range in a random order.

    The kinetics are not trusted, so their parameters step as well.
    """
    process, system, random = balance.process, balance.system, np.random.default_rng(seed)
    levels = np.empty((_LEVELS, len(process.inputs)))
    for column, entry in enumerate(process.inputs):
        levels[:, column] = random.permutation(np.linspace(*entry.span, _LEVELS))
    drives = balance.drives(np.zeros(1), levels, parameters)[1]
    factors = random.permuted(
        np.tile(np.geomspace(1 / _KINETIC_FACTOR, _KINETIC_FACTOR, _LEVELS), (len(parameters), 1)), axis=1
    )
    least, greatest = ([getattr(entry, end) for entry in process.parameters] for end in ("minimum", "maximum"))
    variants = np.clip(parameters * np.where(balance.is_kinetic, factors.T, 1), least, greatest)
    state, deficits = system.spread(state.initial for state in process.states), []
    for inputs, variant, (saturation, dilution) in zip(levels, variants, drives[:, 1:3], strict=True):
        hours = min(_RESIDENCE_TIMES_PER_LEVEL / dilution, _MOST_HOURS_PER_LEVEL) / _SNAPSHOTS_PER_LEVEL
        for _ in range(_SNAPSHOTS_PER_LEVEL):
            state = integrator.advance(state, inputs, inputs, variant, hours)
            deficits.append(saturation - state[system.slices[balance.oxygen.name]])
    return np.array(deficits)
