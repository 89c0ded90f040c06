"""Predicting with the model alone: the probes from many states at once, and the estimates from one."""

import math
from dataclasses import replace

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.estimators.interface import Belief, Frames
from opcua_softsensor.modelling.integration import repeated
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import Built, Mapped, Scan, dense_function
from opcua_softsensor.numerics.substeps import CALM_ERROR, counts_to_try, fewest_substeps, next_count
from opcua_softsensor.times import HOUR

# Rows go through all their frames in groups of about this many numbers, which stay in the processor's cache.
_GROUP_SIZE = 2**15
# A projection only sizes a band, so it needs less accuracy than a filter. This error is still a stable step.
_ROUGH_ERROR = 50
_MOST_SUBSTEPS_AT_ONCE = 16  # of a model that steps itself, so that no call is longer than one of a cycle


class Forecasting:
    """Each row chooses its own sub-steps, so its forecast does not depend on which other rows there are."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._measure = Mapped(system.function("measure", system.measured), shared=1)
        self._rescaling = Mapped(system.rescaling, shared=1)
        self._moves = Built(self._build_move)

    def run(self, states: Floats, frames: Frames, ahead: int, parameters: Floats) -> Floats:
        """NaN for a row that is NaN, that runs out of frames, or from which the model cannot be integrated."""
        forecasts = np.full((len(states), len(self._system.process.measurements)), np.nan)
        usable = np.flatnonzero(np.isfinite(states[: max(0, len(frames) - ahead)]).all(axis=1))
        hours = np.diff(frames.times, prepend=frames.times[:1]) / HOUR
        group = max(1, _GROUP_SIZE // self._system.size)
        for start in range(0, len(usable) if forecasts.size else 0, group):
            rows = usable[start : start + group]
            moved, substeps = states[rows], np.ones(len(rows), np.int64)
            for offset in range(1, ahead + 1):
                inputs = frames.inputs[rows + offset]
                if self._system.process.references:
                    moved = moved * self._rescaling(frames.inputs[rows + offset - 1], inputs, parameters)[0]
                moved, substeps = self._advance(moved, inputs, hours[rows + offset], parameters, substeps)
                if not np.isfinite(moved).all():
                    alive = np.isfinite(moved).all(axis=1)
                    rows, moved, substeps = rows[alive], moved[alive], substeps[alive]
            forecasts[rows] = self._measure(moved, frames.final_inputs[rows + ahead], parameters)[0]
        return np.where(np.isfinite(forecasts), forecasts, np.nan)

    def _advance(
        self, states: Floats, inputs: Floats, hours: Floats, parameters: Floats, substeps: Integers
    ) -> tuple[Floats, Integers]:
        """The states a frame later, and the sub-steps to try for the next frame."""
        system, longest = self._system, self._system.longest_step
        if longest:
            substeps = np.array([fewest_substeps(length, longest) for length in hours.tolist()], np.int64)
        moved, following = np.full_like(states, np.nan), substeps.copy()
        for start in np.unique(substeps).tolist():
            rows = np.flatnonzero(substeps == start)
            for count in counts_to_try(start, longest):
                ends, errors = self._moves[count](states[rows], inputs[rows], hours[rows], parameters)
                passed = errors[:, 0] <= 1
                moved[rows[passed]] = ends[passed]
                following[rows] = np.where(errors[:, 0] < CALM_ERROR, next_count(count, 0, longest), count)
                if not len(rows := rows[~passed]):
                    break
        return np.clip(moved, system.minimum, system.maximum), following

    def _build_move(self, count: int) -> Mapped:
        """(x, u, hours, p) -> (x, error). A single sub-step is one flat expression, which can be vectorised."""
        system = self._system
        x, u, p, hours = (casadi.MX.sym("v", size) for size in (system.size, system.u.numel(), system.p.numel(), 1))
        move = dense_function("move", [x, u, hours, p], list(repeated(system, count)(x, u, p, hours)))
        return Mapped(move.expand() if count == 1 else move, shared=1)


class Projection:
    def __init__(self, system: System) -> None:
        self._system = system
        self._scans = Built(self._build_scan)

    def run(self, belief: Belief, frames: Frames, parameters: Floats) -> tuple[Belief, Floats]:
        longest, inputs = self._system.longest_step, frames.inputs
        hours = np.diff(frames.times, prepend=belief.time or 0) / HOUR
        pieces = math.ceil(fewest_substeps(hours.max(), longest) / _MOST_SUBSTEPS_AT_ONCE)
        hours, each = np.repeat(hours / pieces, pieces), np.repeat(inputs, pieces, axis=0)
        rows = np.column_stack([hours, np.vstack([belief.memory["inputs"], each[:-1]]), each])
        start = fewest_substeps(hours.max(), longest) if longest else int(belief.memory.get("projected", (1,))[0])
        for count in counts_to_try(start, longest):
            means, results = self._scans[count](belief.mean, rows, parameters)
            values = results[pieces - 1 :: pieces, 1:]
            if (results[:, 0] <= _ROUGH_ERROR).all():
                memory = {"inputs": inputs[-1], "final_inputs": inputs[-1], "projected": np.array([count])}
                moved = replace(belief, time=int(frames.times[-1]), mean=means[-1], memory={**belief.memory, **memory})
                return moved, values
        return belief, np.full_like(values, np.nan)

    def _build_scan(self, count: int) -> Scan:
        """(x, [hours, previous u, u], p) -> x, and the error followed by the estimates."""
        system, width = self._system, self._system.u.numel()
        x, row, p = (casadi.MX.sym("v", size) for size in (system.size, 1 + 2 * width, system.p.numel()))
        hours, previous, u = casadi.vertsplit(row, [0, 1, 1 + width, 1 + 2 * width])
        moved, error = repeated(system, count, in_lanes=True)(x * system.rescaling(previous, u, p), u, p, hours)
        moved = casadi.fmin(casadi.fmax(moved, system.minimum), system.maximum)
        estimates = system.function("estimates", system.estimated)(moved, u, p)
        return Scan(dense_function("project", [x, row, p], [moved, casadi.vertcat(error, estimates)]))
