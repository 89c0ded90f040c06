"""The tubular reactor and the tank, written apart from the product and integrated by SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from opcua_softsensor.estimators.interface import Frames, Results, Sample
from opcua_softsensor.times import HOUR
from validation.rigs.tuning import tuning_of

SPECIES = ("biomass", "glucose", "gluconic_acid")
SATURATION = 8.4
SENSORS = (0, 0.1, 0.2667, 0.6)
YIELDS = np.array([1, -51.0365, 44.8887, -2559.8])
START = (0.3, 0.5, 12.8, 8.38)
# Hours and g/L. Neither these levels nor these times are among those that the basis is trained on.
UNSEEN_INLET = ((0, 15), (70, 27), (180, 8), (260, 21), (390, 12), (470, 29), (560, 6), (640, 18))


def monod(biomass, glucose, oxygen):
    return 0.2242 * glucose / (9.9222 + glucose) * oxygen / (1.37 + oxygen) * biomass


def haldane(biomass, glucose, oxygen):
    return 0.3 * glucose / (8 + glucose + glucose**2 / 15) * oxygen / (0.5 + oxygen) * biomass


def contois(biomass, glucose, oxygen):
    return 0.15 * glucose / (20 * biomass + glucose) * biomass


@dataclass
class Run:
    hours: np.ndarray
    inputs: np.ndarray  # of the interval that ends at each time
    fields: np.ndarray  # time, species and then oxygen, node

    def readings(self, positions=SENSORS):
        nodes = np.linspace(0, 1, self.fields.shape[2])
        return np.array([np.interp(positions, nodes, oxygen) for oxygen in self.fields[:, 3]])


def run_tube(inlet, hours, *, kinetics=monod, nodes=61, every=0.5, kla=300, velocity=0.01, start=START, rtol=1e-7):
    """Central differences, with a mirrored point beyond each end for its boundary condition."""
    spacing, dispersion = 1 / (nodes - 1), np.array([[0.1], [0.01], [0.01], [0.04]])

    def rate(_, flat, glucose):
        fields = flat.reshape(4, nodes)
        feed = np.array([[0.01], [glucose], [0], [SATURATION]])
        before = fields[:, 1:2] + 2 * spacing * velocity / dispersion * (feed - fields[:, :1])
        padded = np.hstack([before, fields, fields[:, -2:-1]])
        change = dispersion * np.diff(padded, 2) / spacing**2
        change -= velocity * (padded[:, 2:] - padded[:, :-2]) / (2 * spacing)
        change += YIELDS[:, None] * kinetics(fields[0], fields[1], fields[3])
        change[3] += kla * (SATURATION - fields[3])
        return change.ravel()

    band = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(nodes, nodes))
    pattern = sparse.kron(np.eye(4), band) + sparse.kron(np.ones((4, 4)), sparse.eye(nodes))
    return _integrate(rate, np.repeat(start, nodes), inlet, hours, every, rtol=rtol, jac_sparsity=pattern)


def run_tank(steps, hours, *, kinetics=monod, every=0.1, kla=10, start=(0.25, 2, 11, 7)):
    """`steps` holds (hours, dilution rate, substrate in the feed)."""

    def rate(_, state, dilution, feed):
        change = dilution * (np.array([0, feed, 0, SATURATION]) - state) + YIELDS * kinetics(*state[[0, 1, 3]])
        change[3] += kla * (SATURATION - state[3])
        return change

    return _integrate(rate, np.array(start, float), steps, hours, every, rtol=1e-9)


def _integrate(rate, state, steps, hours, every, **options):
    steps = [step for step in steps if step[0] < hours]
    states, inputs = [state], [steps[0][1:]]
    for (begin, *levels), end in zip(steps, [*(step[0] for step in steps[1:]), hours], strict=True):
        times = np.linspace(begin, end, round((end - begin) / every) + 1)[1:]
        solution = solve_ivp(rate, (begin, end), states[-1], "BDF", times, args=levels, atol=1e-9, **options)
        states.extend(solution.y.T)
        inputs.extend([levels] * len(times))
    return Run(np.arange(len(states)) * every, np.array(inputs, float), np.array(states).reshape(len(states), 4, -1))


def frames_of(run, readings):
    times = np.rint(run.hours * HOUR).astype(np.int64)
    return Frames(times, *[run.inputs] * 4, np.array(readings, float), np.zeros(np.shape(readings), np.int64))


def observe(observer, frames, tuning, samples=None):
    """The last belief and all results. `samples` holds laboratory results by row."""
    belief, parts, done = observer.start(tuning), [], 0
    for row in sorted({*(samples or ()), len(frames) - 1}):
        belief, results = observer.run(belief, frames[done : row + 1], tuning)
        parts.append(results)
        done = row + 1
        if row in (samples or ()):
            belief, _ = observer.enter(belief, Sample(samples[row]), tuning)
    return belief, Results.join(parts)


def daily_biomass(run, random, noise=0.005):
    rows = np.flatnonzero(np.isclose((run.hours + 1) % 24, 1))[1:]
    return {int(row): {"biomass": run.fields[row, 0, -1] + random.normal(0, noise)} for row in rows}


def profile_errors(observer, belief, tuning, truth):
    """The largest error along the tube, in % of each field's largest value."""
    profiles = observer.profiles(belief, tuning)
    nodes, own = np.linspace(0, 1, truth.shape[1]), np.linspace(0, 1, len(profiles["biomass"]))
    return np.array(
        [
            100 * np.abs(profiles[n] - np.interp(own, nodes, f)).max() / f.max()
            for n, f in zip(SPECIES, truth, strict=False)
        ]
    )


def misses(results, run):
    """How many published intervals do not hold the truth."""
    truth = run.fields[:, :, -1]
    return int((~((results.lower[:, :4] <= truth) & (truth <= results.upper[:, :4]))).sum())


def random_trial(observer, run, random, *, laboratory):
    """Every sensor at one of its limits or anywhere between, with noise, lost readings and a wrong start."""
    sensors = len(observer.process.measurements)
    exact = run.readings()[:, :sensors]
    accuracy, noise = random.choice([0.0005, 0.002, 0.005]), random.choice([0.001, 0.01])
    shares = random.choice([-1.0, 1.0], sensors) if random.random() < 0.6 else random.uniform(-1, 1, sensors)
    readings = exact + shares * accuracy * SATURATION + random.normal(0, noise, exact.shape)
    readings[random.random(exact.shape) < 0.05] = np.nan
    outage = random.integers(len(readings))
    readings[outage : outage + 40, random.integers(sensors) if random.random() < 0.5 else slice(None)] = np.nan
    changes = {}
    for probe in observer.process.measurements:
        changes |= {f"bound.{probe.name}": accuracy, f"R.{probe.name}": noise**2}
    for state, truth in zip(observer.laboratory, run.fields[0, :, -1], strict=False):
        changes |= {f"x0.{state.name}": truth * random.choice([0, 2]), f"x0_bound.{state.name}": truth * 1.0001}
    if run.fields.shape[2] == 1:
        changes |= {"parameters.kla": 10 / random.uniform(0.95, 1.05), "bound.kla": 0.05}
    samples = daily_biomass(run, random) if laboratory else None
    return observe(observer, frames_of(run, readings), tuning_of(observer, changes), samples)[1]
