"""Laboratory results that contradict the estimate. What is remembered of them is in a belief's memory, by estimate.

Where no probe checks the model they are the only sign that it does not fit. One surprise may be a wrong start, which
the result itself mends; several in a row put the estimates in doubt until one agrees. Under full uncertainty a result
that looks like a slipped decimal point is held back, until the next is as far out on the same side.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Belief, Comparison
from opcua_softsensor.modelling.quantities import Output, State

STREAKS, HELD, LAST = KEYS = "surprises_in_a_row", "results_held_back", "last_results"

_ENOUGH = 3  # surprises in a row
_SLIP = 3.0  # the least factor between a slip and what was expected
_DECIMALS = (1e-3, 1e-2, 0.1, 10, 100, 1000)


def is_slip(memory: Mapping[str, Floats], estimates: Sequence[Output], found: Comparison) -> bool:
    index = [estimate.name for estimate in estimates].index(found.name)
    held, last = (memory[key][index] if key in memory else 0 for key in (HELD, LAST))
    measured, predicted = found.measured, found.predicted
    if not (found.surprising and measured > 0 and predicted > 0) or _is_within(measured, predicted, _SLIP):
        return False
    if held and (held > predicted) == (measured > predicted):  # the second of two, which confirms the first
        return False
    if last > 0 and _is_within(measured, last, 2):  # the laboratory agrees with itself, so the estimate is what is off
        return False
    # A culture cannot change so fast. A substrate can, so it is held only if another decimal point would explain it.
    estimate = estimates[index]
    is_living = isinstance(estimate, State) and estimate.living and found.sd < predicted / 2
    return bool(is_living) or any(_is_within(measured * factor, predicted, 1.4) for factor in _DECIMALS)


def with_comparisons(
    memory: Mapping[str, Floats], estimates: Sequence[Output], comparisons: Sequence[Comparison], holding: bool
) -> dict[str, Floats]:
    """An array is kept only while it has an entry."""
    names, others = [estimate.name for estimate in estimates], dict(memory)
    streaks, held, last = (np.array(others.pop(key, np.zeros(len(names)))) for key in KEYS)
    for found in comparisons:
        index = names.index(found.name)
        held[index] = found.measured * found.held
        if not found.held:
            streaks[index], last[index] = streaks[index] + 1 if found.surprising else 0, found.measured * holding
    return others | {key: values for key, values in zip(KEYS, (streaks, held, last), strict=True) if values.any()}


def carried_on(before: Belief, after: Belief, row_reasons: NDArray[np.object_], estimates: Sequence[Output]) -> Belief:
    """`after`, with the disputes of `before`. They stand in all the rows between the two."""
    disputed = {key: before.memory[key] for key in KEYS if key in before.memory}
    if HELD in disputed or STREAKS in disputed:
        mark_disputed(row_reasons, estimates, disputed)
    return Belief(after.time, after.mean, after.covariance, {**after.memory, **disputed}) if disputed else after


def mark_disputed(row_reasons: NDArray[np.object_], estimates: Sequence[Output], memory: Mapping[str, Floats]) -> None:
    """Gives a reason to each row that has none."""
    reasons = [
        f"the result {estimate.name} = {value:g} may have a slipped decimal point, "
        "and is held back: confirm or withdraw it"
        for estimate, value in zip(estimates, memory.get(HELD, ()), strict=False)
        if value
    ]
    if names := [
        one.name for one, streak in zip(estimates, memory.get(STREAKS, ()), strict=False) if streak >= _ENOUGH
    ]:
        reasons.append(
            f"the model no longer fits the laboratory results of {', '.join(names)}: check them, and the tuning"
        )
    if reasons:
        row_reasons[~row_reasons.astype(bool)] = "; ".join(reasons)


def _is_within(one: float, other: float, factor: float) -> bool:
    return abs(math.log(one / other)) < math.log(factor)
