"""An independent Droop plant under inputs that change within a frame, for the interval observer's tests."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import DAY, MINUTE
from validation.lipid import EXPERIMENTS, LABORATORY_PRIOR, STATES, TOUCH, rates
from validation.rigs.tuning import tuning_of

NITRATE, BIOMASS, NITROGEN, LIPID, CARBOHYDRATE = range(5)
NARROW = {
    f"{group}.{name}": value
    for group, values in (("x0", EXPERIMENTS[2].start[2:]), ("x0_bound", LABORATORY_PRIOR))
    for name, value in zip(STATES[2:], values, strict=True)
}


@cache
def observer():
    return build_estimator("interval", load_process("droop-lipid"))


def narrow_tuning(changes=None, exact=False):
    """With the quotas known as well as a laboratory knows them. `exact` takes every relative bound away."""
    bounds = {entry.key: 0 for entry in observer().tunables if exact and entry.group == "bound"}
    return tuning_of(observer(), bounds | NARROW | (changes or {}))


def steady_inputs(minutes):
    """Per day, as in the paper. The light holds for 10 min at a time."""
    return 0.36, 1.4, float(EXPERIMENTS[2].light(minutes // 10 * 10 / 1440))


class Plant:
    """Its inputs hold for `grid` minutes at a time, and its truth is known that often."""

    def __init__(self, days, inputs=steady_inputs, grid=10, pulses=None, **constants):
        self.grid = grid
        minutes = np.arange(0, round(days * 1440) + 1, grid)
        self.inputs = np.array([inputs(minute) for minute in minutes])
        p, states = {**EXPERIMENTS[2].constants, **constants}, [np.array(EXPERIMENTS[2].start)]
        for (start, end), held in zip(pairwise(minutes), self.inputs, strict=False):
            span = (start / 1440, end / 1440)
            solution = solve_ivp(
                lambda _, state, *held: rates(state, *held, p), span, states[-1],
                args=tuple(held), rtol=1e-11, atol=1e-13, method="DOP853", first_step=span[1] - span[0],
            )  # fmt: skip
            states.append(solution.y[:, -1] + [(pulses or {}).get(end, 0), 0, 0, 0, 0])
        self.states = np.array(states)

    def frames(self, cycle=10, noise=0.02, every=(1, 1), aged=False, seed=0):
        """The frames, and the truth at their ends. Noise jumps between its limits."""
        random, stride = np.random.default_rng(seed), cycle // self.grid
        ends = np.arange(0, len(self.states), stride)
        held = np.array([self.inputs[max(end - stride, 0) : end or 1] * np.ones((stride, 1)) for end in ends])
        held /= (24, 1, 1)
        ages = random.integers(0, stride if aged else 1, (len(ends), 2)) * (ends > 0)[:, None]
        readings = self.states[ends[:, None] - ages, [NITRATE, BIOMASS]]
        readings *= 1 + noise * random.choice([-1, 1], readings.shape)
        readings[np.arange(len(ends))[:, None] % np.array(every) > 0] = np.nan
        times, final = 100 * DAY + ends * self.grid * MINUTE, self.inputs[ends] / (24, 1, 1)
        inputs = held.mean(axis=1), held.min(axis=1), held.max(axis=1), final
        return Frames(times, *inputs, readings, ages * self.grid * MINUTE), self.states[ends]


@cache
def steady_plant():
    return Plant(4)


def observe(frames, tuning=None, entries=None):
    """As the engine does it: `entries` holds, by row, what is entered after that frame."""
    tuning, estimator = tuning or narrow_tuning(), observer()
    belief, parts, comparisons, done = estimator.start(tuning), [], [], 0
    for row in sorted({*(entries or {}), len(frames) - 1}):
        belief, results = estimator.run(belief, frames[done : row + 1], tuning)
        for entry in (entries or {}).get(row, ()):
            belief, compared = estimator.enter(belief, entry, tuning)
            comparisons += compared
            results = results.join([results[:-1], estimator.describe(belief, tuning)])
        parts.append(results)
        done = row + 1
    results = parts[0].join(parts)
    assert (results.lower <= results.value).all()
    assert (results.value <= results.upper).all()
    return results, comparisons


def holds(results, truth):
    """For each row, whether all five states lie within their bounds."""
    return ((results.lower[:, :5] - TOUCH <= truth) & (truth <= results.upper[:, :5] + TOUCH)).all(axis=1)


def widths(results):
    return results.upper - results.lower
