"""What is known of a reactor's cycles before and after estimation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Floats, Integers, Rows
from opcua_softsensor.estimators.interface import Belief, Comparison, Results


class Quality(IntEnum):
    """Of a signal; of an estimate these are Good, Uncertain and Bad."""

    GOOD = 0
    DOUBTFUL = 1
    LOST = 2


class Finding(IntEnum):
    """What the estimator's results say of a probe."""

    NONE = 0
    REJECTED = 1
    FROZEN = 2
    MISFIT = 3


class Reading(NamedTuple):
    """In the configured unit. `time` places it on the reactor's clock; `stamp` is the source's own time."""

    time: int
    value: float
    quality: Quality = Quality.GOOD
    cause: str = ""  # of a quality that is not good
    stamp: int | None = None


@dataclass(frozen=True)
class Readings(Rows):
    """Of one signal, in its configured unit and in the order of time. A lost reading's value is NaN."""

    times: Integers
    values: Floats
    quality: Integers

    @classmethod
    def of(cls, rows: Sequence[Reading]) -> "Readings":
        times, values, quality, *_ = zip(*rows, strict=True) if rows else ((), (), ())
        return cls(np.array(times, np.int64), np.array(values, float), np.array(quality, np.int64))

    @classmethod
    def none(cls) -> "Readings":
        return cls.of(())


@dataclass
class Cycles(Rows):
    """Readings on the cycle grid. Nothing here depends on tuning, so a rewind can start from these."""

    times: Integers
    inputs: Floats  # these four as in Frames, but NaN for an input that has had no value yet
    least_inputs: Floats
    greatest_inputs: Floats
    final_inputs: Floats
    readings: Floats  # each probe's new reading in its configured unit, or NaN
    ages: Integers
    values: Floats  # each signal's latest value in its configured unit: inputs, then probes
    quality: Integers  # likewise


@dataclass
class Outcomes(Rows):
    times: Integers
    results: Results
    predicted: Floats  # for each probe, in its configured unit
    innovations: Floats  # likewise; NaN without a new reading
    scores: Floats  # innovations in standard deviations
    findings: Integers
    health: Integers
    quality: Integers  # of the estimates


@dataclass(frozen=True)
class Checkpoint:
    """All that is needed to go on after the cycle that ends at `time`."""

    time: int
    belief: Belief
    watch: Floats  # the monitor's memory
    stuck: Floats = field(default_factory=lambda: np.empty(0))  # that of the test for stuck probes, once it has run
    skill: Floats = field(default_factory=lambda: np.empty(0))  # and the score against holding the last result


class Retraction(NamedTuple):
    """A probe was found stuck at `until`, so its readings after `since` should never have been used."""

    probe: int
    since: int
    until: int


@dataclass(eq=False)
class SharedCycle:
    """One cycle of several reactors of a kind, with a row for each."""

    cycles: Cycles
    outcomes: Outcomes


@dataclass(frozen=True)
class Segment:
    """A run of cycles and what came of it. Comparisons are by the number of their note."""

    cycles: Cycles
    outcomes: Outcomes
    checkpoint: Checkpoint
    comparisons: Mapping[int, tuple[Comparison, ...]]
    retractions: tuple[Retraction, ...] = ()  # that the schedule does not have yet, and which ask for a rewind
    row_of: tuple[SharedCycle, int] | None = None


@dataclass
class History(Rows):
    """Cycles as last corrected. Columns follow the design's estimates, its signals and its probes."""

    times: Integers
    value: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    quality: Integers
    health: Integers
    signals: Floats
    signal_quality: Integers
    predicted: Floats
    innovations: Floats
    scores: Floats  # innovations in standard deviations

    @classmethod
    def of(cls, segment: Segment | SharedCycle) -> "History":
        cycles, outcomes, results = segment.cycles, segment.outcomes, segment.outcomes.results
        return cls(
            outcomes.times,
            *(results.value, results.sd, results.lower, results.upper, outcomes.quality, outcomes.health),
            *(cycles.values, cycles.quality, outcomes.predicted, outcomes.innovations, outcomes.scores),
        )
