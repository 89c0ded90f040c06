"""The UKF on `fumaric-acid` against filterpy's, with the same sigma points and Runge-Kutta sub-steps."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.examples import Example
from benchmarks.measuring import Figure, Lengths, compare, interpreted, race, warmed
from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.tuning import FilterTuning
from opcua_softsensor.modelling.integration import repeated
from opcua_softsensor.numerics.calls import Buffered

# Before the first enzyme runs out: the points of filterpy know no bounds, so the two filters differ near one.
SETTLING, CYCLES = 600, 60


def figures(lengths: Lengths) -> Iterator[Figure]:
    example, live = (Example("fumaric-acid", CYCLES, SETTLING) for _ in range(2))
    ours = {"replay": warmed(example.through_engine, 10), "live": interpreted(live.singly_through_engine)}
    system, substeps = example.system, int(example.belief.memory["substeps"][0])
    rates, compiled = Buffered(system.function("rates", system.rates)), Buffered(repeated(system, substeps))

    def on_arrays(x: Floats, hours: float, inputs: Floats, parameters: Floats) -> Floats:
        step = hours / substeps
        for _ in range(substeps):
            (k1,) = rates(x, inputs, parameters)
            (k2,) = rates(x + step / 2 * k1, inputs, parameters)
            (k3,) = rates(x + step / 2 * k2, inputs, parameters)
            (k4,) = rates(x + step * k3, inputs, parameters)
            x = x + step / 6 * (k1 + 2 * (k2 + k3) + k4)
        return x

    def in_one_call(x: Floats, hours: float, inputs: Floats, parameters: Floats) -> Floats:
        return compiled(x, inputs, parameters, hours)[0]

    peers = {
        "filterpy, our rates in RK4 on arrays": interpreted(with_filterpy(example, on_arrays)),
        "filterpy, our whole integrator in one call": interpreted(with_filterpy(example, in_one_call)),
    }
    timed, sd = race(ours | peers, 7), example.deviations()
    for way, peer in product(ours, peers):
        work = f"UKF, {system.size} states, {substeps} sub-steps, in {way}"
        yield compare(work, timed[way], peer, timed[peer], sd)


def with_filterpy(example: Example, advance: Callable[..., Floats]) -> Callable[[], Floats]:
    system, frames, constants = example.system, example.frames, FilterTuning.of(example.system, example.tuning)
    measure, parameters = Buffered(system.function("measure", system.measured)), constants.parameters
    points = MerweScaledSigmaPoints(system.size, (3 / system.size) ** 0.5, 2, 0)

    def read(x: Floats, inputs: Floats) -> Floats:
        return measure(x, inputs, parameters)[0]

    def run() -> Floats:
        peer, means = (
            UnscentedKalmanFilter(system.size, len(constants.variances), example.hours, read, advance, points),
            [],
        )
        peer.x, peer.P = example.belief.mean, example.belief.covariance
        peer.Q, peer.R = constants.process_noise * example.hours, np.diag(constants.variances)
        for inputs, final_inputs, readings in zip(frames.inputs, frames.final_inputs, frames.measurements, strict=True):
            peer.predict(inputs=inputs, parameters=parameters)
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # or the correction would not know of Q
            peer.update(readings, inputs=final_inputs)
            means.append(peer.x)
        return np.array(means)

    return run
