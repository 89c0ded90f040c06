"""`fermenter`: its check values, the ways in which signals arrive, and plants that do not share its equations."""

from functools import cache

import numpy as np
import pytest

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.times import HOUR, MINUTE
from validation import fermenter
from validation.holding import Contest, contest
from validation.rigs.reactors import column, design_of, replay, simulate

EVERYTHING = ("air_flow", "offgas_co2", "offgas_o2", "do", "stirrer", "base", "feed")


def reactor(*signals, **changes):
    table = {"model": "fermenter", "cycle": "5 min", "signals": {name: {} for name in signals}}
    return design_of(table, **changes)


def steady(hours, **levels):
    times = np.arange(0, hours * HOUR + 1, 5 * MINUTE)
    return {"time": times} | {name: np.full(len(times), float(level)) for name, level in levels.items()}


def results(values_by_hour):
    entries = enumerate(values_by_hour.items(), start=1)
    return [Note(n, Sample({"biomass": value}), hour * HOUR, hour * HOUR) for n, (hour, value) in entries]


@cache
def fed_batch():
    return simulate(reactor(*EVERYTHING), 48, seed=3)


def sampled(every=4):
    return results({hour: fed_batch()[1]["biomass"][12 * hour] for hour in range(every, 48, every)})


@pytest.mark.parametrize(("water", "expected"), [(0, (0.05247, 0.05214, 1.006)), (2, (0.05386, 0.03892, 1.384))])
def test_the_gas_balance(water, expected):
    design = reactor("air_flow", "offgas_co2", "offgas_o2", parameters={"offgas_water": water})
    outcomes = replay(design, steady(1, air_flow=1, offgas_co2=2, offgas_o2=19))
    found = [column(design, outcomes, name)[0] for name in ("co2_evolution", "oxygen_uptake", "respiratory_quotient")]
    assert found == pytest.approx(expected, rel=5e-4)


def test_pure_oxygen_that_passes_through_is_no_uptake():
    design = reactor("air_flow", "o2_flow", "offgas_co2", "offgas_o2")
    outcomes = replay(design, steady(1, air_flow=1, o2_flow=1, offgas_co2=0.02, offgas_o2=60.475))
    assert column(design, outcomes, "oxygen_uptake")[0] == pytest.approx(0, abs=1e-9)


def test_the_growth_rate_from_gas_alone():
    design = reactor("cer", tuning={"x0": {"biomass": 10}})
    assert column(design, replay(design, steady(1, cer=0.05)), "growth_rate")[0] == pytest.approx(0.095)


def test_a_result_corrects_as_it_would_in_logarithms():
    """There, 10 g/L known within 10 % and a result of 12 within 3.1 % give a gain of 0.9116, and 11.81 g/L."""
    noise = {"lab_R": {"biomass": 10**2 * (0.03**2 + (0.1 / 12) ** 2)}, "lab_relative_noise": {"biomass": 0}}
    design = reactor("cer", tuning={"x0": {"biomass": 10}, "P0": {"biomass": 1}, **noise})
    biomass = column(design, replay(design, steady(1, cer=0), results({0: 12})), "biomass")[0]
    assert (biomass - 10) / 2 == pytest.approx(0.9116, abs=1e-4)
    assert biomass == pytest.approx(11.81, abs=0.02)


def test_a_continuous_culture_settles_where_growth_meets_loss_and_dilution():
    design = reactor("cer", "feed", signals={"volume": {"value": 2}}, parameters={"feed_substrate": 20})
    production = (10 * 25 * 0.05 + 2 * 0.3 * 20 * 0.2) / 12 / 2
    biomass = column(design, replay(design, steady(100, cer=0.05, feed=0.2)), "biomass")
    assert biomass[-1] == pytest.approx(production / (0.03 + 0.1), rel=1e-4)


def test_only_what_the_signals_allow_is_published():
    names = {estimate.name for estimate in reactor("air_flow", "offgas_co2").estimator.estimates}
    assert {"co2_evolution", "gas_yield"} <= names
    assert not names & {"oxygen_uptake", "respiratory_quotient", "feed_yield", "base_rate"}


@pytest.mark.parametrize(
    ("signals", "cause"), [(("air_flow", "do"), "needs a sign of growth"), (("offgas_co2", "feed"), "needs air_flow")]
)
def test_signals_that_say_nothing_are_refused(signals, cause):
    with pytest.raises(InputError, match=cause):
        reactor(*signals)


