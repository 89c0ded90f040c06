from functools import cache

import numpy as np
import pytest

from opcua_softsensor.engine.cycles import Finding, Outcomes
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.times import HOUR, MINUTE
from validation.rigs.reactors import case_of, column, design_of, replay, simulate

DAYS = {
    "simulation": {"inputs": {"irradiance": {"daylight": 600}}, "x0": {"biomass": 0.5}},
    "tuning": {"x0": {"biomass": 0.5}},
}
BOTH = {"signals": {"local_irradiance": {}}}


@cache
def _day():
    return simulate(design_of(**DAYS, **BOTH), 24)[0]


@pytest.fixture
def day():
    return {name: values.copy() for name, values in _day().items()}


def graded(outcomes, row):
    return outcomes.health[row], outcomes.quality[row]


def test_all_is_well_on_a_right_model_and_with_no_probe_at_all(day):
    assert not replay(design_of(**DAYS), day).health.any()
    design = design_of({"model": "stirred-tank", "signals": {"irradiance": {}}})
    assert not replay(design, day).health.any()


def test_one_outlier_is_rejected_and_only_asks_for_maintenance(day):
    design = design_of(**DAYS)
    clean = replay(design, day)
    day["do"][600] = 40
    outcomes = replay(design, day)
    assert [graded(outcomes, row) for row in (600, 601)] == [(4, 0), (0, 0)]
    assert column(design, outcomes, "biomass") == pytest.approx(column(design, clean, "biomass"), rel=5e-3)


def test_a_lasting_shift_gets_through_but_not_as_good(day):
    day["do"][600:] += 4
    outcomes = replay(design_of(**DAYS), day)
    assert outcomes.results.rejected[600:604, 0].tolist() == [True, True, True, False]
    assert graded(outcomes, 603) == (3, 1)


def test_a_lost_probe_matters_less_while_another_remains(day):
    day["do"][600:700] = np.nan
    assert graded(replay(design_of(**DAYS), day), 650) == (3, 1)
    outcomes = replay(design_of(**DAYS, **BOTH), day)
    assert [graded(outcomes, row) for row in (650, 700)] == [(4, 0), (0, 0)]


def test_a_lost_input_makes_the_estimates_uncertain(day):
    day["irradiance"][600:610] = np.nan
    assert graded(replay(design_of(**DAYS, **BOTH), day), 608) == (3, 1)


def test_there_is_no_estimate_until_every_input_has_had_a_value(day):
    day["irradiance"][:5] = np.nan
    outcomes = replay(design_of(**DAYS), day)
    assert graded(outcomes, 4) == (1, 2)
    assert outcomes.quality[5] == 0


def test_a_probe_stuck_through_sunrise_is_frozen_until_it_moves(day):
    day["do"][300:800] = day["do"][300]
    outcomes = replay(design_of(**DAYS, **BOTH), day)
    frozen = np.flatnonzero(outcomes.findings[:, 0] == Finding.FROZEN)
    assert 420 <= frozen[0] < 440  # two hours on, and once the sun should have moved it
    assert frozen[-1] == 799
    assert np.isnan(outcomes.scores[frozen[1:], 0]).all()


def test_a_steady_reading_that_the_model_expects_is_not_frozen():
    design = design_of(tuning={"x0": {"biomass": 0.5, "do": 3.77}})
    night = {"time": np.arange(600) * MINUTE, "irradiance": np.zeros(600), "do": np.full(600, 3.77)}
    assert not replay(design, night).health.any()


@pytest.mark.parametrize(
    ("signals", "tuning", "expected"),
    [({}, {"commands.hold": 1}, (2, 1)), ({}, {"enabled.do": 0}, (2, 1)), (BOTH, {"enabled.do": 0}, (2, 0))],
)
def test_hold_and_a_probe_switched_off_are_a_function_check(day, signals, tuning, expected):
    outcomes = replay(design_of(**DAYS, **signals), day, tuning=tuning)
    assert graded(outcomes, 600) == expected
    assert np.isnan(outcomes.scores[:, 0]).all()


