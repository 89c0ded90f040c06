"""The invariant observer's figures in docs/validation.md.

    python -m validation.tube

The plants are those of validation/rigs/tube.py, which share no code with the product and are integrated by SciPy.
"""

import sys
import time

import numpy as np

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.studies.placement import place_sensors, simulated_snapshots
from validation.rigs import tube
from validation.rigs.tuning import tuning_of

HOURS = 700
TRIALS = 100
OFFSET = 0.002 * tube.SATURATION
ZERO_START = {f"x0.{name}": 0 for name in tube.SPECIES}
KINETICS = {
    "Monod, as published": tube.monod,
    "Monod, 40 % slower": lambda *levels: 0.6 * tube.monod(*levels),
    "Monod, twice as fast": lambda *levels: 2 * tube.monod(*levels),
    "Contois": tube.contois,
    "Haldane": tube.haldane,
}
TANK_STEPS = ((0, 0, 0), (20, 0.03, 15), (90, 0.05, 22), (170, 0.01, 10), (240, 0.04, 18))


def observer_of(positions=tube.SENSORS, options=None):
    return build_estimator("invariant", load_process("gluconic-tube", {"sensor_positions": list(positions)}), options)


def case(title, observer, run, readings, changes=None, samples=None):
    tuning = tuning_of(observer, ZERO_START | (changes or {}))
    belief, results = tube.observe(observer, tube.frames_of(run, readings), tuning, samples)
    errors, misses = tube.profile_errors(observer, belief, tuning, run.fields[-1]), tube.misses(results, run)
    print(
        f"  {title:<44}{errors[0]:8.2f}{errors[1]:8.2f}{errors[2]:8.2f}   misses {misses},"
        f" biomass {results.lower[-1, 0]:.3f} to {results.upper[-1, 0]:.3f} (true {run.fields[-1, 0, -1]:.3f}),"
        f" mean offset {results.value[-1, 4:].mean():.4f}"
    )
    return errors, misses


def accuracy(runs):
    print(f"Largest error after {HOURS} h, in % of the field's largest value: biomass, glucose, gluconic acid")
    process, observer, holds = load_process("gluconic-tube"), observer_of(), True
    best = place_sensors(simulated_snapshots(process, {}, 0), 4).best.positions
    for positions, placed in ((tube.SENSORS, observer), (best, observer_of(best))):
        print(f" Sensors at {np.round(positions, 4)}")
        for name, run in runs.items():
            errors, misses = case(name, placed, run, run.readings(positions))
            holds &= errors.max() < 2 and not misses
    print(" The published kinetics and the default sensors")
    run, random = runs["Monod, as published"], np.random.default_rng(0)
    exact = run.readings()
    fine = tube.run_tube(tube.UNSEEN_INLET, HOURS, nodes=241)
    case("plant on 241 nodes", observer, fine, fine.readings())
    paper = observer_of(options={"modes": {"biomass": 8, "gluconic_acid": 4, "glucose": 3}})
    case("8, 3 and 4 modes", paper, run, exact)
    for lost in range(4):
        case(f"do_{lost + 1} lost", observer, run, np.where(np.arange(4) == lost, np.nan, exact))
    noisy = exact + random.normal(0, OFFSET, exact.shape)
    case("noise of 0.2 % of saturation", observer, run, noisy, {f"R.do_{n}": OFFSET**2 for n in range(1, 5)})
    holds &= not case("all 0.2 % high", observer, run, exact + OFFSET)[1]
    errors, misses = case("the same, daily biomass", observer, run, exact + OFFSET, {}, tube.daily_biomass(run, random))
    holds &= errors[0] < 10 and not misses

    tuning, worst, means = tuning_of(observer, ZERO_START), 0, []
    for _ in range(20):
        frames = tube.frames_of(run, exact + OFFSET + random.normal(0, 0.01, exact.shape))
        results = tube.observe(observer, frames, tuning, tube.daily_biomass(run, random))[1]
        error = 100 * np.abs(results.value[:, 0] / run.fields[:, 0, -1] - 1)[run.hours > 100]
        worst, means = max(worst, error.max()), [*means, error.mean()]
    print(f"  with noise, 20 seeds, outlet biomass after 100 h: mean error {np.mean(means):.1f} %, worst {worst:.1f} %")
    return holds and worst < 10


