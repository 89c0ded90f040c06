"""Laboratory results that keep contradicting the estimate.

Where no probe checks the model they are the only sign that it does not fit. One surprise may be a typing mistake or a
wrong start, which the result itself mends; several in a row put the estimates in doubt until one agrees.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Comparison, Results
from opcua_softsensor.models.quantities import Output

STREAKS = "surprises_in_a_row"  # in a belief's memory, by estimate, while there is any

_ENOUGH = 3


def with_comparisons(
    memory: Mapping[str, Floats], estimates: Sequence[Output], comparisons: Sequence[Comparison]
) -> dict[str, Floats]:
    names, others = [estimate.name for estimate in estimates], dict(memory)
    streaks = np.array(others.pop(STREAKS, np.zeros(len(names))))
    for comparison in comparisons:
        index = names.index(comparison.name)
        streaks[index] = streaks[index] + 1 if comparison.surprising else 0
    return others | {STREAKS: streaks} if streaks.any() else others


def mark_disputed(results: Results, estimates: Sequence[Output], streaks: Floats) -> None:
    if names := [estimate.name for estimate, streak in zip(estimates, streaks, strict=False) if streak >= _ENOUGH]:
        reason = f"the model no longer fits the laboratory results of {', '.join(names)}: check them, and the tuning"
        results.reason[~results.reason.astype(bool)] = reason
