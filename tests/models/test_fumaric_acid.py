from functools import cache

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from opcua_softsensor.models.fumaric_acid import ph
from tests.support.models import Vessel, rms

FEED_STEPS = {0: 0.1416, 66: 0.2124, 101: 0.2832, 137: 0.354}


@cache
def acidity():
    amounts = casadi.SX.sym("amounts", 3)
    value = ph(*casadi.vertsplit(amounts))
    return casadi.Function("acidity", [amounts], [value, casadi.gradient(value, amounts)])


def exact_ph(acid, hcl, naoh):
    k1, k2 = 10**-3.03, 10**-4.44

    def charge(value):
        h = 10**-value
        return (naoh - hcl) + h - 1e-14 / h - acid * (k1 * h + 2 * k1 * k2) / (h * h + k1 * h + k1 * k2)

    return brentq(charge, -2, 16, xtol=1e-13)


def published_rates(_, amounts, feed):
    """The equations in moles, with the two energy balances solved as a linear system."""
    *dissolved, x, z, y, volume, co2, o2, gas_volume, temperature = amounts
    glucose, c_z, c_y = dissolved[0] / volume, z / volume, y / volume
    m = lambda half: glucose / (half + abs(glucose))  # noqa: E731
    r_z = (3.2609e-4 * c_z + 1.1594e-3) * c_z**2 / (c_z**2 + 1e-6)
    r_y = (3.7565e-3 * c_y + 3.2609e-4 * c_z) * c_y**2 / (c_y**2 + 1e-6)
    r_fa, r_e, r_bio = 0.015 * m(0.01) - r_z / 2, (1.1594e-3 + r_y) * m(1e-5), 8e-5
    tca, resp = np.linalg.solve([[4, 7 / 3], [-12, 1]], [6 * r_fa + 1.8 * r_bio + 0.1 * m(1e-3) - 2 * r_e, 0.1 * r_bio])
    made = [-(r_fa + tca + r_e + r_bio), 2 * r_fa + r_z, 2 * (r_e - r_z) * m(1e-5), -1.2 * r_bio, 0, 0]
    fed = [feed / 180, 0, 0, 2 * 0.625e-3 / 60, 0, 6e-4]
    outflow, gas_flow, density = feed / 314.19 + 1.6e-4, 0.06 * (8.67 + 99.92), 87 / 8.314 / 298
    return [
        *(np.array(fed) - outflow * np.array(dissolved) / volume + np.array(made) * x),
        *(6 * r_bio * x, -190 * r_z * x, -95 * r_y * x, 0),
        0.06 * 8.67 * 0.087 * density - gas_flow * co2 / gas_volume + (6 * tca - 2 * r_fa + 2 * r_e + 0.1 * r_bio) * x,
        0.06 * 99.92 * 0.21 * density - gas_flow * o2 / gas_volume - resp / 2 * x,
        *(0, 4.5 * 5 / 9 - 0.25 * (temperature - 25)),
    ]


@cache
def published_run():
    """The fourteen states in the tags' units, by Radau, at the end of each stretch of constant feed."""
    amounts = [0, 0, 0, 0, 1e-5, 0, 4.6 / 24.6, 5.1, 1.2, 1.077, 0, 0, 0.1, 25]
    scales = np.array([180, 116, 46, 1, 1, 1, 24.6, 1, 1, 1.077]) / 1.077
    scales = np.array([*scales, *[100 / 0.1 / (87 / 8.314 / 298)] * 2, 1, 1])
    stretches = []
    for hours, feed in ((2, 0.1416), (64, 0.1416), (35, 0.2124), (36, 0.2832)):
        amounts = solve_ivp(published_rates, (0, hours), amounts, "Radau", args=(feed,), rtol=1e-6, atol=1e-10).y[:, -1]
        stretches.append((hours, feed, amounts * scales))
    return stretches


@pytest.mark.parametrize(("naoh", "expected"), [(0, 2.19), (0.05, 3.74), (0.09, 5.05)])
def test_ph_meets_the_check_values(naoh, expected):
    reactor = Vessel("fumaric-acid", glucose_feed=0, fumaric_acid=0.05 * 116, naoh=naoh, hcl=0)
    assert reactor["ph"] == reactor.reading("ph") == pytest.approx(expected, abs=0.005)


@given(*[st.one_of(st.just(0.0), st.floats(-8, 0.5).map(lambda power: 10**power))] * 3)
def test_ph_is_the_root_of_the_charge_balance(acid, hcl, naoh):
    assert float(acidity()([acid, hcl, naoh])[0]) == pytest.approx(exact_ph(acid, hcl, naoh), abs=1e-6)


