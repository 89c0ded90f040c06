"""What a calibration and a tuning both give."""

from collections.abc import Mapping
from dataclasses import dataclass

from opcua_softsensor.fitting.acceptance import Acceptance
from opcua_softsensor.fitting.intervals import Fitted
from opcua_softsensor.fitting.traces import Score, Trace


@dataclass(frozen=True, kw_only=True)
class FitResult:
    entries: tuple[Fitted, ...]
    traces: tuple[Trace, ...]
    scores: tuple[Score, ...]
    acceptance: Acceptance
    coarse: Mapping[str, float]  # the grid that was searched on
    evaluations: int
    interrupted: bool

    @property
    def changes(self) -> dict[str, float]:
        return {entry.unknown.key: entry.value for entry in self.entries}