def test_a_standard_deviation_past_its_limit_is_out_of_specification(day):
    outcomes = replay(design_of(**DAYS, estimates={"biomass": {"max_sd": "20 mg/L"}}), day)
    assert [graded(outcomes, row) for row in (0, -1)] == [(3, 1), (0, 0)]


def test_do_in_percent_gives_what_it_gives_in_milligrams(day):
    design = design_of(**DAYS, signals={"do": {"unit": "%"}})
    outcomes, plain = replay(design, day | {"do": day["do"] / 5.376 * 100}), replay(design_of(**DAYS), day)
    assert outcomes.results.value == pytest.approx(plain.results.value, rel=1e-9)
    assert outcomes.predicted == pytest.approx(plain.predicted / 5.376 * 100, rel=1e-9)


@pytest.mark.parametrize("uncertainty", ["declared", "full"])
@pytest.mark.parametrize("size", [1, 7, 500])
def test_blocks_change_nothing(day, size, uncertainty):
    day["irradiance"][:3] = np.nan
    day["do"][300:800] = day["do"][300]
    design = design_of(**DAYS, uncertainty=uncertainty)
    notes = (Note(1, Sample({"biomass": 0.55}), 90_000, 0), Note(2, Jump("harvest", 20), 15 * HOUR, 0))
    schedule = Schedule((design.tuning,)).retuned(14 * HOUR, design.tuning.changed({"R.do": 1})).with_notes(*notes)
    engine, cycles = Engine(design), case_of(design, day).recording.cycles()
    checkpoint = engine.start(-MINUTE, design.tuning)
    whole, parts = engine.run(checkpoint, cycles, schedule), []
    for row in range(0, len(cycles), size):
        segment = engine.run(checkpoint, cycles[row : row + size], schedule)
        checkpoint, parts = segment.checkpoint, [*parts, segment.outcomes]
    np.testing.assert_array_equal(Outcomes.join(parts).results.value, whole.outcomes.results.value)
    np.testing.assert_array_equal(Outcomes.join(parts).health, whole.outcomes.health)
    assert whole.comparisons.keys() == {1, 2}
    before, after = whole.outcomes.results.noise_sd[14 * 60 : 14 * 60 + 2, 0]
    assert after / before == pytest.approx(0.06**-0.5, rel=1e-6 if uncertainty == "declared" else 0.02)


def test_a_row_knows_only_what_had_been_received_and_then_all_of_it(day):
    design, entries = (
        design_of(**DAYS),
        [(Sample({"biomass": 0.6}), 5, 12), (Jump("harvest", 5), 7, 9), (Sample({"do": 9}), 8, 20)],
    )
    late = [Note(n, entry, taken * HOUR, received * HOUR) for n, (entry, taken, received) in enumerate(entries)]
    prompt = [Note(note.number, note.entry, note.taken, note.taken) for note in late]
    values = replay(design, day, late).results.value
    for rows, known in (
        (slice(0, 540), []),
        (slice(540, 720), [1]),
        (slice(720, 1200), [0, 1]),
        (slice(1200, None), [0, 1, 2]),
    ):
        np.testing.assert_array_equal(values[rows], replay(design, day, [prompt[n] for n in known]).results.value[rows])


def test_three_surprising_results_in_a_row_make_the_estimates_uncertain_until_one_agrees():
    design = design_of({"model": "stirred-tank", "signals": {"irradiance": {}}}, uncertainty="declared")
    dark = {"time": np.arange(420) * MINUTE, "irradiance": np.zeros(420)}
    results = [{"biomass": 0.6}, {"biomass": 0.9}, {"biomass": 0.3}]
    notes = [Note(hour, Sample(values), hour * HOUR, hour * HOUR) for hour, values in enumerate(results, start=1)]
    agreeing = Sample({"biomass": column(design, replay(design, dark, notes), "biomass")[-1]})
    health = replay(design, dark, [*notes, Note(4, agreeing, 5 * HOUR, 5 * HOUR)]).health
    assert np.flatnonzero(health).tolist() == list(range(180, 300))
    assert health[180] == 3
