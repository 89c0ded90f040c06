"""The last week of a batch's inputs, small enough to keep whatever the cycle."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.cycles import Cycles
from opcua_softsensor.engine.framing import modelled_inputs
from opcua_softsensor.times import DAY, MINUTE

DAYS_KEPT = 7
_SPACING = 5 * MINUTE


@dataclass(frozen=True)
class Past:
    """Each input's integral over time, so that a short pulse keeps its amount in any mean."""

    times: Integers
    integrals: Floats
    latest: Floats  # the inputs at the last of those times, as the estimator takes them

    @property
    def end(self) -> int:
        return int(self.times[-1])

    @property
    def length(self) -> int:
        return self.end - int(self.times[0])

    def means(self, edges: Integers) -> Floats:
        """A row for each stretch between two edges, which must lie within the past."""
        integrals = np.empty((len(edges), len(self.latest)))
        for index, column in enumerate(self.integrals.T):
            integrals[:, index] = np.interp(edges, self.times, column)
        return np.asarray(np.diff(integrals, axis=0) / np.diff(edges)[:, None])


def extended(past: Past | None, design: Design, cycles: Cycles) -> Past | None:
    """With those of the cycles that are new. It is None until every input has had a value."""
    new = np.asarray(np.isfinite(cycles.inputs).all(axis=1) & (past is None or cycles.times > past.end))
    if not new.any():
        return past
    cycles = cycles[new]
    latest = modelled_inputs(design.inputs, cycles[-1:])[3][0]
    past = past or Past(cycles.times[:1] - design.cycle, np.zeros((1, len(latest))), latest)
    times = np.concatenate([past.times, cycles.times])
    amounts = cycles.inputs * np.diff(cycles.times, prepend=past.end)[:, None]
    integrals = np.vstack([past.integrals, past.integrals[-1] + np.cumsum(amounts, axis=0)])
    kept = np.append(np.diff(-(-times // _SPACING)) > 0, True)  # the last of each five minutes
    oldest = max(int(times.searchsorted(times[-1] - DAYS_KEPT * DAY - _SPACING, "right")) - 1, 0)
    kept[0] = True
    kept[:oldest] = False
    return Past(times[kept], integrals[kept] - integrals[kept][0], latest)
