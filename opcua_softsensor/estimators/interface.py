"""The one interface that every estimator meets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from opcua_softsensor.arrays import Flags, Floats, Integers, Rows
from opcua_softsensor.estimators.tuning import Tunable, Tuning
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Doubt, Event, Output

BAND_IN_SD = 1.6448536269514722  # 90 % of a normal distribution lies within this


@dataclass
class Frames(Rows):
    """What is known of each cycle, in the model's units. Columns follow the process's inputs and measurements."""

    times: Integers  # the end of each cycle
    inputs: Floats  # time-weighted means
    least_inputs: Floats
    greatest_inputs: Floats
    final_inputs: Floats  # at the cycle's end, where probes are read and outputs reported
    measurements: Floats  # NaN where there is no new reading
    ages: Integers  # milliseconds from each reading to the cycle's end


@dataclass(frozen=True)
class Belief:
    """All that an estimator carries from one frame to the next. Its arrays are never changed in place."""

    time: int | None  # None before the first frame
    mean: Floats
    covariance: Floats
    memory: Mapping[str, Floats]  # the estimator's own


@dataclass
class Results(Rows):
    """One row for each frame. The first four arrays have a column for each estimate, the next for each measurement."""

    value: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    predicted: Floats  # before the correction, at the reading's time
    innovation_sd: Floats  # NaN from an estimator that has no such statistic
    noise_sd: Floats
    rejected: Flags
    failed: Flags
    reason: NDArray[np.object_]  # why the frame failed or, if it did not, why it is in doubt; else None
    states: Floats  # what a Forecaster starts from; no columns from any other estimator

    @classmethod
    def blank(cls, frames: int, estimates: int, measurements: int, states: int = 0) -> "Results":
        value, sd, lower, upper = np.full((4, frames, estimates), np.nan)
        predicted, innovation_sd, noise_sd = np.full((3, frames, measurements), np.nan)
        rejected, failed = np.zeros((frames, measurements), bool), np.zeros(frames, bool)
        reason, means = np.full(frames, None), np.full((frames, states), np.nan)
        return cls(value, sd, lower, upper, predicted, innovation_sd, noise_sd, rejected, failed, reason, means)


@dataclass(frozen=True)
class Sample:
    """Laboratory results of one sample, by the name of the estimate and in its unit."""

    values: Mapping[str, float]
    confirmed: bool = False  # by an operator, so that it is never held back


@dataclass(frozen=True)
class Jump:
    """One of the estimator's events, with its amount."""

    event: str
    amount: float


@dataclass(frozen=True)
class Assignment:
    """An engineer's new value for the current estimate of a state or an adapted parameter."""

    name: str
    value: float


Entry: TypeAlias = Sample | Jump | Assignment


@dataclass(frozen=True)
class Comparison:
    """A laboratory result beside the estimate just before it. The band includes the laboratory's own noise."""

    name: str
    measured: float
    predicted: float
    sd: float  # of their difference; NaN from an estimator that has no such statistic
    lower: float
    upper: float
    surprising: bool
    held: bool = False  # back, as a likely slip of the decimal point


class Estimator(Protocol):
    """Results never depend on how frames are divided into blocks. One instance may serve many reactors and threads."""

    @property
    def process(self) -> Process: ...

    @property
    def estimates(self) -> tuple[Output, ...]:
        """The columns of the results."""

    @property
    def tunables(self) -> tuple[Tunable, ...]: ...

    @property
    def state_names(self) -> tuple[str, ...]:
        """The entries of a belief's mean."""

    @property
    def laboratory(self) -> tuple[Output, ...]:
        """The estimates that a laboratory result can correct."""

    @property
    def events(self) -> tuple[Event, ...]: ...

    def start(self, tuning: Tuning) -> Belief:
        """The belief at the start of a batch. It holds at the time of the first frame."""

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]: ...

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        """Apply an entry at the belief's time, after at least one frame. Only a sample gives comparisons."""

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        """One row for the belief as it stands after an entry. The measurements' columns are blank."""

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        """The distributed estimates at the belief's time."""


@dataclass(frozen=True)
class Learnt:
    """What the data have shown of one doubt, in its unit."""

    doubt: Doubt
    shift: float
    sd: float
    share: float  # of the leading estimate's variance, which would go if this error were known


@runtime_checkable
class Learner(Protocol):
    """An estimator that can have full uncertainty."""

    @property
    def doubts(self) -> tuple[Doubt, ...]: ...

    @property
    def known(self) -> tuple[str, ...]:
        """The names of the doubts that are 0, and so have no state."""

    @property
    def leading(self) -> Output:
        """The estimate whose band the doubts are ranked by."""

    def learnt(self, belief: Belief, tuning: Tuning) -> tuple[Learnt, ...]:
        """In the order of `doubts`."""

    def start_after(self, earlier: Belief, tuning: Tuning) -> Belief:
        """As `start`, but with what an earlier batch has shown of the plant."""


@runtime_checkable
class Sharer(Protocol):
    @property
    def is_small(self) -> bool:
        """Whether a frame's arithmetic costs less than the call around it. Only then is sharing worth it."""

    def run_each(
        self, beliefs: Sequence[Belief], frames: Frames, tunings: Sequence[Tuning]
    ) -> tuple[list[Belief | None], Results]:
        """As `run`, for one frame each of several reactors whose beliefs have a time. Each has a row.

        A belief of None says that this reactor's row is void, and that it needs `run`.
        """


@runtime_checkable
class Smoother(Protocol):
    def smooth(self, belief: Belief, frames: Frames, entries: Mapping[int, Sequence[Entry]], tuning: Tuning) -> Results:
        """Results that also use all later frames. `entries` holds, by row, what is entered after that frame."""


@runtime_checkable
class Forecaster(Protocol):
    def forecast(self, states: Floats, frames: Frames, ahead: int, tuning: Tuning) -> Floats:
        """Each measurement as predicted `ahead` frames after each row of `states`, from the inputs alone.

        Row i of `states` holds at frame i. There may be more frames than rows; NaN where they run out.
        """


@runtime_checkable
class Projector(Protocol):
    def project(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Floats]:
        """The estimates' values from the inputs alone, at far less cost than `run`: only the mean moves.

        They are NaN if the model cannot be integrated.
        """

    @property
    def rough(self) -> Estimator:
        """The same estimator for long steps with no readings. A large model's band is less exact."""
