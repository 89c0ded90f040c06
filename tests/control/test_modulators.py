from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_softsensor.control.modulators import DeltaSigma, FixedPeriod, Switch

TICK = 100
shares = st.floats(0, 1) | st.sampled_from([0.0, 0.01, 0.99, 1.0])
minimums = st.integers(0, 1000)
seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def pulses(modulator, times, demands):
    return np.array([modulator.update(int(now), demand) for now, demand in zip(times, demands, strict=True)], float)


def assert_minimum_times(times, pulse, minimum_on, minimum_off):
    edges = np.flatnonzero(np.diff(pulse)) + 1
    assert np.all(np.diff(times[edges]) >= np.where(pulse[edges[:-1]], minimum_on, minimum_off))


@seeded
@given(st.lists(shares, min_size=1, max_size=30), st.integers(1, 2000), minimums, minimums, st.integers(0, 99))
def test_delta_sigma_keeps_the_mean_of_any_demand_on_uneven_ticks(levels, tolerance, minimum_on, minimum_off, seed):
    random = np.random.default_rng(seed)
    steps = random.integers(1, 3 * TICK, 5000)
    times = np.cumsum(steps) - steps
    demands = np.resize(np.repeat(levels, random.integers(1, 100, len(levels))), len(times))
    pulse = pulses(DeltaSigma(tolerance, Switch(minimum_on, minimum_off)), times, demands)

    # The integrated error is bounded for good, so the means differ by at most that bound over the time run.
    assert np.abs(np.cumsum((demands - pulse) * steps)).max() <= tolerance + max(minimum_on, minimum_off) + 3 * TICK
    assert np.average(pulse, weights=steps) == pytest.approx(np.average(demands, weights=steps), abs=0.005)
    assert_minimum_times(times, pulse, minimum_on, minimum_off)


@seeded
@given(st.lists(shares, min_size=1, max_size=30), st.integers(2000, 5000), minimums, minimums)
def test_fixed_period_keeps_the_mean_of_the_demands_that_it_reads(levels, period, minimum_on, minimum_off):
    times = np.arange(0, 200 * period, TICK)
    demands = np.resize(levels, 200)[times // period]
    pulse = pulses(FixedPeriod(period, Switch(minimum_on, minimum_off)), times, demands)

    assert pulse.mean() == pytest.approx(np.resize(levels, 200).mean(), abs=0.005)
    assert_minimum_times(times, pulse, minimum_on, minimum_off)


def lengths(modulator, demand, ticks=400):
    pulse = [modulator.update(tick * TICK, demand) for tick in range(ticks)]
    return [(on, len(list(run)) * TICK) for on, run in groupby(pulse)]


def test_fixed_period_is_on_first_for_exactly_its_share():
    assert lengths(FixedPeriod(10_000), 0.07) == [(True, 700), (False, 9300)] * 4


def test_a_pulse_that_is_too_short_is_saved_up():
    assert lengths(FixedPeriod(10_000, Switch(minimum_on=2000)), 0.1)[:4] == [
        (False, 10_000), (True, 2000), (False, 18_000), (True, 2000),
    ]  # fmt: skip


def test_a_pause_that_is_too_short_is_saved_up():
    assert lengths(FixedPeriod(10_000, Switch(minimum_off=2000)), 0.9) == [(True, 18_000), (False, 2000)] * 2


def test_delta_sigma_has_the_closed_form_times():
    # Off for 2 E / d and on for 2 E / (1 - d), after a first pause of E / d.
    assert lengths(DeltaSigma(1000), 0.2)[:4] == [(False, 5000), (True, 2500), (False, 10_000), (True, 2500)]


def test_a_demand_that_flickers_to_zero_starts_no_extra_pulses():
    modulator = FixedPeriod(10_000)
    pulse = [
        modulator.hold(tick * TICK, False) if tick % 2 else modulator.update(tick * TICK, 0.05) for tick in range(1000)
    ]
    assert 0 < np.mean(pulse) <= 0.05


@pytest.mark.parametrize("minimum_off", [2000, 5000])
def test_a_minimum_pause_of_a_period_or_more_does_not_leave_the_pulse_on(minimum_off):
    times = np.append(0, np.arange(TICK + 1, 600_000, TICK))  # no tick falls on the start of a period
    pulse = pulses(FixedPeriod(2000, Switch(minimum_off=minimum_off)), times, np.full(len(times), 0.3))
    assert pulse.mean() == pytest.approx(0.3, abs=0.01)
    assert_minimum_times(times, pulse, 0, minimum_off)
