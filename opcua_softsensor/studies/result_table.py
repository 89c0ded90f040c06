"""The columns of a table of results, and a tally of it for the terminal."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.runtime.cycles import Leg, Quality
from opcua_softsensor.runtime.health import Judge
from opcua_softsensor.runtime.store import History


def result_columns(design: Design, history: History, forecasts: Floats | None = None) -> dict[str, NDArray[Any]]:
    """A Bad estimate is left empty."""
    bad = history.quality == Quality.LOST
    columns: dict[str, NDArray[Any]] = {}
    for index, estimate in enumerate(design.estimator.estimates):
        for suffix, values in (
            ("", history.value),
            ("_sd", history.sd),
            ("_lower", history.lower),
            ("_upper", history.upper),
        ):
            columns[f"{estimate.name}{suffix} [{estimate.unit}]"] = np.where(bad, np.nan, values[:, index])
    for index, probe in enumerate(design.probes if forecasts is not None else ()):
        assert forecasts is not None
        columns[f"{probe.name}_forecast [{probe.unit}]"] = np.where(bad, np.nan, forecasts[:, index])
    return columns | {"health": history.health}


class Tally:
    """How many cycles had each health, when it first came and what it said then."""

    def __init__(self, design: Design) -> None:
        self.counts: Counter[int] = Counter()
        self.firsts: dict[int, tuple[int, str]] = {}
        self.last: Leg | None = None
        self._design = design
        self._judge = Judge(design)

    def add(self, leg: Leg) -> None:
        self.last = leg
        for health, row, count in zip(
            *np.unique(leg.outcomes.health, return_index=True, return_counts=True), strict=True
        ):
            self.counts[int(health)] += int(count)
            if health not in self.firsts:
                one, quality = leg.outcomes[row : row + 1], leg.cycles.quality[row : row + 1]
                status = self._judge.status(one.results, one.findings, quality, self._design.tuning, {})
                self.firsts[int(health)] = int(one.times[0]), status.message
