"""One cycle of the EKF on the full `raceway`, against filterpy with finite differences on the same states."""

from collections.abc import Callable, Iterator
from itertools import product

import casadi
import numpy as np

from benchmarks.examples import Example
from benchmarks.filterpy_forms import PredictedElsewhere
from benchmarks.measuring import Figure, Lengths, compare, interpreted, race, spell, warmed
from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.quantities import ErrorState
from opcua_softsensor.numerics.calls import Buffered
from opcua_softsensor.numerics.substeps import fewest_substeps
from opcua_softsensor.numerics.vectorising import across

MORNING, CYCLES, PEER_CYCLES = 180, 120, 8


def figures(lengths: Lengths) -> Iterator[Figure]:
    example, live = (Example("raceway", CYCLES, MORNING) for _ in range(2))
    ours = {"replay": warmed(example.through_engine, 45), "live": interpreted(live.singly_through_engine)}
    peers = {
        "filterpy, our model called for each nudged state": interpreted(with_filterpy(example, together=False)),
        "filterpy, our model on all nudged states as vectors": interpreted(with_filterpy(example, together=True)),
    }
    timed, sd = race(ours | peers, 3), example.deviations()
    for way, peer in product(ours, peers):
        yield compare(f"Raceway, {example.system.size} states, a cycle in {way}", timed[way], peer, timed[peer], sd)
    day = timed["live"].seconds * 24 / example.hours
    yield Figure("Raceway, a day of such cycles", "", spell(day))


def with_filterpy(example: Example, together: bool, count: int = PEER_CYCLES) -> Callable[[], Floats]:
    system, frames, constants = example.system, example.frames, FilterTuning.of(example.system, example.tuning)
    size, parameters, substeps = system.size, constants.parameters, fewest_substeps(example.hours, system.longest_step)
    step, measure = (_on_rows(f, size + 1, together) for f in (system.substep, system.function("h", system.measured)))
    rescaling, half_noise = Buffered(system.rescaling), constants.process_noise * example.hours / 2

    is_error = system.per_entry(isinstance(state, ErrorState) for state in system.process.states)

    def advance(points: Floats, inputs: Floats) -> Floats:
        for _ in range(substeps):
            points = step(points, inputs, parameters, example.hours / substeps)
        return points

    def linearise(function: Callable[..., Floats], x: Floats, *known: Floats) -> tuple[Floats, Floats]:
        nudges = 1e-7 * np.where(is_error, 1, x)
        values = function(np.vstack([x, x + np.diag(nudges)]), *known)
        return values[0], (values[1:] - values[0]).T / nudges

    def run() -> Floats:
        peer, means, previous = PredictedElsewhere(size, len(constants.variances)), [], example.belief.memory["inputs"]
        peer.x, peer.P = example.belief.mean, example.belief.covariance
        peer.Q, peer.R = half_noise, np.diag(constants.variances)
        for row in range(count):
            (factors,) = rescaling(previous, frames.inputs[row], parameters)  # DO is in % of a saturation that moves
            previous, peer.P = frames.inputs[row], peer.P * np.outer(factors, factors) + half_noise
            predicted, peer.F = linearise(advance, peer.x * factors, frames.inputs[row])
            peer.predict(predicted)
            expected, sensitivity = linearise(measure, peer.x, frames.final_inputs[row], parameters)
            peer.update(frames.measurements[row], _given, _given, args=(sensitivity,), hx_args=(expected,))
            means.append(peer.x)
        return np.array(means)

    return run


def _given(x: Floats, value: Floats) -> Floats:
    return value


def _on_rows(function: casadi.Function, count: int, together: bool) -> Callable[..., Floats]:
    """The first result for each row of the first argument, with no Python between the rows."""
    points = casadi.MX.sym("points", function.nnz_in(0), count)
    shared = [casadi.MX.sym("shared", function.nnz_in(index)) for index in range(1, function.n_in())]
    results = across(function, points, *shared) if together else function.map(count).call([points, *shared])
    call = Buffered(casadi.Function("on_rows", [points, *shared], results[:1]))
    return lambda rows, *known: call(rows.ravel(), *known)[0].reshape(count, -1)
