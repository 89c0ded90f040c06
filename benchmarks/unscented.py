"""The UKF against filterpy's on `fumaric-acid`, with the same sigma points and Runge-Kutta sub-steps.

python benchmarks/unscented.py
"""

import time
from collections.abc import Callable

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.models.calls import Buffered
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.models.integration import repeated
from opcua_softsensor.models.system import System, stack
from opcua_softsensor.times import MINUTE

SETTLING, TIMED, HOURS = 1800, 100, 1 / 60


def main() -> None:
    process = load_process("fumaric-acid")
    system, estimator = System(process), build_estimator("ukf", process)
    tuning = Tuning({entry.key: entry.default for entry in estimator.tunables})
    count, parameters = SETTLING + TIMED, system.parameter_vector({})
    held = np.array([0.1416 if entry.default is None else entry.default for entry in process.inputs])
    inputs, readings = np.tile(held, (count, 1)), np.full((count, 2), np.nan)
    frames = Frames(MINUTE * np.arange(count), inputs, inputs, inputs, inputs, readings, np.zeros((count, 2), np.int64))
    readings[:] = estimator.run(estimator.start(tuning), frames, tuning)[1].predicted
    belief, _ = estimator.run(estimator.start(tuning), frames[:SETTLING], tuning)
    substeps = int(belief.memory["substeps"][0])

    compiled, measure = Buffered(repeated(system, substeps)), Buffered(system.function("measure", system.measured))
    rates = Buffered(system.function("rates", stack(process.equations[state.name] for state in process.states)))

    def runge_kutta(x: Floats, hours: float) -> Floats:
        step = hours / substeps
        for _ in range(substeps):
            (k1,) = rates(x, held, parameters)
            (k2,) = rates(x + step / 2 * k1, held, parameters)
            (k3,) = rates(x + step / 2 * k2, held, parameters)
            (k4,) = rates(x + step * k3, held, parameters)
            x = x + step / 6 * (k1 + 2 * (k2 + k3) + k4)
        return x

    def peer(advance: Callable[[Floats, float], Floats]) -> None:
        points = MerweScaledSigmaPoints(system.size, (3 / system.size) ** 0.5, 2, 0)
        other = UnscentedKalmanFilter(
            system.size, 2, HOURS, hx=lambda x: measure(x, held, parameters)[0], fx=advance, points=points
        )
        floor = 1e-14 * np.eye(system.size)  # its Cholesky factor fails on a singular P
        other.x, other.P = belief.mean.copy(), belief.covariance + floor
        other.Q, other.R = np.diag(tuning.vector("Q", process.states)) * HOURS + floor, np.diag([4e-4, 0.01])
        for reading in readings[SETTLING:]:
            other.predict()
            other.update(reading)

    contenders: dict[str, Callable[[], object]] = {
        "opcua-softsensor": lambda: estimator.run(belief, frames[SETTLING:], tuning),
        "filterpy, our compiled integrator": lambda: peer(lambda x, hours: compiled(x, held, parameters, hours)[0]),
        "filterpy, the same rule in NumPy": lambda: peer(runge_kutta),
    }
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(7):
        for name, contender in contenders.items():
            start = time.process_time()
            contender()
            best[name] = min(best[name], (time.process_time() - start) / TIMED)
    print(f"{system.size} states, {substeps} sub-steps")
    for name, seconds in best.items():
        print(f"{name:36}{seconds * 1e6:8.0f} us a frame{seconds / best['opcua-softsensor']:6.1f} x")


if __name__ == "__main__":
    main()
