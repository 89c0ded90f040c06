"""How closely the loop on the estimate holds the simulated plant's true biomass.

python -m validation.constant_biomass
"""

from itertools import islice

import numpy as np

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.closed_loop import ClosedLoopPlant
from opcua_softsensor.times import HOUR

SETPOINT = 0.3
SETTLING = 12  # hours; it starts at 0.25 g/L and has to grow first
WRONG_KLA = "reactors.PBR1.simulation.parameters.kla=7.59"
FULL = 'reactors.PBR1.uncertainty="full"', 'reactors.PBR1.loops.medium.max_sd="0.1 g/L"'


def deviations(seed, hours, *overrides):
    """Relative to the set point, for each cycle after settling."""
    design = Configuration(EXAMPLES / "constant-biomass.toml", overrides).design()
    instants = islice(
        ClosedLoopPlant(design, seed).run(), SETTLING * HOUR // design.cycle, hours * HOUR // design.cycle
    )
    return np.array([instant.truth["biomass"] for instant in instants]) / SETPOINT - 1


if __name__ == "__main__":
    for title, overrides in (
        ("a dry weight a day", ()),
        ("no laboratory results", ("reactors.PBR1.simulation.lab.biomass.every=1000",)),
        ("a dry weight a day, and a true kla 10 % higher", (WRONG_KLA,)),
        ("the same, with full uncertainty", (WRONG_KLA, *FULL)),
    ):
        runs = np.abs([deviations(seed, 120, *overrides) for seed in range(5)])
        worst = ", ".join(f"{run.max():.1%}" for run in runs)
        print(f"{title}: mean {runs.mean():.1%}; worst of each run {worst}", flush=True)
