"""Frames cut into steps that are short and that end where a reading was taken."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Expression, Floats, Integers
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.interval.arithmetic import Interval, Packable
from opcua_softsensor.estimators.interval.assumptions import PROBES, Accuracy, exactly
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.times import HOUR, MINUTE

LONGEST_STEP = 5 * MINUTE


@dataclass(frozen=True)
class StepReading(Packable):
    taken: Expression
    value: Expression


@dataclass(frozen=True)
class Step(Packable):
    """The inputs are those of the step's whole frame. Readings are at its end."""

    hours: Expression
    ends_frame: Expression
    dilution: Interval  # its mean, or all that it can be while its signal is lost
    peak_dilution: Expression
    unevenness: Expression  # how far the integral of the dilution rate can stray from that of its mean
    feed: Interval
    light: Interval
    nitrate: StepReading
    biomass: StepReading
    unseen_nitrate: Expression  # a pulse, counted from the frame's start, that the reading may have come before


COLUMNS = Step.columns()
_STEP_SIZE = Step.size()


@dataclass(frozen=True)
class StepPlan:
    rows: Floats
    frames: Integers  # the frame of each step
    last: Integers  # the last step of each frame
    read: Integers  # for each frame and probe, the step that ends at its reading, or else the last


class StepPlanner:
    def __init__(self, process: Process) -> None:
        inputs = [entry.name for entry in process.inputs]
        self._dilution, self._feed, self._light = map(inputs.index, ("dilution_rate", "feed_nitrate", "irradiance"))
        self._usual_tops = np.array([entry.span[1] for entry in process.inputs])
        self.probes = [PROBES.index(measurement.name) for measurement in process.measurements]

    def plan(self, since: int | None, frames: Frames, unseen_nitrate: float = 0.0) -> StepPlan:
        count = len(frames)
        values, ages = np.full((count, 2), np.nan), np.zeros((count, 2), np.int64)
        values[:, self.probes], ages[:, self.probes] = frames.measurements, frames.ages
        taken = np.isfinite(values)
        ages[~taken] = 0
        lengths = frames.times.copy()
        lengths[1:] -= frames.times[:-1]
        lengths[0] = ages[0].max() if since is None else lengths[0] - since
        ages = np.minimum(ages, lengths[:, None])

        # Three pieces a frame: up to the older reading, up to the newer, and the rest.
        older, newer = ages.max(axis=1), ages.min(axis=1)
        pieces = np.column_stack([lengths - older, older - newer, newer])
        counts = -(-pieces // LONGEST_STEP)
        counts[:, 0] = np.maximum(counts[:, 0], 1)
        ends = (np.cumsum(counts) - 1).reshape(count, 3)
        read = np.where(ages == older[:, None], ends[:, :1], ends[:, 1:2])

        of_step = np.repeat(np.arange(count), counts.sum(axis=1))
        rows = self._frame_rows(frames, lengths / HOUR, since is None)[of_step]
        rows[:, COLUMNS.hours] = np.repeat((pieces / HOUR / np.maximum(counts, 1)).ravel(), counts.ravel())
        rows[ends[:, 2], COLUMNS.ends_frame] = 1
        rows[:, COLUMNS.unseen_nitrate] = unseen_nitrate
        values[~taken] = 0
        for probe, reading in enumerate((COLUMNS.nitrate, COLUMNS.biomass)):
            rows[read[:, probe], reading.taken] = taken[:, probe]
            rows[read[:, probe], reading.value] = values[:, probe]
        return StepPlan(rows, of_step, ends[:, 2], read)

    def washout(self, since: int | None, frame: Frames, accuracy: Accuracy) -> float:
        """The most culture volumes that can have been replaced during one frame."""
        rows = self.plan(since, frame).rows
        return float(
            accuracy.around(exactly(float(rows[0, COLUMNS.peak_dilution]))).upper * rows[:, COLUMNS.hours].sum()
        )

    def _frame_rows(self, frames: Frames, hours: Floats, starts_batch: bool) -> Floats:
        # An input that was lost has no finite range. It is taken to have stayed within its usual one.
        lost = np.isinf(frames.greatest_inputs)
        least = np.maximum(frames.least_inputs, 0)
        greatest = np.where(lost, np.maximum(self._usual_tops, 2 * frames.inputs), frames.greatest_inputs)
        low, high, unknown = least[:, self._dilution], greatest[:, self._dilution], lost[:, self._dilution]
        mean = np.minimum(np.maximum(frames.inputs[:, self._dilution], low), high)
        # It strays farthest when the pump does all its running first, or last.
        unevenness = (high - mean) * (mean - low) / np.maximum(high - low, 1e-300)
        if starts_batch:  # its steps begin at a reading, so the frame's mean is not theirs
            unevenness[0] = high[0] - low[0]
        rows = np.zeros((len(frames), _STEP_SIZE))
        rows[:, COLUMNS.dilution.lower] = np.where(unknown, low, mean)
        rows[:, COLUMNS.dilution.upper] = np.where(unknown, high, mean)
        rows[:, COLUMNS.peak_dilution] = high
        rows[:, COLUMNS.unevenness] = unevenness * hours * ~unknown
        for columns, index in ((COLUMNS.feed, self._feed), (COLUMNS.light, self._light)):
            rows[:, columns.lower], rows[:, columns.upper] = least[:, index], greatest[:, index]
        return rows
