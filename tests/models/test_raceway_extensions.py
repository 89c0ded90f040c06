import math

import numpy as np
import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.models.integration import Integrator
from opcua_softsensor.models.system import System
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.studies.case import load_case
from opcua_softsensor.studies.replay import Replay
from validation import almeria

CLOSED = {"k_channel": 0, "k_paddle": 0}
LIFELESS = CLOSED | {"pmax": 0, "r_o2": 0, "r_co2": 0}


def after(hours, settings, parameters, start=None, light=0, co2=0, celsius=25):
    """Every estimate, from the default start."""
    system = System(load_process("raceway", settings))
    x = system.spread((start or {}).get(state.name, state.initial) for state in system.process.states)
    u, p = np.array([light, 0, co2, 0, celsius], float), system.parameter_vector(parameters)
    values = system.observe(Integrator(system).advance(x, u, u, p, hours), u, p)[1]
    return dict(zip((estimate.name for estimate in system.process.estimates), values, strict=True))


@pytest.mark.parametrize("cells", [1, 5])
def test_mixing_delays_the_gas_and_loses_none(cells):
    direct, delayed = (
        after(1, {"cells": cells, "mixing_stages": stages}, LIFELESS | {"co2_mixing_time": 6}, co2=4)
        for stages in (0, 2)
    )
    gained = direct["inorganic_carbon"] - 8.157
    assert delayed["inorganic_carbon"] - 8.157 == pytest.approx(gained * (1 - 6 / 60), rel=0.02)


@pytest.mark.parametrize("cells", [1, 5])
def test_a_correction_acts_while_it_fades(cells):
    end = after(2, {"cells": cells, "corrections": 1}, LIFELESS | {"oxygen_memory": 2}, {"oxygen_correction": 10})
    assert end["oxygen_correction"] == pytest.approx(10 / math.e, rel=1e-3)
    assert end["do"] - 100 == pytest.approx(20 * (1 - 1 / math.e), rel=5e-3)


@pytest.mark.parametrize(
    ("parameters", "light"),
    [({"q10_respiration": 2}, 0), ({"q10_photosynthesis": 2, "r_o2": 0}, 500)],
)
def test_ten_degrees_multiply_a_rate_by_its_q10(parameters, light):
    uninhibited = parameters | {"k_o2": 10, "c1": 0, "b2": 0}
    cool, warm = (after(1e-6, {"cells": 1}, uninhibited, light=light, celsius=t)["growth_rate"] for t in (25, 35))
    assert warm == pytest.approx(2 * cool, rel=1e-4)


def test_evaporation_thickens_the_culture():
    end = after(1, {"cells": 1}, LIFELESS | {"evaporation": 16750 / 60 * 0.1})
    assert end["biomass"] == pytest.approx(0.4 * math.exp(0.1), rel=1e-3)


@pytest.mark.parametrize(("ph", "do"), [(7.0, 60), (8.3, 100), (10.0, 340)])
def test_the_almeria_example_settles_within_minutes_of_a_cold_start(tmp_path, ph, do):
    rows = "".join(f"2024-06-06 12:{minute:02}:00,{ph},{do},28,0,0,0,0\n" for minute in range(6))
    (tmp_path / "log.csv").write_text("time,pH,DO,temperature,irradiance,air,CO2,dilution_on\n" + rows)
    replay = Replay(load_case(Configuration(EXAMPLES / "almeria.toml"), [tmp_path / "log.csv"]))
    names = (estimate.name for estimate in replay.design.estimator.estimates)
    last = dict(zip(names, list(replay.legs())[-1].outcomes.results.value[-1], strict=True))
    assert last["ph"] == pytest.approx(ph, abs=0.05)
    assert last["do"] == pytest.approx(do, rel=0.02)
    assert last["biomass"] == pytest.approx(0.55, abs=0.1)


def test_the_almeria_example_forecasts_days_that_it_was_not_fitted_on(real_data):
    case = load_case(Configuration(EXAMPLES / "almeria.toml"), [real_data / "almeria" / almeria.SCORED])
    rows = almeria.forecast_rows("cold", almeria.Run.of(case))
    assert [row.met for row in rows if row.target] == [True] * 4
    assert rows[-1].figure > 0.8  # the share of cycles that are Good
