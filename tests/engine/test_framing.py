import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from opcua_softsensor.engine.cycles import Cycles, Quality, Reading
from opcua_softsensor.errors import InputError
from opcua_softsensor.live.intake import Intake, blinded
from validation.rigs.reactors import case_of, design_of

NAN = np.nan


def intake_with(readings, **changes):
    intake = Intake(design_of(**changes))
    for name, seconds, value, *quality in readings:
        intake.add(name, Reading(seconds * 1000, value, *quality))
    return intake


def close(intake, *minutes):
    return intake.close(np.array(minutes) * 60_000)


def test_a_pulsed_input_counts_by_its_time():
    pulses = [("irradiance", 0, 0), ("irradiance", 15, 400), ("irradiance", 30, 0), ("irradiance", 120, 100)]
    cycles = close(intake_with(pulses), 1, 2, 3)
    assert cycles.inputs[:, 0].tolist() == [100, 0, 100]
    assert cycles.least_inputs[:, 0].tolist() == [0, 0, 100]
    assert cycles.greatest_inputs[:, 0].tolist() == [400, 100, 100]
    assert cycles.final_inputs[:, 0].tolist() == [0, 100, 100]


@pytest.mark.parametrize("trouble", [Quality.LOST, Quality.DOUBTFUL])
def test_an_input_could_have_been_anything_in_each_cycle_that_its_trouble_touches(trouble):
    marks = [(30, 0), (70, trouble), (80, 0), (230, trouble), (250, 0), (350, trouble), (360, 0)]
    readings = [("irradiance", seconds, 100, Quality(mark)) for seconds, mark in marks]
    singly, minutes = intake_with(readings), range(1, 8)
    for cycles in (close(intake_with(readings), *minutes), Cycles.join([close(singly, minute) for minute in minutes])):
        assert cycles.least_inputs[:, 0].tolist() == [100, -np.inf, 100, -np.inf, -np.inf, -np.inf, 100]
        assert cycles.greatest_inputs[:, 0].tolist() == [100, np.inf, 100, np.inf, np.inf, np.inf, 100]


def test_a_reading_corrects_once_with_its_own_time():
    cycles = close(
        intake_with([("do", 10, 6), ("do", 50, 7), ("do", 55, 9, Quality.DOUBTFUL), ("do", 180, 8)]), 1, 2, 3
    )
    np.testing.assert_array_equal(cycles.readings[:, 0], [7, NAN, 8])
    assert cycles.ages[:, 0].tolist() == [10_000, 0, 0]
    assert cycles.quality[:, 2].tolist() == [1, 1, 0]


def test_a_written_reading_goes_stale():
    intake = intake_with([("do", 0, 6)])
    assert close(intake, 1, 2, 3, 4).quality[:, 2].tolist() == [0, 0, 0, 2]
    assert "stale" in intake.latest("do", 181_000).cause


def test_nothing_is_known_of_a_stale_input_either():
    cycles = close(intake_with([("irradiance", 0, 300), ("irradiance", 300, 0)]), *range(1, 7))
    assert cycles.inputs[:, 0].tolist() == [300] * 5 + [0]
    assert cycles.greatest_inputs[:, 0].tolist() == [300, 300, 300, np.inf, 300, 0]


def test_a_lost_pump_counts_as_configured_and_not_as_it_was_last_seen():
    signals = {"dilution_rate": {"unit": "1/d", "when_lost": "0.01 1/h"}}
    design, intake = design_of(signals=signals), intake_with([("dilution_rate", 0, 12)], signals=signals)
    cycles = close(intake, *range(1, 6))
    assert cycles.inputs[:, 1] == pytest.approx([0.5, 0.5, 0.5, 0.01, 0.01])
    assert cycles.greatest_inputs[-1, 1] == np.inf
    in_a_gap = blinded(design, cycles[:1])
    assert [in_a_gap.inputs[0, 1], in_a_gap.final_inputs[0, 1]] == pytest.approx([0.01, 0.01])


@pytest.mark.parametrize(("signal", "cause"), [("do", "does not apply to a probe"), ("irradiance", "out of range")])
def test_a_wrong_value_for_a_lost_signal_is_refused(signal, cause):
    with pytest.raises(InputError, match=f"{signal}.when_lost: .*{cause}"):
        design_of(signals={signal: {"when_lost": -1}})


def test_a_constant_tag_is_a_new_reading_every_sample_interval_until_it_is_lost():
    signals = {"do": {"tag": "ns=2;s=DO", "sample_interval": "2 min"}}
    intake = intake_with([("do", 30, 6), ("do", 400, NAN, Quality.LOST)], signals=signals)
    cycles = close(intake, *range(1, 10))
    np.testing.assert_array_equal(cycles.readings[:, 0], [6, NAN, 6, NAN, 6, NAN, NAN, NAN, NAN])
    assert cycles.quality[:, 2].tolist() == [0] * 6 + [2] * 3


def test_a_lost_input_keeps_its_last_value_but_nothing_is_known_of_its_range():
    intake = intake_with([("irradiance", 0, 300), ("irradiance", 70, -500)])
    close(intake, 1, 2)
    cycles = close(intake, 3)
    assert (cycles.inputs[0, 0], cycles.quality[0, 0], cycles.greatest_inputs[0, 0]) == (300, Quality.LOST, np.inf)
    assert "impossible" in intake.latest("irradiance", 180_000).cause


def test_a_sensor_a_little_below_zero_reads_zero():
    assert close(intake_with([("irradiance", 0, -3)]), 1).inputs[0, 0] == 0


def test_a_reading_too_late_for_its_cycle_counts_in_the_next():
    intake = intake_with([])
    close(intake, 1)
    intake.add("do", Reading(59_000, 7))
    assert close(intake, 2).readings[0, 0] == 7


def test_daylight_becomes_photon_flux():
    intake = intake_with([("irradiance", 0, 100)], signals={"irradiance": {"unit": "W/m2"}})
    assert close(intake, 1).inputs[0, 0] == pytest.approx(210)


@given(st.lists(st.tuples(st.integers(1, 600), st.floats(0, 20)), min_size=1, max_size=30, unique_by=lambda r: r[0]))
@example([(120, 1.9059921376324622), (128, 1.5909859028446451), (138, 1.0)])  # a reading on an edge
def test_live_cycles_one_by_one_equal_a_log_all_at_once(rows):
    rows, design = [(0, 5.0), *sorted(rows)], design_of(stale_after="90 s")
    seconds, values = np.array(rows).T
    logged = case_of(design, {"time": seconds * 1000, "do": values, "irradiance": values}).recording.cycles()
    intake = intake_with([(name, *row) for row in rows for name in ("do", "irradiance")], stale_after="90 s")
    live = Cycles.join([intake.close(logged.times[row : row + 1]) for row in range(len(logged))])
    for name, expected in vars(logged).items():
        np.testing.assert_array_equal(getattr(live, name), expected, name)
