"""The truth stays inside the interval observer's bounds while its assumptions hold."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from opcua_softsensor.estimators.interface import Assignment, Jump, Sample
from opcua_softsensor.estimators.interval.arithmetic import Interval
from opcua_softsensor.estimators.interval.assumptions import assumptions_of
from opcua_softsensor.estimators.interval.kinetics import fastest_growth, growth_term
from tests.support.lipid import (
    LIPID,
    NITRATE,
    NITROGEN,
    Plant,
    holds,
    narrow_tuning,
    observe,
    observer,
    steady_inputs,
    steady_plant,
    widths,
)
from validation.lipid import CASES, score

NOISE_ONLY = {"bound.nitrate": 0.02, "bound.biomass": 0.02}


def assert_guaranteed(frames, truth, tuning, entries=None):
    results, _ = observe(frames, tuning, entries)
    assert holds(results, truth).all()
    assert not results.reason.astype(bool).any()
    return results


@pytest.mark.parametrize("case", [case for case in CASES if case.experiment == 2 or not case.exact], ids=str)
def test_random_plants_stay_inside_intervals_that_are_narrow_enough(case):
    result = score(case, count=6, seed=1)
    assert (result.escapes, result.alarms) == (0, 0)
    for days, target in case.targets:
        # The nitrogen quota's width follows each plant's nitrate, so its median needs the full run's many plants.
        assert target is None or (result.widths[days][1:] <= 1.1 * np.array(target[1:])).all()


@pytest.mark.parametrize("every", [(1, 1), (1, 36), (36, 1), (7, 11), (144, 144), (1, 1000), (1000, 1)])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_probes_may_be_read_at_any_spacing(every, noise):
    tuning = narrow_tuning(dict.fromkeys(NOISE_ONLY, noise), exact=True)
    assert_guaranteed(*steady_plant().frames(every=every, noise=noise), tuning)


@pytest.mark.parametrize("cycle", [30, 360])
def test_readings_count_at_their_own_time_within_a_long_cycle(cycle):
    assert_guaranteed(*steady_plant().frames(cycle, noise=0, aged=True), narrow_tuning(exact=True))


@pytest.mark.parametrize("rate", [0, 0.05, 4, 1000])
def test_any_adaptation_gain_is_safe(rate):
    results = assert_guaranteed(*steady_plant().frames(), narrow_tuning({"gain.theta": rate, **NOISE_ONLY}, exact=True))
    assert (np.ptp(results.value[:, -2:], axis=0) > 0).all() == (rate > 0)


@cache
def pumped_plant(changing_feed):
    def inputs(minutes):
        feed = (0.4, 2.4)[minutes // 170 % 2] if changing_feed else 1.4
        return 2.16 * (minutes % 60 == minutes // 360 * 10 % 60), feed, steady_inputs(minutes)[2]

    return Plant(2, inputs)


@pytest.mark.parametrize("changing_feed", [False, True])
def test_a_pump_may_run_in_bursts(changing_feed):
    assert_guaranteed(*pumped_plant(changing_feed).frames(60, noise=0, aged=True), narrow_tuning(exact=True))


def test_bursts_cost_little_width():
    bursts, _ = observe(pumped_plant(False).frames(60)[0])
    even, _ = observe(steady_plant().frames(60)[0][: len(bursts)])
    assert widths(bursts)[-1, LIPID] < 1.2 * widths(even)[-1, LIPID]


@pytest.mark.parametrize(("name", "column"), [("dilution_rate", 0), ("feed_nitrate", 1), ("irradiance", 2)])
@pytest.mark.parametrize("error", [-0.15, 0.15])
def test_an_input_may_be_wrong_by_its_bound(name, column, error):
    frames, truth = steady_plant().frames(noise=0)
    factors = np.where(np.arange(3) == column, 1 / (1 + error), 1)
    fields = ("inputs", "least_inputs", "greatest_inputs")
    frames = replace(frames, **{field: getattr(frames, field) * factors for field in fields})
    assert_guaranteed(frames, truth, narrow_tuning({f"bound.{name}": 0.15}, exact=True))
    undeclared, _ = observe(frames, narrow_tuning(exact=True))
    assert undeclared.reason.astype(bool).any() or not holds(undeclared, truth).all()


def test_lost_inputs_widen_the_bounds_until_they_return():
    frames, truth = steady_plant().frames(noise=0)
    frames.inputs[60:100], frames.least_inputs[60:100], frames.greatest_inputs[60:100] = 0, -np.inf, np.inf
    frames.measurements[60:100] = np.nan
    width = widths(assert_guaranteed(frames, truth, narrow_tuning(exact=True)))[:, LIPID]
    assert width[59] < width[-1] < width[300] < width[100]


def test_absolute_bounds_cover_readings_below_zero():
    plant = Plant(2, lambda minutes: (0.15, 0, steady_inputs(minutes)[2]))
    frames, truth = plant.frames()
    frames.measurements[:, NITRATE] += 0.01 * np.random.default_rng(1).choice([-1, 1], len(frames))
    assert (frames.measurements < 0).any()
    assert_guaranteed(frames, truth, narrow_tuning({"absolute_bound.nitrate": 0.01, **NOISE_ONLY}, exact=True))
    assert "nitrate" in observe(frames)[0].reason[-1]


def test_respiration_may_follow_uptake():
    frames, truth = Plant(1, r1=1.5).frames(noise=0)
    assert_guaranteed(frames, truth, narrow_tuning({"parameters.r1": 1.5, "limit.uptake": 0.1 / 24}, exact=True))


def test_a_batch_keeps_its_guarantee():
    assert_guaranteed(*Plant(1, lambda minutes: (0, 1.4, 300)).frames(noise=0), narrow_tuning(exact=True))


@cache
def pulsed_plant():
    return Plant(2, pulses={620: 0.3, 1800: 0.3})


@pytest.mark.parametrize(("cycle", "aged"), [(10, False), (60, False), (60, True), (360, True)])
def test_a_declared_pulse_may_come_before_or_after_the_reading_of_its_cycle(cycle, aged):
    pulse, halves = [Jump("nitrate_pulse", 0.3)], [Jump("nitrate_pulse", 0.15)] * 2
    entries = {-(-620 // cycle): pulse, 1800 // cycle: halves}
    frames, truth = pulsed_plant().frames(cycle, noise=0, aged=aged)
    assert_guaranteed(frames, truth, narrow_tuning(exact=True), entries)


@pytest.mark.parametrize("cycle", [10, 60])
def test_a_pulse_counts_once_though_a_sample_was_taken_before_it_in_its_cycle(cycle):
    frames, truth = pulsed_plant().frames(cycle, noise=0, every=(60 // cycle, 1))
    pulse, row = Jump("nitrate_pulse", 0.3), 1800 // cycle
    sample = Sample({"nitrate": truth[row, NITRATE] - 0.3, "nitrogen_quota": truth[row, NITROGEN]})
    entries = {-(-620 // cycle): [pulse], row: [sample, Assignment("lipid_quota", truth[row, LIPID]), pulse]}
    results, _ = observe(frames, entries=entries)
    assert holds(results, truth).all()
    assert not results.reason.astype(bool).any()
    assert widths(results)[row, LIPID] == pytest.approx(0.04)


def test_a_belief_stored_without_its_frame_or_its_entries_takes_a_pulse():
    estimator, tuning = observer(), narrow_tuning()
    belief, _ = estimator.run(estimator.start(tuning), steady_plant().frames()[0][:20], tuning)
    for missing in ("entered", "unseen_nitrate"):
        stored = replace(belief, memory={name: array for name, array in belief.memory.items() if name != missing})
        after, _ = estimator.enter(stored, Jump("nitrate_pulse", 0.3), tuning)
        assert estimator.describe(after, tuning).upper[0, NITRATE] > belief.mean[NITRATE] + 0.3


@pytest.mark.parametrize("cycle", [10, 60])
def test_an_undeclared_pulse_is_reported_and_the_observer_recovers(cycle):
    frames, truth = pulsed_plant().frames(cycle)
    results, _ = observe(frames)
    doubted = results.reason.astype(bool)
    assert not doubted[: 620 // cycle].any()
    assert "declare any pulse" in results.reason[720 // cycle]
    assert (holds(results, truth) | doubted).all()
    assert not doubted[1700 // cycle]
    assert holds(results, truth)[-1]


def test_the_ranges_of_the_kinetics_are_exact():
    process = observer().process
    assumptions, random = assumptions_of(process, process.structure, narrow_tuning()), np.random.default_rng(3)

    def corners(*intervals):
        return np.meshgrid(*([*interval] for interval in intervals), np.linspace(0, 1, 2001))

    for _ in range(30):
        gain, quota, light = (Interval(*sorted(random.uniform(0, top, 2).tolist())) for top in (0.8, 0.2, 1500))
        theta, beta, q0, share = corners(gain, assumptions.beta, assumptions.q0)
        q = quota.lower + share * (quota.upper - quota.lower)
        values = (theta - beta * q) * np.maximum(0, 1 - q0 / q)
        assert [*growth_term(gain, quota, assumptions)] == pytest.approx([values.min(), values.max()], abs=1e-6)
        mu_t, k_si, k_ii, share = corners(assumptions.mu_t, assumptions.k_si, assumptions.k_ii)
        level = light.lower + share * (light.upper - light.lower)
        values = mu_t * level / (level + k_si + level**2 / k_ii)
        assert [*fastest_growth(light, assumptions)] == pytest.approx([values.min(), values.max()], abs=1e-6)
