"""A live reactor's newest cycle, and how far it can be trusted now."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.engine.cycles import Finding, Outcomes, Quality, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.health import NORMAL, Health, Status, combine
from opcua_softsensor.estimators.interface import Belief, Estimator, Learner, Learnt
from opcua_softsensor.estimators.tuning import Tuning


@dataclass(eq=False)
class Snapshot:
    """The newest cycle. `outcomes` has one row."""

    time: int
    outcomes: Outcomes
    belief: Belief
    tuning: Tuning
    estimator: Estimator
    rejected: list[bool]  # each probe's last reading, which may be from an earlier cycle
    innovations: list[float]  # likewise
    skill: Floats  # the memory of the score against holding the last result

    @classmethod
    def of(cls, segment: Segment, tuning: Tuning, estimator: Estimator, before: "Snapshot | None") -> "Snapshot":
        """Of the segment's last cycle, the only one whose belief it has."""
        outcomes, checkpoint = segment.outcomes, segment.checkpoint
        probes = outcomes.innovations.shape[1]
        rejected = list(before.rejected) if before else [False] * probes
        innovations = list(before.innovations) if before else [math.nan] * probes
        # Several cycles may end at once, and then the earlier ones have had no snapshot.
        for row, findings in zip(outcomes.innovations.tolist(), outcomes.findings.tolist(), strict=True):
            for probe, innovation in enumerate(row):
                if not math.isnan(innovation):
                    rejected[probe], innovations[probe] = findings[probe] == Finding.REJECTED, innovation
        last = outcomes if len(outcomes.times) == 1 else outcomes[-1:]
        return cls(checkpoint.time, last, checkpoint.belief, tuning, estimator, rejected, innovations, checkpoint.skill)

    @cached_property
    def learnt(self) -> tuple[Learnt, ...]:
        return self.estimator.learnt(self.belief, self.tuning) if isinstance(self.estimator, Learner) else ()

    @cached_property
    def profiles(self) -> dict[str, Floats]:
        return self.estimator.profiles(self.belief, self.tuning) if self.belief.time is not None else {}


def status_now(
    engine: Engine, snapshot: Snapshot | None, troubles: Sequence[tuple[str, Quality, str]], tuning: Tuning
) -> Status:
    """Of the newest estimates, with the signals as they are at this moment. `troubles` are those that are not good."""
    rules = engine.health
    was_normal = snapshot and not (snapshot.outcomes.health[0] or any(snapshot.rejected))
    if was_normal and not troubles and rules.all_in_use(tuning):
        return NORMAL
    marks, causes = {name: mark for name, mark, _ in troubles}, {name: cause for name, _, cause in troubles}
    quality = np.array([[marks.get(signal.name, Quality.GOOD) for signal in engine.design.signals]], np.int64)
    if snapshot is None:
        findings = np.zeros((1, len(engine.design.probes)), np.int64)
        return rules.status(engine.blank(1), findings, quality, tuning, causes)
    outcomes = snapshot.outcomes
    working = (quality[:, len(engine.design.inputs) :] == Quality.GOOD) & rules.enabled(tuning)
    standing = np.array(snapshot.rejected, bool) & working & (outcomes.findings == Finding.NONE)
    findings = np.where(standing, Finding.REJECTED.value, outcomes.findings)
    status = rules.status(outcomes.results, findings, quality, tuning, causes)
    if outcomes.quality[0] > status.quality:  # the signals are back, but these estimates were made without them
        behind = "the last cycle ran without all that it needs; the next will have it"
        return combine([status, Status(Health(outcomes.health[0]), behind, Quality(outcomes.quality[0]))])
    return status
