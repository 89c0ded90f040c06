import numpy as np
import pytest

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.models.catalog import load_process
from tests.support.kalman import frames_of, run
from tests.support.models import Vessel, column, rms


def test_a_batch_meets_the_check_values():
    tank = Vessel("stirred-tank", irradiance=200, kla=6.9)
    biomass = [tank.wait(1000 / 60, steps=20)["biomass"] for _ in range(5)]
    assert biomass == pytest.approx([0.22, 0.41, 0.65, 0.94, 1.27], abs=0.006)


def test_mean_light_has_its_limit_in_clear_water():
    assert Vessel("stirred-tank", irradiance=200, biomass=0)["mean_irradiance"] == pytest.approx(200 * 0.26 * 10)


@pytest.mark.parametrize("values", [{"irradiance": 0}, {"irradiance": 3000}, {"irradiance": 3000, "do": 60}])
def test_nothing_grows_in_the_dark_or_under_inhibition(values):
    assert Vessel("stirred-tank", **values)["growth_rate"] == 0


def test_the_light_probe_follows_its_curve():
    reading = Vessel("stirred-tank", irradiance=200, biomass=0.5).reading("local_irradiance")
    assert reading == pytest.approx(200 * 0.7487 * (1 - np.exp(-3.873 * 0.5**0.925)) / 0.5**0.925)


@pytest.mark.parametrize(("event", "amount"), [("harvest", 75), ("dilution", 300)])
def test_fresh_medium_mixes_in(event, amount):
    tank = Vessel("stirred-tank", irradiance=200, biomass=1.2, do=9.376).enter(event, amount)
    assert (tank["biomass"], tank["do"]) == pytest.approx((0.3, 6.376))


def test_the_scenario_neither_washes_out_nor_grows_without_limit():
    inputs = load_process("stirred-tank").scenario["inputs"]
    peak, day = inputs["irradiance"]["daylight"], inputs["irradiance"]["day_length"]
    tank = Vessel("stirred-tank", irradiance=0, dilution_rate=inputs["dilution_rate"])
    for hour in np.arange(40 * 24) % 24 + 0.5:
        tank.wait(1, irradiance=peak * np.sin(np.pi * hour / day) * (hour < day))
        assert tank["do"] > 2
    assert 0.5 < tank["biomass"] < 1.5


def test_a_light_probe_finds_biomass_where_oxygen_says_little():
    tank, random = Vessel("stirred-tank", irradiance=200, biomass=0.75), np.random.default_rng(1)
    rows = np.array([[tank.wait(1 / 60)["biomass"], tank["do"], tank.reading("local_irradiance")] for _ in range(120)])
    readings = rows[:, 1:] + random.normal(size=(120, 2)) * [0.245, 11.4]
    estimator = build_estimator("ekf", tank.process)

    def outcome(measurements):
        results = run(estimator, frames_of([200, 0], measurements), {"x0.biomass": 0.9, "x0.do": rows[0, 1]})[1]
        return rms((column(estimator, results.value, "biomass") - rows[:, 0])[30:]), results.sd[-1, 0]

    (both, both_sd), (alone, alone_sd) = outcome(readings), outcome(readings * [1, np.nan])
    assert both < 0.02 < alone
    assert both_sd < alone_sd / 3
