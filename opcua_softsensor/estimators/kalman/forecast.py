"""Predicting the probes from many states at once, with the model alone."""

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.kalman.driver import CALM_ERROR
from opcua_softsensor.modelling.integration import MOST_SUBSTEPS, repeated
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import Built, Mapped, dense_function
from opcua_softsensor.times import HOUR

# Rows go through all their frames in groups of about this many numbers, which stay in the processor's cache.
_GROUP_SIZE = 2**15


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
        system = self._system
        if system.longest_step:
            substeps = np.maximum(1, np.ceil(hours / system.longest_step - 1e-9)).astype(np.int64)
        moved, errors = np.full_like(states, np.nan), np.zeros(len(states))
        waiting = np.ones(len(states), bool)
        while waiting.any():
            count = int(substeps[waiting].min())
            chosen = waiting & (substeps == count)
            rows = slice(None) if chosen.all() else chosen
            moved[rows], error = self._moves[count](states[rows], inputs[rows], hours[rows], parameters)
            errors[rows] = error[:, 0]
            waiting &= ~chosen
            if (rough := chosen & ~(errors <= 1)).any():
                moved[rough] = np.nan
                if not system.longest_step and count < MOST_SUBSTEPS:
                    substeps, waiting = np.where(rough, 2 * count, substeps), waiting | rough
        substeps = np.where(errors < CALM_ERROR, (substeps + 1) // 2, substeps)
        return np.minimum(np.maximum(moved, system.minimum), system.maximum), substeps

    def _build_move(self, count: int) -> Mapped:
        """(x, u, hours, p) -> (x, error), where the error is infinite unless x is finite."""
        system = self._system
        kind, function = (casadi.SX, system.substep) if count == 1 else (casadi.MX, repeated(system, count))
        x, u, p, hours = (kind.sym("v", size) for size in (system.size, system.u.numel(), system.p.numel(), 1))
        moved, error = function(x, u, p, hours)
        error = casadi.if_else(casadi.norm_1(moved) < casadi.inf, error, casadi.inf)
        return Mapped(dense_function("move", [x, u, hours, p], [moved, error]), shared=1)
