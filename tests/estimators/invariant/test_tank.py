from dataclasses import replace

import casadi
import numpy as np
import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Assignment, Frames, Jump, Sample
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.probe import with_probe
from opcua_softsensor.modelling.process import finish
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import HOUR
from validation.rigs import tube
from validation.rigs.tuning import tuning_of

STEPS = ((0, 0, 0), (20, 0.03, 15), (90, 0.05, 22), (170, 0.01, 10), (240, 0.04, 18))


@pytest.fixture(scope="module")
def observer():
    return build_estimator("invariant", load_process("aerobic-tank"))


@pytest.fixture(scope="module")
def run():
    return tube.run_tank(STEPS, 300, kinetics=tube.haldane)


@pytest.fixture
def tuning(observer):
    return tuning_of(observer, {"parameters.kla": 10})


def steady(hours, inputs, reading):
    rows = np.tile(np.array(inputs, float), (len(hours), 1))
    readings = np.broadcast_to(reading, len(hours)).astype(float)[:, None]
    return Frames(
        np.rint(np.array(hours) * HOUR).astype(np.int64), *[rows] * 4, readings, np.zeros((len(hours), 1), int)
    )


def test_it_follows_a_plant_of_other_kinetics(observer, run, tuning):
    results = tube.observe(observer, tube.frames_of(run, run.fields[:, 3]), tuning)[1]
    assert (np.abs(results.value[:, :4] - run.fields[:, :, 0]).max(0) < 2e-3 * run.fields[:, :, 0].max(0)).all()
    assert observer.profiles(observer.start(tuning), tuning) == {}


def test_steps_of_any_length_give_the_closed_form(observer, tuning):
    hours, dilution = np.array([0, 0.001, 1, 1.5, 30, 400]), 0.04
    results = observer.run(observer.start(tuning), steady(hours, [dilution, 20], 6.4), tuning)[1]
    final = (10 + dilution) * 2 / 2559.8 / dilution
    np.testing.assert_allclose(results.value[:, 0], final + (0.25 - final) * np.exp(-dilution * hours), rtol=1e-12)


def test_a_batchs_bounds_grow_by_what_the_accuracy_allows(observer, tuning):
    tuning = tuning.changed({"bound.do": 0.01, "R.do": 0, "x0_bound.biomass": 0.02})
    results = observer.run(observer.start(tuning), steady(np.arange(11), [0, 0], 6.4), tuning)[1]
    expected = 0.02 + 0.084 * (10 * np.arange(11) + 2) / 2559.8
    np.testing.assert_allclose(results.upper[:, 0] - results.value[:, 0], expected)


@pytest.mark.parametrize("laboratory", [False, True])
def test_bounds_hold_through_errors_at_their_limits_and_outages(observer, run, laboratory):
    random, truth = np.random.default_rng(5), run.fields[:, :3, 0]
    for _ in range(10):
        results = tube.random_trial(observer, run, random, laboratory=laboratory)
        assert ((results.lower[:, :3] <= truth) & (truth <= results.upper[:, :3])).all()


def test_results_find_the_offset_and_a_recalibration_forgets_it(observer, run, tuning):
    tuning, frames = tuning.changed({"bound.do": 0.03}), tube.frames_of(run, run.fields[:, 3] + 0.2)
    belief, _ = tube.observe(observer, frames, tuning, tube.daily_biomass(run, np.random.default_rng(0)))
    assert belief.mean[4] == pytest.approx(0.2, abs=0.02)
    after, _ = observer.enter(belief, Jump("do_recalibrated", 0), tuning)
    assert after.mean == pytest.approx([*belief.mean[:4], 0])
    assert after.covariance[4, 4] > 20 * belief.covariance[4, 4]


def test_results_correct_a_wrong_kla(observer, run, tuning):
    tuning = tuning.changed({"parameters.kla": 12, "bound.kla": 0.25})
    samples = tube.daily_biomass(run, np.random.default_rng(0))
    belief, results = tube.observe(observer, tube.frames_of(run, run.fields[:, 3]), tuning, samples)
    assert belief.mean[0] == pytest.approx(run.fields[-1, 0, 0], rel=0.02)
    assert not tube.misses(results, run)


def test_a_result_outside_the_bounds_is_doubted_until_one_agrees(observer, run, tuning):
    samples = {row: {"biomass": run.fields[row, 0, 0]} for row in range(240, 3000, 240)}
    samples[1200] = {"biomass": 0.9}
    results = tube.observe(observer, tube.frames_of(run, run.fields[:, 3]), tuning, samples)[1]
    assert results.reason[1200] is None
    assert "laboratory result for biomass" in results.reason[1201]
    assert results.reason[-1] is None
    assert results.value[-1, 0] == pytest.approx(run.fields[-1, 0, 0], rel=0.03)


