"""The interval observer as an Estimator, and what it does when an assumption is broken."""

from dataclasses import replace

import numpy as np
import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Assignment, Results, Sample
from opcua_softsensor.estimators.interval.screening import LONGEST_SPAN
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.models.catalog import load_process
from tests.support.lipid import (
    BIOMASS,
    CARBOHYDRATE,
    LIPID,
    NITRATE,
    NITROGEN,
    holds,
    narrow_tuning,
    observe,
    observer,
    steady_plant,
    widths,
)
from validation.lipid import STATES

WIDE = {entry.key: entry.default for entry in observer().tunables if entry.group.startswith("x0")}


def doubted(results):
    return results.reason.astype(bool)


def test_the_first_row_is_the_prior_and_the_readings():
    frames, _ = steady_plant().frames(noise=0)
    results, _ = observe(frames[:1], narrow_tuning(WIDE))
    assert [estimate.name for estimate in observer().estimates] == [*STATES, "growth_rate", "theta_plus", "theta_minus"]
    gains = [3.8 * 1.02 * 0.2 + 0.005, 3.8 * 0.98 * 0.04 - 0.005]
    assert results.lower[0] == pytest.approx([0.25 / 1.02, 12.5 / 1.02, 0.04, 0, 0, 0, *gains])
    assert results.upper[0] == pytest.approx([0.25 / 0.98, 12.5 / 0.98, 0.2, 0.5, 1, 0, *gains])
    assert results.value[0, LIPID] == 0.25
    assert results.sd[0, LIPID] == pytest.approx(0.5 / 12**0.5)
    assert np.isnan(results.innovation_sd).all()


def test_the_gains_settle_on_both_sides_of_beta_times_the_quota():
    frames, truth = steady_plant().frames()
    results, _ = observe(frames)
    above, below = np.median(results.value[-144:, -2:] - 3.8 * truth[-144:, [NITROGEN]], axis=0)
    assert 0 < above < 0.05
    assert -0.05 < below < 0


@pytest.mark.parametrize("every", [(1, 1), (3, 5), (1, 1000)])
def test_results_do_not_depend_on_the_blocks(every):
    frames, _ = steady_plant().frames(20, every=every, aged=True)
    frames.measurements[0, NITRATE] = np.nan
    frames.measurements[60] *= 2
    frames.measurements[150:, BIOMASS] *= 1.5
    tuning, estimator = narrow_tuning(), observer()
    end, whole = estimator.run(estimator.start(tuning), frames, tuning)
    assert doubted(whole)[3:].any()
    for size in (1, 7):
        belief, parts = estimator.start(tuning), []
        for start in range(0, len(frames), size):
            belief, results = estimator.run(belief, frames[start : start + size], tuning)
            parts.append(results)
        for name, column in vars(Results.join(parts)).items():
            np.testing.assert_array_equal(column, getattr(whole, name), name)
        for name, array in end.memory.items():
            np.testing.assert_array_equal(belief.memory[name], array, name)


def test_a_belief_stays_small_and_unchanged():
    frames, _ = steady_plant().frames(every=(1, 1000))
    tuning, estimator = narrow_tuning(), observer()
    belief, _ = estimator.run(estimator.start(tuning), frames[:-9], tuning)
    before = {name: array.copy() for name, array in belief.memory.items()}
    estimator.run(belief, frames[-9:], tuning)
    estimator.enter(belief, Sample({"lipid_quota": 0.9}), tuning)
    assert all(np.array_equal(array, before[name], equal_nan=True) for name, array in belief.memory.items())
    assert all(array.ndim == 1 and len(array) < 20 * LONGEST_SPAN for array in before.values())


def test_there_is_no_estimate_until_both_probes_have_been_read():
    frames, truth = steady_plant().frames(noise=0)
    frames.measurements[:50, NITRATE] = np.nan
    tight = {f"x0_bound.{name}": 1e-4 for name in STATES[2:]}
    results, _ = observe(frames, narrow_tuning(tight, exact=True))
    assert results.failed.tolist() == [row < 50 for row in range(len(frames))]
    assert "waiting" in results.reason[0]
    assert holds(results, truth).all()


def test_a_new_bound_acts_from_the_next_frame():
    frames, _ = steady_plant().frames(every=(6, 6))
    estimator, tuning = observer(), narrow_tuning()
    belief, _ = estimator.run(estimator.start(tuning), frames[:100], tuning)
    usual, wider = (estimator.run(belief, frames[100:], t)[1] for t in (tuning, tuning.changed({"bound.mu_t": 0.5})))
    assert widths(wider)[-1, LIPID] > widths(usual)[-1, LIPID] + 0.005


@pytest.mark.parametrize("column", [NITROGEN, LIPID, CARBOHYDRATE])
def test_a_laboratory_quota_narrows_its_interval_for_days(column):
    frames, truth = steady_plant().frames()
    error = 0.005 if column == NITROGEN else 0.02
    sample = Sample({STATES[column]: truth[100, column] + error})
    without, _ = observe(frames, narrow_tuning(WIDE))
    results, (comparison,) = observe(frames, narrow_tuning(WIDE), {100: [sample]})
    assert (comparison.predicted, comparison.surprising) == (without.value[100, column], False)
    assert comparison.upper == pytest.approx(without.upper[100, column] + error)
    assert widths(results)[100, column] == pytest.approx(2 * error)
    assert widths(results)[244, column] < 0.6 * widths(without)[244, column]
    assert holds(results, truth).all()
    assert not doubted(results).any()


