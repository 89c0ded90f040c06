"""A live reactor's newest cycle, and how far it can be trusted now."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.engine.cycles import Finding, Outcomes, Quality, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.health import Health, Status, combine
from opcua_softsensor.estimators.interface import Belief, Estimator, Learner, Learnt
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.live.intake import Reading


@dataclass(frozen=True)
class Snapshot:
    """The newest cycle. `outcomes` has one row."""

    time: int
    outcomes: Outcomes
    belief: Belief
    tuning: Tuning
    estimator: Estimator
    rejected: Flags  # each probe's last reading, which may be from an earlier cycle
    innovations: Floats  # likewise
    skill: Floats  # the memory of the score against holding the last result

    @classmethod
    def of(cls, segment: Segment, tuning: Tuning, estimator: Estimator, before: "Snapshot | None") -> "Snapshot":
        """Of the segment's last cycle, the only one whose belief it has."""
        row = len(segment.outcomes.times) - 1
        outcomes = segment.outcomes[row:]
        # Several cycles may end at once, and then the earlier ones have had no snapshot.
        read = ~np.isnan(segment.outcomes.innovations)
        latest = row - read[::-1].argmax(axis=0), np.arange(read.shape[1])
        rejected, innovations = (
            segment.outcomes.findings[latest] == Finding.REJECTED,
            segment.outcomes.innovations[latest],
        )
        if before is not None:
            unread = np.isnan(innovations)
            rejected |= before.rejected & unread
            innovations = np.where(unread, before.innovations, innovations)
        return cls(
            int(outcomes.times[0]),
            outcomes,
            segment.checkpoint.belief,
            tuning,
            estimator,
            rejected,
            innovations,
            segment.checkpoint.skill,
        )

    @cached_property
    def learnt(self) -> tuple[Learnt, ...]:
        return self.estimator.learnt(self.belief, self.tuning) if isinstance(self.estimator, Learner) else ()

    @cached_property
    def profiles(self) -> dict[str, Floats]:
        return self.estimator.profiles(self.belief, self.tuning) if self.belief.time is not None else {}


def status_now(engine: Engine, snapshot: Snapshot | None, readings: Mapping[str, Reading], tuning: Tuning) -> Status:
    """Of the newest estimates, with the signals as they are at this moment."""
    rules, causes = engine.health, {name: reading.cause for name, reading in readings.items()}
    quality = np.array([[reading.quality for reading in readings.values()]], np.int64)
    if snapshot is None:
        findings = np.zeros((1, len(engine.design.probes)), np.int64)
        return rules.status(engine.blank(1), findings, quality, tuning, causes)
    outcomes = snapshot.outcomes
    working = (quality[:, len(engine.design.inputs) :] == Quality.GOOD) & rules.enabled(tuning)
    standing = snapshot.rejected & working & (outcomes.findings == Finding.NONE)
    findings = np.where(standing, Finding.REJECTED.value, outcomes.findings)
    status = rules.status(outcomes.results, findings, quality, tuning, causes)
    if outcomes.quality[0] > status.quality:  # the signals are back, but these estimates were made without them
        behind = "the last cycle ran without all that it needs; the next will have it"
        return combine([status, Status(Health(outcomes.health[0]), behind, Quality(outcomes.quality[0]))])
    return status
