"""The one case in which inputs are not held: off-gas and its like cannot stay as they are once the feed has stopped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.modelling.quantities import ABSENT, Feeding
from opcua_softsensor.times import HOUR

# Assumed: how long the substrate in the broth lasts, as expected and in the other scenarios by turns.
_LASTS, _MAY_LAST = 4 * HOUR, (12 * HOUR, HOUR)
_RUNNING, _STOPPED = 0.1, 0.02  # shares of the greatest feed so far
_LEAST_STEPS_FED = 4  # less is a pump being primed


@dataclass(frozen=True)
class Starving:
    since: int
    levels: Mapping[int, float]  # that the signs of growth fall to, by column

    def applied(self, inputs: Floats, times: Integers) -> Floats:
        """To inputs by scenario, time and column."""
        lasts = np.append(_LASTS, np.resize(_MAY_LAST, len(inputs) - 1))
        left, inputs = np.exp(-np.maximum(times - self.since, 0) / lasts[:, None]), inputs.copy()
        for column, level in self.levels.items():
            inputs[:, :, column] = level + left * (inputs[:, :, column] - level)
        return inputs


def starving_of(
    design: Design, now: int, seen: Floats, expected: Floats, planned: Mapping[int, Sequence[tuple[int, float]]]
) -> Starving | None:
    """If a feed that has run is expected or planned to stay off. `seen` and `expected` are by step and column."""
    feeding, names = design.process.structure, [signal.name for signal in design.inputs]
    if not isinstance(feeding, Feeding) or not len(seen):
        return None
    column = names.index(feeding.feed)
    greatest, ahead = seen[:, column].max(), expected[:, column].mean()
    if greatest <= 0 or np.sum(seen[:, column] > _RUNNING * greatest) < _LEAST_STEPS_FED:
        return None
    since = None
    for time, feed in ((now, ahead), *planned.get(column, ())):
        is_off = ABSENT < feed < _STOPPED * greatest  # a feed whose signal is lost may well be running
        since = None if not is_off else time if since is None else since
    levels = {names.index(name): level for name, level in feeding.starved.items()}
    known = {column: level for column, level in levels.items() if expected[0, column] != ABSENT}
    return None if since is None else Starving(since, known)