def test_laboratory_results_can_stand_in_for_both_probes():
    frames, truth = steady_plant().frames()
    estimator, tuning = build_estimator("interval", replace(observer().process, measurements=())), narrow_tuning()
    frames = replace(frames, measurements=frames.measurements[:, :0], ages=frames.ages[:, :0])
    belief = estimator.start(tuning)
    for row in range(0, 289, 18):
        belief, results = estimator.run(belief, frames[max(0, row - 17) : row + 1], tuning)
        assert holds(results, truth[max(0, row - 17) : row + 1]).all()
        sample = Sample({"nitrate": truth[row, NITRATE] * 1.05, "biomass": truth[row, BIOMASS] * 0.95})
        belief, _ = estimator.enter(belief, sample, tuning)
    results = estimator.describe(belief, tuning)
    assert (results.failed[0], results.reason[0]) == (False, None)
    assert widths(results)[0, LIPID] < 0.25


@pytest.mark.parametrize("wrong", ["result", "prior"])
def test_a_result_outside_the_interval_is_reported_and_either_may_be_wrong(wrong):
    frames, truth = steady_plant().frames()
    tuning = narrow_tuning({"x0.lipid_quota": 0.4} if wrong == "prior" else {})
    sample = Sample({"lipid_quota": 0.45 if wrong == "result" else truth[50, LIPID]})
    results, (comparison,) = observe(frames, tuning, {50: [sample]})
    assert comparison.surprising
    assert doubted(results).tolist() == [50 <= row <= 50 + 48 * 6 for row in range(len(frames))]
    assert "lipid_quota lay outside" in results.reason[50]
    assert holds(results, truth)[50:].all()


def test_a_good_result_ends_the_doubt():
    frames, truth = steady_plant().frames()
    entries = {50: [Sample({"lipid_quota": 0.45})], 80: [Sample({"lipid_quota": truth[80, LIPID]})]}
    assert np.flatnonzero(doubted(observe(frames, entries=entries)[0])).tolist() == list(range(50, 80))


def test_an_engineer_may_set_a_quota():
    results, _ = observe(steady_plant().frames()[0], entries={50: [Assignment("lipid_quota", 0.4)]})
    assert (results.lower[50, LIPID], results.upper[50, LIPID]) == pytest.approx((0.38, 0.42))
    assert results.value[51, LIPID] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("probe", [NITRATE, BIOMASS])
def test_a_spike_is_set_aside_at_no_cost(probe):
    frames, truth = steady_plant().frames()
    clean, _ = observe(frames)
    frames.measurements[100, probe] *= 3
    results, _ = observe(frames)
    assert np.argwhere(results.rejected).tolist() == [[100, probe]]
    assert results.predicted[100, BIOMASS] == pytest.approx(truth[100, BIOMASS], rel=0.03)
    assert np.flatnonzero(doubted(results)).tolist() == list(range(100, 107))
    assert holds(results, truth).all()
    assert widths(results)[-1, LIPID] == pytest.approx(widths(clean)[-1, LIPID], rel=0.02)


def test_a_lasting_shift_gets_through():
    frames, _ = steady_plant().frames()
    frames.measurements[100:, BIOMASS] *= 1.2
    results, _ = observe(frames)
    assert results.value[101, BIOMASS] == pytest.approx(frames.measurements[101, BIOMASS], rel=1e-3)
    assert "biomass changed faster" in results.reason[101]
    assert widths(results)[101, LIPID] == 0.5


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"parameters.mu_t": 0.2}, "growth allows"), ({"parameters.gamma": 12.0}, "no quota fitted")],
)
def test_a_wrong_parameter_shows(changes, words):
    results, _ = observe(steady_plant().frames()[0], narrow_tuning(changes))
    assert any(words in reason for reason in results.reason if reason)
    assert not results.failed.any()


def test_a_stuck_biomass_probe_shows():
    frames, _ = steady_plant().frames()
    frames.measurements[144:, BIOMASS] = frames.measurements[144, BIOMASS]
    assert doubted(observe(frames)[0])[144:288].any()


def test_noise_beyond_its_bound_shows():
    assert doubted(observe(steady_plant().frames(noise=0.06)[0])[0]).mean() > 0.9


def test_bounds_are_finite_and_never_cross_whatever_comes():
    random = np.random.default_rng(5)
    for _ in range(40):
        frames, _ = steady_plant().frames(60, every=(1, 2), aged=True)
        frames.measurements[:] *= random.choice([0, -1, 1e-9, 1, 1, 1, 1, 1e3], frames.measurements.shape)
        frames.inputs[:] = random.choice([0, 1e-3, 1], frames.inputs.shape) * (10, 1e5, 1e4)
        frames = replace(frames, least_inputs=frames.inputs * random.integers(2), greatest_inputs=frames.inputs)
        extremes = {
            entry.key: float(random.choice([entry.minimum, entry.maximum, *[entry.default] * 4]))
            for entry in observer().tunables
        }
        results, _ = observe(frames, narrow_tuning(extremes), {9: [Sample({"biomass": 0.0, "lipid_quota": 1.0})]})
        assert np.isfinite(results.lower + results.upper + results.sd).all()
        assert (results.lower >= 0).all()
        assert (results.upper[:, NITROGEN : CARBOHYDRATE + 1] <= 1).all()


@pytest.mark.parametrize(
    ("process", "options", "words"),
    [
        (lambda: load_process("stirred-tank"), {}, "cannot run 'stirred-tank'. Use the estimator 'ekf'"),
        (lambda: adapt(load_process("droop-lipid"), ["mu_t"]), {}, "cannot estimate mu_t. Remove `adapt`"),
        (lambda: load_process("droop-lipid"), {"modes": 3}, "unknown option"),
    ],
)
def test_what_it_cannot_run_is_refused(process, options, words):
    with pytest.raises(InputError, match=words):
        build_estimator("interval", process(), options)
