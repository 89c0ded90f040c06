"""A fit may not spoil the estimate, nor excuse itself."""

import re

import numpy as np
import polars as pl
import pytest

import opcua_softsensor as ss

HOURS = np.arange(0, 24.1, 0.25)
# The culture grows at 0.1 /h, but its probe fouls and shows 0.05 /h.
LOG = pl.DataFrame({"time [h]": HOURS, "probe": np.exp(0.05 * HOURS) + np.random.default_rng(0).normal(0, 0.01, 97)})
SAMPLES = pl.DataFrame({"time [h]": HOURS[4::8], "mass": np.exp(0.1 * HOURS[4::8])})


def growing(model):
    rate = model.parameter("rate", "1/h", 0.1, limits=(0, 0.3), span=(0.01, 0.2))
    mass = model.state("mass", "g/L", initial=1, initial_variance=1e-6, process_noise=1e-6, span=(0, 10))
    model.rate(mass, rate * mass)
    model.measurement("probe", "g/L", mass, variance=1e4, span=(0, 10))


@pytest.fixture(scope="module")
def sensor():
    return ss.SoftSensor(growing, cycle="15 min", signals={"probe": {}}, uncertainty="declared")


def test_the_results_decide_where_the_probe_disagrees(sensor):
    fit = sensor.calibrate(LOG, SAMPLES, fit="rate", generations=3)
    assert fit.values["parameters.rate"] == pytest.approx(0.1, rel=0.03)


def test_an_entry_that_does_harm_keeps_its_start_unless_the_user_insists(sensor):
    options = {"fit": "rate", "generations": 0, "weights": {"lab.mass": 0}}
    fit = sensor.calibrate(LOG, SAMPLES, **options)
    assert fit.values == {"parameters.rate": 0.1}
    assert repr(fit).startswith("The fit makes the estimate WORSE")
    assert sensor.calibrate(LOG, SAMPLES, **options, lab_delay="99 h").values == fit.values
    forced = sensor.calibrate(LOG, SAMPLES, **options, keep_worse=True)
    assert forced.values["parameters.rate"] == pytest.approx(0.05, rel=0.03)
    assert repr(forced).startswith("The fit makes the estimate WORSE")
    assert forced.sensor.replay(LOG, SAMPLES).notes[-1].startswith("Do not rely on mass")


def test_tuning_keeps_the_estimate(sensor):
    fit = sensor.tune(LOG, SAMPLES, fit="R.probe,Q.mass")
    before, after = (one.replay(LOG, SAMPLES).scores["error"][0] for one in (sensor, fit.sensor))
    assert after < before + 0.05


def test_raised_laboratory_noise_is_not_called_honest(sensor):
    scattered = SAMPLES.with_columns(pl.col("mass") + np.random.default_rng(1).normal(0, 0.5, 12))
    assert "NOT shown to be honest" in sensor.tune(LOG, scattered, fit="lab_R.mass", keep_worse=True).warnings[-1]


def test_the_advice_to_widen_a_range_can_be_followed(sensor):
    def advice(rate, fit):
        log = LOG.with_columns(probe=np.exp(rate * HOURS))
        return " ".join(sensor.calibrate(log, fit=fit, generations=0, until="6 h").warnings)

    wider = re.search(r"`fit` (\S+),", advice(0.4, "rate"))[1]
    assert "rate, which the model allows to go no further" in advice(0.4, wider)


@pytest.mark.parametrize(
    ("keys", "is_offered"),
    [
        ({"uncertainty": "declared"}, False),
        ({"uncertainty": "declared", "parameters": {"decay": 0.01}}, True),
        ({}, True),
    ],
)
def test_the_papers_filter_is_not_offered_a_term_that_its_paper_lacks(keys, is_offered):
    tank = ss.SoftSensor("stirred-tank", cycle="15 min", signals={"irradiance": {}, "do": {}}, **keys)
    log = pl.DataFrame({"time [h]": HOURS[:12], "irradiance": 200.0, "do": 6 + HOURS[:12] / 10})
    assert ("decay" in tank.sensitivity(log).scores["name"]) == is_offered
