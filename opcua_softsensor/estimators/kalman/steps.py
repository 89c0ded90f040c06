"""Dividing frames at the times of their readings, so that each reading corrects the state that it saw."""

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

    def per_frame(self, reports: Floats, layout: Packing) -> Floats:
        if self.last is None or self.reading is None:
            return reports
        gathered = reports[self.last]
        columns = np.arange(layout.per_probe.start, layout.per_probe.stop)
        gathered[:, layout.per_probe] = reports[np.tile(self.reading, 4), columns]
        return gathered


def single_step(belief: Belief, frames: Frames, layout: Packing, resolution: float) -> Floats | None:
    """The one row that `plan_steps` would give, at a fraction of its cost, if the frames are that simple."""
    if len(frames.times) != 1 or belief.time is None:
        return None
    if max(frames.ages[0].tolist(), default=0) / resolution + _ROUNDING >= 1:
        return None
    hours = (frames.times.item() - belief.time) / HOUR
    if hours > _LONGEST_STEP_HOURS:
        return None
    row = np.empty(layout.readings.stop)
    row[layout.hours], row[layout.previous_inputs] = hours, belief.memory["inputs"]
    row[layout.inputs], row[layout.final_inputs] = frames.inputs[0], frames.final_inputs[0]
    row[layout.readings] = frames.measurements[0]
    return row


def plan_steps(belief: Belief, frames: Frames, layout: Packing, resolution: float) -> Steps:
    """Ages are rounded down to `resolution` milliseconds."""
    rows = np.empty((len(frames.times), layout.readings.stop))
    rows[0, layout.hours] = 0 if belief.time is None else (frames.times[0] - belief.time) / HOUR
    rows[1:, layout.hours] = (frames.times[1:] - frames.times[:-1]) / HOUR
    rows[0, layout.previous_inputs] = frames.inputs[0] if belief.time is None else belief.memory["inputs"]
    rows[1:, layout.previous_inputs] = frames.inputs[:-1]
    rows[:, layout.inputs] = frames.inputs
    rows[:, layout.final_inputs] = frames.final_inputs
    rows[:, layout.readings] = frames.measurements
    if not frames.ages.any() and rows[:, layout.hours].max() <= _LONGEST_STEP_HOURS:
        return Steps(rows)

    lengths = rows[:, layout.hours, None]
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
    divided[:, layout.hours] = np.repeat(hours / pieces, pieces)
    later = np.flatnonzero(frame[1:] == frame[:-1]) + 1
    divided[later, layout.previous_inputs] = divided[later, layout.inputs]
    divided[:, layout.readings] = np.where(belongs, divided[:, layout.readings], np.nan)
    reading = np.empty(ages.shape, np.int64)
    step, probe = np.nonzero(belongs)
    reading[frame[step], probe] = step
    return Steps(divided, np.cumsum(np.bincount(frame)) - 1, reading)
