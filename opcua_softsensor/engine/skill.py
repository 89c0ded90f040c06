"""Keeping score against our rival: a person who writes down the last laboratory result.

Its memory has a row for each laboratory quantity, with sums over the recent results in which older ones fade.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Comparison
from opcua_softsensor.modelling.quantities import Output

_FADING = 1 - 1 / 12
_FEWEST = 4.5  # in faded results, which the sixth reaches
_CLEARLY, _STANDARD_ERRORS = 1.25, 2.0
_LAST, _SEEN, _COUNT, _OURS, _RIVALS, _LEAD, _LEAD_SQUARED = range(_SIZE := 7)


def scored(memory: Floats, quantities: Sequence[Output], comparisons: Sequence[Comparison]) -> Floats:
    """The memory after these results. An empty one is that of a new batch."""
    names = [quantity.name for quantity in quantities]
    table = _table(memory, len(names)).copy()
    for found in comparisons:
        row = table[names.index(found.name)]
        if found.held or not np.isfinite(found.predicted):
            continue
        if row[_SEEN]:
            ours, rivals = abs(found.measured - found.predicted), abs(found.measured - row[_LAST])
            row[_COUNT:] = _FADING * row[_COUNT:] + [1, ours**2, rivals**2, ours - rivals, (ours - rivals) ** 2]
        row[_LAST], row[_SEEN] = found.measured, 1
    return table.ravel()


def skills(memory: Floats, count: int) -> Floats:
    """Each quantity's recent error over that of holding the last result. NaN until there are two different results."""
    table = _table(memory, count)
    squared = np.full(count, np.nan)
    np.divide(table[:, _OURS], table[:, _RIVALS], out=squared, where=table[:, _RIVALS] > 0)
    return np.asarray(np.sqrt(squared))


def defeat(memory: Floats, quantities: Sequence[Output]) -> str | None:
    """In words, if holding is clearly better: by a quarter, and by more than chance in a paired test."""
    return _defeat(memory.tobytes(), tuple(quantity.name for quantity in quantities)) if len(memory) else None


@lru_cache(maxsize=4096)  # it is asked in every cycle, and changes only with a result
def _defeat(packed: bytes, quantities: tuple[str, ...]) -> str | None:
    memory = np.frombuffer(packed)
    table, ratios = _table(memory, len(quantities)), skills(memory, len(quantities))
    count = np.maximum(table[:, _COUNT], 2)
    lead = table[:, _LEAD] / count
    error = np.sqrt(np.maximum(table[:, _LEAD_SQUARED] / count - lead**2, 0) / (count - 1))
    lost = (table[:, _COUNT] >= _FEWEST) & (ratios > _CLEARLY) & (lead > _STANDARD_ERRORS * error)
    names = ", ".join(name for name, is_lost in zip(quantities, lost, strict=True) if is_lost)
    return (
        f"holding the last result of {names} has done better than the estimate, so it needs commissioning"
        if names
        else None
    )


def _table(memory: Floats, count: int) -> Floats:
    return memory.reshape(count, _SIZE) if len(memory) == count * _SIZE else np.zeros((count, _SIZE))
