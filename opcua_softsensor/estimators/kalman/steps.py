"""Dividing frames at the times of their readings, so that each reading corrects the state that it saw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.estimators.interface import Belief, Frames
from opcua_softsensor.estimators.kalman.packing import Packing
from opcua_softsensor.times import HOUR

# A long gap is crossed in pieces, each of which can choose its own sub-steps.
_LONGEST_STEP_HOURS = 1.0
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Steps:
    """Rows for a kernel. The two indexes are None when every frame is one step."""

    rows: Floats
    last: Integers | None = None  # each frame's final step
    reading: Integers | None = None  # for each frame and probe, the step that holds its reading, or else the final one

    def frame_of(self, step: int) -> int:
        return step if self.last is None else int(np.searchsorted(self.last, step))

    def last_of(self, frame: int) -> int:
        return frame if self.last is None else int(self.last[frame])

    def per_frame(self, reports: Floats, packing: Packing) -> Floats:
        if self.last is None or self.reading is None:
            return reports
        gathered = reports[self.last]
        columns = np.arange(packing.per_probe.start, packing.per_probe.stop)
        gathered[:, packing.per_probe] = reports[np.tile(self.reading, 4), columns]
        return gathered


def plan_steps(belief: Belief, frames: Frames, packing: Packing, resolution: float) -> Steps:
    """Ages are rounded down to `resolution` milliseconds."""
    rows = np.empty((len(frames.times), packing.readings.stop))
    rows[0, packing.hours] = 0 if belief.time is None else (frames.times[0] - belief.time) / HOUR
    rows[1:, packing.hours] = (frames.times[1:] - frames.times[:-1]) / HOUR
    rows[0, packing.previous_inputs] = frames.inputs[0] if belief.time is None else belief.memory["inputs"]
    rows[1:, packing.previous_inputs] = frames.inputs[:-1]
    return _divided(rows, frames, packing, resolution)


def plan_each(beliefs: Sequence[Belief], frames: Frames, packing: Packing, resolution: float) -> Steps:
    """Likewise, where each frame follows a belief of its own."""
    rows = np.empty((len(frames.times), packing.readings.stop))
    rows[:, packing.hours] = (frames.times - np.array([belief.time for belief in beliefs])) / HOUR
    rows[:, packing.previous_inputs] = [belief.memory["inputs"] for belief in beliefs]
    return _divided(rows, frames, packing, resolution)


def _divided(rows: Floats, frames: Frames, packing: Packing, resolution: float) -> Steps:
    """`rows` have each frame's length and the inputs before it."""
    rows[:, packing.inputs] = frames.inputs
    rows[:, packing.final_inputs] = frames.final_inputs
    rows[:, packing.readings] = frames.measurements
    if not np.count_nonzero(frames.ages) and rows[:, packing.hours].max() <= _LONGEST_STEP_HOURS:
        return Steps(rows)

    lengths = rows[:, packing.hours, None]
    ages = np.minimum(np.floor(frames.ages / resolution + _ROUNDING) * resolution / HOUR, lengths)
    ages[np.isnan(frames.measurements)] = 0
    ends = -np.sort(-np.column_stack([ages, np.zeros(len(rows))]), axis=1)
    starts = np.column_stack([lengths, ends[:, :-1]])
    distinct = ends != starts
    distinct[:, 0] = True
    frame, _ = np.nonzero(distinct)
    hours = (starts - ends)[distinct]
    pieces = np.maximum(1, np.ceil(hours / _LONGEST_STEP_HOURS)).astype(np.int64)
    belongs = np.zeros((pieces.sum(), ages.shape[1]), bool)
    belongs[np.cumsum(pieces) - 1] = ages[frame] == ends[distinct][:, None]
    frame = np.repeat(frame, pieces)

    divided = rows[frame]
    divided[:, packing.hours] = np.repeat(hours / pieces, pieces)
    later = np.flatnonzero(frame[1:] == frame[:-1]) + 1
    divided[later, packing.previous_inputs] = divided[later, packing.inputs]
    divided[:, packing.readings] = np.where(belongs, divided[:, packing.readings], np.nan)
    reading = np.empty(ages.shape, np.int64)
    step, probe = np.nonzero(belongs)
    reading[frame[step], probe] = step
    return Steps(divided, np.cumsum(np.bincount(frame)) - 1, reading)
