"""Does the truth stay inside the interval observer's bounds, and how wide are they?

    python -m validation.lipid [--plants 200] [--seed 1]

All plants are simulated. Their equations are written here again, per day as in the paper, and integrated by SciPy
under light that changes continuously. Exit status 1 means that a bound or a width failed.
"""

import argparse
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Estimator, Frames
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import DAY, MINUTE

STATES = ("nitrate", "biomass", "nitrogen_quota", "lipid_quota", "carbohydrate_quota")
TOUCH = 1e-9  # a bound can equal the truth when errors sit at their limits
WIDTH_ALLOWANCE = 1.1
LABORATORY_PRIOR = (0.005, 0.02, 0.02)
_UPTAKE = ("rho_m", "k_s", "eps_i")


@dataclass(frozen=True)
class Experiment:
    number: int
    days: int
    constants: Mapping[str, float]
    start: tuple[float, ...]
    schedule: tuple[tuple[float, float, float], ...]  # from this day: dilution rate, feed nitrate

    def light(self, days: Floats) -> Floats:
        return 1500 * np.maximum(0, np.sin(2 * np.pi * (days - 0.25))) if self.number == 2 else 0 * days + 400


# fmt: off
EXPERIMENTS = {
    1: Experiment(
        1, 40,
        {"q0": 0.05, "mu_t": 2.11, "alpha": 2.6, "beta": 4.8, "gamma": 3.0, "r0": 0, "r_n": 0, "rho_m": 0.18,
         "k_s": 0.018},
        (0.1, 15, 0.085, 0.153, 0.371),
        ((0, 0.9, 1.4), (8, 0.4, 1.4), (16, 0.2, 1.4), (24, 0.7, 1.4), (32, 0.3, 1.4)),
    ),
    2: Experiment(
        2, 14,
        {"q0": 0.046, "mu_t": 7.8, "k_si": 330, "k_ii": 295, "alpha": 3.0, "beta": 3.8, "gamma": 2.9, "r0": 0.05,
         "r_n": 0.01, "rho_m": 0.1, "k_s": 0.018, "eps_i": 50},
        (0.25, 12.5, 0.092, 0.12, 0.32),
        ((0, 0.36, 1.4), (7, 0.15, 0)),
    ),
}
# fmt: on


@dataclass(frozen=True)
class Case:
    experiment: int
    minutes: int  # between readings
    narrow_prior: bool = False
    exact: bool = False  # the parameters are known without error
    noise: float = 0.02  # with none, a narrow prior is exact too
    # By range of days: the median widths of the three quotas that the paper's observer, made rigorous, reaches.
    targets: tuple[tuple[tuple[int, int], tuple[float, float, float] | None], ...] = ()

    def __str__(self) -> str:
        known = f"{'exact' if self.exact else 'uncertain'} parameters, {self.noise:.0%} noise"
        prior = "wide" if not self.narrow_prior else "narrow" if self.noise else "exact"
        return f"experiment {self.experiment}, {self.minutes} min, {prior} prior, {known}"


CASES = (
    Case(1, 10, targets=(((10, 40), (0.0048, 0.063, 0.061)),)),
    Case(1, 60, targets=(((10, 40), (0.0048, 0.067, 0.066)),)),
    Case(1, 360, targets=(((10, 40), (0.0048, 0.100, 0.098)),)),
    Case(1, 1440, targets=(((10, 40), (0.0048, 0.258, 0.258)),)),
    Case(2, 10, narrow_prior=True, targets=(((5, 7), (0.0098, 0.120, 0.123)), ((10, 14), (0.0045, 0.082, 0.095)))),
    Case(2, 60, narrow_prior=True, targets=(((10, 14), (0.0045, 0.107, 0.118)),)),
    Case(2, 1440, narrow_prior=True, targets=(((10, 14), None),)),
    Case(2, 10, targets=(((5, 7), (0.026, 0.368, 0.434)), ((10, 14), (0.0096, 0.242, 0.273)))),
    Case(1, 10, narrow_prior=True, exact=True, targets=(((10, 40), None),)),
    Case(2, 10, narrow_prior=True, exact=True, targets=(((10, 14), None),)),
    Case(2, 360, narrow_prior=True, exact=True, targets=(((10, 14), None),)),
    Case(1, 5, narrow_prior=True, exact=True, noise=0, targets=(((10, 40), None),)),
    Case(2, 5, narrow_prior=True, exact=True, noise=0, targets=(((10, 14), None),)),
)


def rates(state: Floats, dilution: float, feed: Floats | float, light: Floats, p: Mapping[str, Floats]) -> Floats:
    s, x, q_n, q_l, q_g = state
    fastest, daytime = p["mu_t"], 1.0
    if "k_si" in p:
        fastest = p["mu_t"] * light / (light + p["k_si"] + light**2 / p["k_ii"])
        daytime = 0.3 + 0.7 * light**3 / (light**3 + p["eps_i"] ** 3)
    mu = fastest * np.maximum(0, 1 - p["q0"] / q_n)
    rho = p["rho_m"] * s / (s + p["k_s"]) * daytime * np.maximum(0, 1 - q_n / 0.2)
    r = p["r0"] + p.get("r1", 0) * rho
    return np.array(
        [
            dilution * (feed - s) - rho * x,
            (mu - dilution - r) * x,
            rho - (mu - r + p["r_n"]) * q_n,
            (p["beta"] * q_n - q_l) * mu - p["gamma"] * rho + r * q_l,
            (1 - p["beta"] * q_n - q_g) * mu - p["alpha"] * rho - r * (1 - q_g),
        ]
    )