def test_an_offset_beyond_the_stated_accuracy_is_reported(observer, run, tuning):
    samples = tube.daily_biomass(run, np.random.default_rng(0))
    results = tube.observe(observer, tube.frames_of(run, run.fields[:, 3] - 0.3), tuning, samples)[1]
    assert "greater error than the stated bounds" in results.reason[-1]
    assert results.lower[-1, 0] < run.fields[-1, 0, 0] < results.upper[-1, 0]


def test_a_result_ends_the_doubt_from_an_outage_in_a_batch(observer, tuning):
    hours = np.arange(25)
    frames = steady(hours, [0, 0], np.where((hours > 2) & (hours < 20), np.nan, 8))
    belief, results = observer.run(observer.start(tuning), frames, tuning)
    assert results.upper[-1, 0] > 1
    belief, (comparison,) = observer.enter(belief, Sample({"biomass": 0.4}), tuning)
    after = observer.describe(belief, tuning)
    assert not comparison.surprising
    assert (after.lower[0, 0], after.value[0, 0], after.upper[0, 0]) == pytest.approx((0.38, 0.4, 0.42), abs=1e-3)


@pytest.mark.parametrize(
    ("reading", "reason"), [(9, "above saturation"), (0.05, "run out"), (1, "substrate hold no possible value")]
)
def test_impossible_readings_are_doubted(observer, tuning, reading, reason):
    results = observer.run(observer.start(tuning), steady(np.arange(40), [0, 0], reading), tuning)[1]
    assert reason in results.reason[-1]
    assert (results.lower <= results.value).all()
    assert (results.value <= results.upper).all()


def test_events_and_assignments_move_the_estimates(observer, tuning):
    belief, _ = observer.run(observer.start(tuning), steady([0], [0, 20], 8), tuning)
    for entry, expected in (
        (Jump("dose", 3), [0.25, 5, 11]),
        (Jump("harvest", 40), [0.15, 11, 6.6]),
        (Jump("dilution", 100), [0.075, 15.5, 3.3]),
        (Assignment("product", 1), [0.075, 15.5, 1]),
    ):
        belief, _ = observer.enter(belief, entry, tuning)
        assert belief.mean[:3] == pytest.approx(expected)
    assert observer.describe(belief, tuning).upper[0, 0] == pytest.approx(0.075 + 0.3, abs=1e-3)
    for entry in (Jump("dos", 1), Sample({"do": 1}), Assignment("do", 1)):
        with pytest.raises(InputError, match="unknown"):
            observer.enter(belief, entry, tuning)


def own_model(**changes):
    """Two species in other units, and a kla that follows the stirrer."""
    model = Model("own")
    stirrer = model.input("stirrer", "1/min", default=400)
    states = [model.state(name, "mmol/L", initial=1) for name in ("oxygen", "acid", "ammonia")]
    for state in states:
        model.rate(state, 0)
    model.measurement("probe", "mmol/L", states[0], variance=1e-6)
    yields = {"acid": 3, "oxygen": -2, "ammonia": -0.1}
    structure = {"yields": yields, "oxygen": "oxygen", "kla": casadi.sqrt(stirrer), "saturation": 0.25} | changes
    model.structure = {key: value for key, value in structure.items() if value is not None}
    return finish(model)


def test_any_table_of_yields_works_and_a_frame_that_is_not_finite_is_stepped_across():
    observer = build_estimator("invariant", own_model())
    tuning, frames = tuning_of(observer), steady([0, 1, 2, 3], [400], 0.15)
    frames.inputs[2] = -1
    results = observer.run(observer.start(tuning), frames, tuning)[1]
    assert observer.state_names == ("acid", "ammonia", "oxygen", "probe_offset")
    assert results.failed.tolist() == [False, False, True, False]
    assert results.value[-1, :2] == pytest.approx([1 + 6 * 1.5, 1 - 6 * 0.05])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"yields": None}, "needs a table of yields"),
        ({"kla": None}, "'kla' is missing"),
        ({"kla": "fast"}, "one number"),
        ({"klaa": 1}, "Did you mean 'kla'"),
        ({"yields": {"acd": 1, "oxygen": -1}}, "Did you mean 'acid'"),
        ({"oxygen": "o2"}, "whose name 'oxygen' gives"),
        ({"inlet": [1]}, "dictionary"),
        ({"saturation": casadi.SX.sym("other")}, "only on inputs and parameters"),
    ],
)
def test_mistakes_in_the_structure_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        build_estimator("invariant", own_model(**changes))


def test_what_it_cannot_do_is_refused(observer):
    for process, message in (
        (load_process("stirred-tank"), "needs a table of yields"),
        (adapt(observer.process, ["kla"]), "adapts no parameter"),
        (with_probe(observer.process, "do", drift=0.01), "estimates each offset itself"),
        (replace(observer.process, measurements=()), "needs dissolved oxygen"),
    ):
        with pytest.raises(InputError, match=message):
            build_estimator("invariant", process)
