"""How many equal sub-steps a step is integrated in. The filters, forecasts, fitting and the stand-in plant share this.

A sub-step reports its error in units of the tolerance. The count doubles until that is at most 1, and halves again
where there is room to spare. A model that steps itself states its `longest` step, which fixes the count.
"""

import math
from collections.abc import Iterator

MOST_SUBSTEPS = 4096
# Halving the count multiplies the error of a fourth-order rule by 16, so from here it will still pass.
CALM_ERROR = 1 / 40


def fewest_substeps(hours: float, longest: float | None) -> int:
    """The count to start from. It forgives the rounding of both times."""
    return max(1, math.ceil(hours / longest - 1e-9)) if longest else 1


def counts_to_try(count: int, longest: float | None) -> Iterator[int]:
    """This count, and then each finer one that is worth a try."""
    yield count
    while not longest and count < MOST_SUBSTEPS:
        count *= 2
        yield count


def next_count(count: int, error: float, longest: float | None) -> int:
    """The count for the step after one that passed with this error."""
    return (count + 1) // 2 if error < CALM_ERROR and not longest else count
