"""How far the aeration and the feed may have been from their held values while an input's signal was lost."""

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.invariant.design import Design


def drive_doubts(design: Design, frames: Frames, drives: Floats) -> Floats:
    """Shaped like `drives`. A lost input may lie anywhere from its least to its usual top, or twice its last value."""
    doubts, lost = np.zeros_like(drives), np.isinf(frames.greatest_inputs)
    for column in np.flatnonzero(lost.any(axis=0)):
        entry, rows = design.balance.process.inputs[column], lost[:, column]
        inputs = frames.inputs[rows]
        least = entry.minimum if np.isfinite(entry.minimum) else entry.span[0]
        greatest = np.minimum(np.maximum(entry.span[1], 2 * inputs[:, column]), entry.maximum)
        farthest = np.zeros_like(drives[rows])
        for end in (least, greatest):
            inputs[:, column] = end
            distance = abs(design.drives(inputs) - drives[rows])
            farthest = np.maximum(farthest, np.where(np.isfinite(distance), distance, 0))
        doubts[rows] += farthest
    return doubts