@cache
def plants(number: int, exact: bool, count: int, seed: int) -> Floats:
    """The truth every 5 min, by plant, time and state. Half of the plants have every parameter at a limit."""
    experiment, random = EXPERIMENTS[number], np.random.default_rng([seed, number])
    p = {}
    for name, value in {**experiment.constants, "feed": 1.0}.items():
        share = random.uniform(-1, 1, count)
        share[1::2] = np.sign(share[1::2])
        # The observer is told nothing of uptake, so that varies even where the rest is exact.
        bound = 0.2 if name in _UPTAKE else 0 if exact else 0.1 if name == "mu_t" else 0.02
        p[name] = value * (1 + bound * share)
    pieces = [np.repeat(experiment.start, count)[:, None]]

    def derivative(day: Floats, state: Floats, dilution: float, feed: float) -> Floats:
        return rates(state.reshape(5, count), dilution, feed * p["feed"], experiment.light(day), p).ravel()

    # In pieces of 6 h: stepping across the kinks at dawn and dusk would leave errors larger than TOUCH.
    for start in np.arange(0, experiment.days, 0.25):
        days = start + np.arange(1, 73) / 288
        flow = [row[1:] for row in experiment.schedule if row[0] <= start][-1]
        span, state = (start, days[-1]), pieces[-1][:, -1]
        pieces.append(solve_ivp(derivative, span, state, t_eval=days, args=flow, rtol=1e-11, atol=1e-13).y)
    return np.hstack(pieces).reshape(5, count, -1).transpose(1, 2, 0)


def frames_of(experiment: Experiment, cycle: int, readings: Floats) -> Frames:
    """One frame for each row of readings. `cycle`, in minutes, divides 6 h, so light is monotonic within a frame."""
    times = np.arange(len(readings)) * cycle * MINUTE
    ends, starts = times / DAY, np.maximum(times - cycle * MINUTE, 0) / DAY
    schedule = np.array(experiment.schedule)
    flow = schedule[np.searchsorted(schedule[:, 0], starts, side="right") - 1, 1:] / (24, 1)
    first, last = experiment.light(starts), experiment.light(ends)
    mean, least, greatest, final = (
        np.column_stack([flow, light])
        for light in ((first + last) / 2, np.minimum(first, last), np.maximum(first, last), last)
    )
    return Frames(times, mean, least, greatest, final, readings, np.zeros(readings.shape, np.int64))


def noisy(truth: Floats, bound: float, kind: int, random: np.random.Generator) -> Floats:
    """Noise that is uniform, that jumps between its limits, or that stays at one of them."""
    share = random.uniform(-1, 1, truth.shape)
    return truth * (1 + bound * (share, np.sign(share), np.sign(share[:1]))[kind % 3])


@cache
def unclipped_observer(number: int) -> Estimator:
    """Without the quotas' physical limits, which would flatter the widths."""
    process = load_process("droop-lipid", {"experiment": number})
    states = tuple(replace(state, minimum=-np.inf, maximum=np.inf) for state in process.states)
    return build_estimator("interval", replace(process, states=states))


def tuning_of(case: Case, estimator: Estimator) -> Tuning:
    values = {entry.key: entry.default for entry in estimator.tunables}
    if case.exact:
        values |= {key: 0 for key in values if key.startswith("bound.")}
    values |= {"bound.nitrate": case.noise, "bound.biomass": case.noise}
    if case.narrow_prior:
        for name, start, bound in zip(
            STATES[2:], EXPERIMENTS[case.experiment].start[2:], LABORATORY_PRIOR, strict=True
        ):
            values |= {f"x0.{name}": start, f"x0_bound.{name}": bound if case.noise else 0}
    return Tuning(values)


@dataclass(frozen=True)
class Score:
    escapes: int  # values outside their interval, at and between readings
    alarms: int  # frames in doubt
    widths: dict[tuple[int, int], Floats]  # medians at the readings

    def too_wide(self, case: Case) -> bool:
        return any(
            (self.widths[days] > WIDTH_ALLOWANCE * np.array(target)).any() for days, target in case.targets if target
        )


def score(case: Case, count: int, seed: int) -> Score:
    experiment, estimator = EXPERIMENTS[case.experiment], unclipped_observer(case.experiment)
    tuning, random = tuning_of(case, estimator), np.random.default_rng(seed)
    cycle = min(case.minutes, 10)
    every = case.minutes // cycle
    escapes, alarms, widths = 0, 0, []
    for index, fine in enumerate(plants(case.experiment, case.exact, count, seed)):
        truth = fine[:: cycle // 5]
        readings = np.full((len(truth), 2), np.nan)
        readings[::every] = noisy(truth[::every, :2], case.noise, index, random)
        _, results = estimator.run(estimator.start(tuning), frames_of(experiment, cycle, readings), tuning)
        lower, upper = results.lower[:, :5], results.upper[:, :5]
        escapes += int((~((lower - TOUCH <= truth) & (truth <= upper + TOUCH))).sum())
        alarms += int(results.reason.astype(bool).sum())
        widths.append((upper - lower)[::every, 2:])
    days, stacked = np.arange(len(widths[0])) * case.minutes / 1440, np.array(widths)
    medians = {
        (first, last): np.median(stacked[:, (first <= days) & (days <= last)], axis=(0, 1))
        for (first, last), _ in case.targets
    }
    return Score(escapes, alarms, medians)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    failed = False
    for case in CASES:
        result = score(case, arguments.plants, arguments.seed)
        failed |= bool(result.escapes or result.alarms or result.too_wide(case))
        print(f"{case}: {result.escapes} escapes, {result.alarms} false alarms{', TOO WIDE' * result.too_wide(case)}")
        for (first, last), target in case.targets:
            widths = " ".join(f"{width:.4f}" for width in result.widths[first, last])
            print(f"    days {first}-{last}: {widths}" + (f", against {target}" if target else ""), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
