"""Older tunings, kept as the entries that differ. A PLC may change a parameter in every cycle for weeks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.estimators.tuning import Tuning


@dataclass(frozen=True, slots=True, eq=False)
class PastTunings:
    """Row i holds for the cycles that end by `ends[i]`. It has NaN for an entry that is as in `base`."""

    base: Tuning
    keys: tuple[str, ...]
    ends: Integers
    rows: Floats

    @classmethod
    def of(cls, base: Tuning, tunings: Sequence[Tuning], ends: Sequence[int]) -> "PastTunings":
        differences = [tuning.differences(base) for tuning in tunings]
        keys = tuple({key: None for own in differences for key in own})
        rows = np.array([[own.get(key, math.nan) for key in keys] for own in differences], float)
        return cls(base, keys, np.array(ends, np.int64), rows)

    @property
    def end(self) -> int:
        return int(self.ends[-1])

    def tuning(self, row: int) -> Tuning:
        entries = zip(self.keys, self.rows[row].tolist(), strict=True)
        return self.base.changed({key: value for key, value in entries if not math.isnan(value)})
