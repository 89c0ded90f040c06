"""The model alone over a run's inputs and events, with no correction. It serves every estimator's model."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.engine.cycles import Cycles
from opcua_softsensor.estimators.interface import Jump
from opcua_softsensor.estimators.tuning import PARAMETERS, Tuning
from opcua_softsensor.modelling.integration import repeated
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import LaggedState
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.numerics.calls import Buffered, Built, Scan, dense_function
from opcua_softsensor.numerics.substeps import counts_to_try, fewest_substeps, next_count

_BLOCK = 64  # cycles that share a number of sub-steps
_MOST_UNROLLED = 20_000  # instructions, up to which the sub-steps of a cycle are one flat expression


class OpenLoop:
    def __init__(self, process: Process, estimates: Sequence[str], hours: float) -> None:
        """Gives each measurement and then each of `estimates`, at the end of cycles that last `hours`."""
        self._system = system = System(process)
        self._hours = hours
        known = {estimate.name: estimate.expression for estimate in process.estimates}
        self._observe = system.function("observe", stack([system.measured, *(known.get(n, np.nan) for n in estimates)]))
        self._look = Buffered(self._observe)
        settled = stack(state.target if isinstance(state, LaggedState) else state.symbol for state in process.states)
        self._settle = Buffered(system.function("settle", settled))
        self._jumps = {
            event.name: Buffered(
                dense_function("jump", [system.x, system.u, system.p, event.symbol], [system.after(event)])
            )
            for event in process.events
        }
        self._scans = Built(self._build_scan)

    def run(self, cycles: Cycles, jumps: Mapping[int, Sequence[Jump]], tuning: Tuning) -> Floats:
        """One row for each cycle, before its jumps. NaN from where the model cannot be integrated."""
        system = self._system
        parameters = np.array([tuning.get(f"{PARAMETERS}.{p.name}", p.value) for p in system.process.parameters])
        state = system.per_entry(tuning.get(f"x0.{entry.name}", entry.initial) for entry in system.process.states)
        state = self._settle(state, cycles.final_inputs[0], parameters)[0]
        values = np.full((len(cycles), self._observe.nnz_out(0)), np.nan)
        values[0] = self._look(state, cycles.final_inputs[0], parameters)[0]
        # The last column is unused, as a model may have no input.
        rows = np.column_stack([np.roll(cycles.inputs, 1, axis=0), cycles.inputs, cycles.final_inputs, cycles.times])
        done, substeps = 1, fewest_substeps(self._hours, system.longest_step)
        while done < len(rows):
            for jump in jumps.get(done - 1, ()):
                if jump.event in self._jumps:
                    state = self._jumps[jump.event](state, cycles.final_inputs[done - 1], parameters, jump.amount)[0]
            stop = min(done + _BLOCK, len(rows), *(row + 1 for row in jumps if row >= done))
            block = self._advance(state, rows[done:stop], parameters, substeps)
            if block is None:
                break
            state, values[done:stop], substeps = block
            done = stop
        return values

    def _advance(
        self, state: Floats, rows: Floats, parameters: Floats, substeps: int
    ) -> tuple[Floats, Floats, int] | None:
        """The state afterwards, the values, and the sub-steps to try next."""
        longest = self._system.longest_step
        for count in counts_to_try(substeps, longest):
            states, results = self._scans[count](state, rows, parameters)
            if (error := results[:, 0].max()) <= 1:
                return states[-1], results[:, 1:], next_count(count, error, longest)
        return None

    def _build_scan(self, substeps: int) -> Scan:
        system = self._system
        count = system.u.numel()
        x, row, p = (
            casadi.MX.sym("x", system.size),
            casadi.MX.sym("row", 3 * count + 1),
            casadi.MX.sym("p", system.p.numel()),
        )
        previous, inputs, final, _ = casadi.vertsplit(row, [0, count, 2 * count, 3 * count, 3 * count + 1])
        start = x * system.rescaling(previous, inputs, p) if system.process.references else x
        moved, error = repeated(system, substeps)(start, inputs, p, self._hours)
        moved = casadi.fmin(casadi.fmax(moved, system.minimum), system.maximum)
        step = casadi.Function("step", [x, row, p], [moved, casadi.vertcat(error, self._observe(moved, final, p))])
        return Scan(step.expand() if substeps * system.substep.n_instructions() < _MOST_UNROLLED else step)