def bounds(title, observer, runs):
    random, total = np.random.default_rng(1), 0
    for laboratory in (False, True):
        misses = doubted = count = 0
        for trial in range(TRIALS):
            run = runs[trial % len(runs)]
            results = tube.random_trial(observer, run, random, laboratory=laboratory)
            misses, count = misses + tube.misses(results, run), count + 4 * len(results)
            doubted += any(reason and "no recent" not in reason for reason in results.reason)
        print(
            f"{title}, {TRIALS} trials {'with' if laboratory else 'without'} daily biomass:"
            f" {misses} of {count} intervals miss the truth; {doubted} trials raise a false doubt"
        )
        total += misses / count
    return total < 1e-4  # noise is normal, so four standard deviations are no hard limit


def wild_readings(observer, run):
    """One reading in a hundred is anything from 0 to 20 mg/L."""
    print("Outlet biomass after 100 h with wild readings, 20 seeds")
    for threshold in (5, 0):
        random, errors, misses = np.random.default_rng(2), [], 0
        for _ in range(20):
            readings = random.normal(run.readings(), 0.01)
            readings = np.where(random.random(readings.shape) < 0.01, random.uniform(0, 20, readings.shape), readings)
            tuning = tuning_of(observer, {"outliers.threshold": threshold})
            results = tube.observe(observer, tube.frames_of(run, readings), tuning)[1]
            errors.append(100 * np.abs(results.value[:, 0] / run.fields[:, 0, -1] - 1)[run.hours > 100])
            misses += tube.misses(results, run)
        print(f"  threshold {threshold}: mean {np.mean(errors):.1f} %, worst {np.max(errors):.1f} %, misses {misses}")


def tank_accuracy(observer, runs):
    for name, run in runs.items():
        tuning = tuning_of(observer, {"parameters.kla": 10})
        results = tube.observe(observer, tube.frames_of(run, run.fields[:, 3]), tuning)[1]
        errors = 100 * np.abs(results.value[:, :3] - run.fields[:, :3, 0]).max(0) / run.fields[:, :3, 0].max(0)
        print(f"Tank, {name}: largest error of the run, in %: {np.round(errors, 3)}")


def plant_and_speed(run):
    system = System(load_process("gluconic-tube"))
    integrator, parameters, states = Integrator(system), system.parameter_vector({}), [run.fields[0].ravel()]
    start = time.process_time()
    for inputs in run.inputs[1:]:
        states.append(integrator.advance(states[-1], inputs, inputs, parameters, 0.5))
    seconds = time.process_time() - start
    errors = np.abs(np.reshape(states, run.fields.shape) - run.fields).max((0, 2)) / run.fields.max((0, 2))
    print(f"The model's own step against BDF: {np.round(100 * errors, 3)} %, in {seconds:.2f} s of CPU")


def main():
    runs = {name: tube.run_tube(tube.UNSEEN_INLET, HOURS, kinetics=kinetics) for name, kinetics in KINETICS.items()}
    tanks = {name: tube.run_tank(TANK_STEPS, 300, kinetics=kinetics) for name, kinetics in KINETICS.items()}
    tank = build_estimator("invariant", load_process("aerobic-tank"))
    plant_and_speed(runs["Monod, as published"])
    holds = [accuracy(runs), bounds("Tube", observer_of(), list(runs.values()))]
    wild_readings(observer_of(), runs["Monod, as published"])
    tank_accuracy(tank, tanks)
    holds.append(bounds("Tank", tank, list(tanks.values())))
    sys.exit(0 if all(holds) else "A claim does not hold.")


if __name__ == "__main__":
    main()