@pytest.mark.parametrize("amounts", [(0.05, 1e-5, 0.09), (0.001, 1e-5, 0.01), (0.2, 0.01, 0.01)])
def test_ph_has_the_slope_of_that_root(amounts):
    slopes = [(exact_ph(*amounts + step) - exact_ph(*amounts - step)) / 2e-7 for step in 1e-7 * np.eye(3)]
    assert acidity()(amounts)[1].full().ravel() == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize("steps_an_hour", [1, 10])
def test_all_fourteen_states_agree_with_radau_on_the_published_equations(steps_an_hour):
    reactor = Vessel("fumaric-acid", glucose_feed=0)
    names = (
        "glucose fumaric_acid ethanol nitrogen hcl naoh biomass enzyme_z enzyme_y volume co2 o2 gas_volume temperature"
    )
    assert sorted(names.split()) == sorted(state.name for state in reactor.process.states)
    for hours, feed, expected in published_run():
        reactor.wait(hours, steps=hours * steps_an_hour, glucose_feed=feed)
        # The margin is for our switches, which stop growth without glucose and uptake without nitrogen.
        assert [reactor[name] for name in names.split()] == pytest.approx(expected, rel=5e-3, abs=2e-4)


def test_it_integrates_its_own_equations_as_radau_does_through_starvation():
    reactor = Vessel("fumaric-acid", glucose_feed=0, glucose=0.5)
    system = reactor.system
    rates = system.function("rates", casadi.vertcat(*(system.process.equations[s.name] for s in system.process.states)))
    exact = solve_ivp(
        lambda _, x: rates(x, reactor.u, reactor.p).full().ravel(), (0, 12), reactor.x, "Radau", rtol=1e-8, atol=1e-11
    )
    assert reactor.wait(12, steps=12).x == pytest.approx(exact.y[:, -1], rel=1e-4, abs=1e-7)
    assert reactor["glucose"] < 0.01


def test_no_rate_drives_an_empty_state_below_zero():
    empty = dict.fromkeys(["glucose", "fumaric_acid", "ethanol", "nitrogen", "enzyme_z", "enzyme_y"], 0)
    reactor = Vessel("fumaric-acid", glucose_feed=0, urea_feed=0, **empty)
    rates = reactor.system.function("rates", casadi.vertcat(*(reactor.process.equations[name] for name in empty)))
    assert rates(reactor.x, reactor.u, reactor.p).full().min() >= 0


def test_with_constant_base_the_ph_runs_to_11_5_and_then_to_3():
    reactor = Vessel("fumaric-acid", glucose_feed=0)
    values = []
    for start, end in zip(FEED_STEPS, [66, 101, 137, 186], strict=True):
        values += [reactor.wait(1, glucose_feed=FEED_STEPS[start])["ph"] for _ in range(end - start)]
    assert (max(values), values[-1]) == pytest.approx((11.5, 3), abs=0.35)
    assert reactor["temperature"] == pytest.approx(35)


def test_the_model_alone_meets_its_check_values_on_the_real_run(real_data):
    samples = np.loadtxt(real_data / "fumaric" / "run-7-hplc.csv", delimiter=",", skiprows=2)
    reactor, now, errors = Vessel("fumaric-acid", glucose_feed=0), 0, []
    for time in sorted({*samples[:, 0], 66, 101, 137}):
        reactor.wait(time - now, steps=4, glucose_feed=FEED_STEPS[max(step for step in FEED_STEPS if step <= now)])
        now = time
        errors += [reactor.x[:3] - row[1:] for row in samples if row[0] == time]
    assert len(errors) == 16
    assert [rms(column) for column in np.transpose(errors)] == pytest.approx([0.24, 1.1, 0.20], rel=0.1)


def test_without_ethanol_activity_no_ethanol_is_made_and_the_enzymes_still_run_out():
    idle, active = (Vessel("fumaric-acid", glucose_feed=0.14, ethanol_activity=a).wait(12, steps=12) for a in (0, 1))
    assert idle["ethanol"] == 0
    assert active["ethanol"] > 0.3
    assert idle["enzyme_y"] == pytest.approx(active["enzyme_y"], rel=1e-3)


def test_a_harvest_leaves_the_immobilised_fungus_and_a_dose_adds_glucose():
    reactor = Vessel("fumaric-acid", glucose_feed=0, glucose=1, fumaric_acid=20, naoh=0.3).enter("harvest", 25)
    assert [reactor[name] for name in ("fumaric_acid", "naoh", "biomass")] == pytest.approx([15, 0.225, 4.6 / 1.077])
    assert reactor.enter("dose", 2.154)["glucose"] == pytest.approx(2.75)