@pytest.mark.parametrize("inoculum", [0.02, 0.5, 5])
def test_a_given_inoculum_is_known_within_30_percent(inoculum):
    design = reactor("cer", tuning={"x0": {"biomass": inoculum}})
    assert column(design, replay(design, steady(1, cer=0)), "biomass", "sd")[0] == pytest.approx(0.3 * inoculum)


def test_a_first_result_far_above_the_guess_is_blamed_on_the_inoculum():
    """The culture follows the default constants from 15 g/L, which nobody told the soft sensor."""
    truth = 25 * 0.05 / 0.03 + (15 - 25 * 0.05 / 0.03) * np.exp(-0.03 * np.arange(25))
    design = reactor("cer")
    outcomes = replay(design, steady(24, cer=0.05), results({3: truth[3]}))
    assert column(design, outcomes, "biomass")[-1] == pytest.approx(truth[-1], rel=0.1)
    assert column(design, outcomes, "gas_yield")[-1] == pytest.approx(25, rel=0.1)


@pytest.mark.parametrize("signals", [EVERYTHING, ("do", "stirrer")])
def test_it_beats_holding_on_a_plant_with_other_equations(signals):
    (columns, truth), design = fed_batch(), reactor(*signals, tuning={"x0": {"biomass": 0.3}})
    outcomes, before = replay(design, columns, sampled()), np.arange(8, 48, 4) * 12 - 1
    value, lower, upper = (column(design, outcomes, "biomass", part)[before] for part in ("value", "lower", "upper"))
    true = truth["biomass"][before]
    assert np.linalg.norm(value - true) < 0.5 * np.linalg.norm(truth["biomass"][before - 47] - true)
    assert ((lower < true) & (true < upper)).mean() >= 0.8


@pytest.mark.parametrize(("lost", "widening"), [(("offgas_co2", "offgas_o2"), 1.5), (EVERYTHING, 2)])
def test_a_lost_signal_drops_out_and_widens_the_band(lost, widening):
    (columns, truth), design = fed_batch(), reactor(*EVERYTHING)
    gap = (columns["time"] > 24 * HOUR) & (columns["time"] < 31 * HOUR)
    broken = columns | {name: np.where(gap, np.nan, columns[name]) for name in lost}
    whole, partial = (replay(design, log, sampled(8)) for log in (columns, broken))
    row = 30 * 12
    assert (whole.quality[row], partial.quality[row], partial.quality[-1]) == (0, Quality.DOUBTFUL, 0)
    sd = column(design, partial, "biomass", "sd")[row]
    assert sd > widening * column(design, whole, "biomass", "sd")[row]
    assert abs(column(design, partial, "biomass")[row] - truth["biomass"][row]) < sd


def test_a_reset_total_and_a_weighed_feed_give_the_same_biomass():
    columns, design = fed_batch()[0], reactor("base", "feed")
    weighed = reactor("base", signals={"feed": {"unit": "g", "density": "1.2 kg/L"}})
    late = columns["time"] >= 25 * HOUR
    fed = 1200 * np.concatenate([[0], np.cumsum(columns["feed"][:-1])]) / 12
    noise = np.random.default_rng(1).normal(0, 0.2, len(fed))
    other = columns | {
        "base": columns["base"] - late * columns["base"][late][0],
        "feed": 900 - fed + 400 * late + noise,
    }
    expected = column(design, replay(design, columns), "biomass")
    assert column(weighed, replay(weighed, other), "biomass") == pytest.approx(expected, rel=0.015, abs=0.03)


def test_a_weight_that_counts_the_wrong_way_is_not_good():
    design, columns = reactor(signals={"feed": {"unit": "g"}}), steady(4)
    outcomes = replay(design, columns | {"feed": 500 + columns["time"] / HOUR * 20})
    assert outcomes.quality[-1] == Quality.DOUBTFUL
    assert "counts" in outcomes.results.reason[-1]


def test_a_base_pump_that_counts_air_makes_no_biomass():
    design, columns = reactor("cer", "base", tuning={"x0": {"biomass": 0.2}}), steady(6, cer=0.001, base=0)
    dry = columns | {"base": 0.04 * (columns["time"] > HOUR)}
    expected, found = (column(design, replay(design, log), "biomass")[-1] for log in (columns, dry))
    assert found == pytest.approx(expected, rel=0.25)


def test_the_real_yeast_runs_meet_their_targets(real_data):
    pooled = Contest.join([contest(case) for case in fermenter.load_runs(real_data / "fermenters" / "yeast")])
    assert [row for row in pooled.rows("yeast", fermenter.TARGETS["yeast"], honest=True) if not row.met] == []
