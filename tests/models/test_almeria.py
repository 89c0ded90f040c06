import numpy as np
import pytest

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import MINUTE
from validation import almeria, almeria_regimes
from validation.rigs.reactors import column, replay

EXAMPLE = EXAMPLES / "almeria.toml"
IDLE = ("irradiance", "air", "CO2", "dilution_on", "harvest_on")


@pytest.fixture(scope="module")
def design():
    return almeria_regimes.example()


@pytest.mark.parametrize(("ph", "do"), [(7.0, 60), (8.3, 100), (10.0, 340)])
def test_the_first_readings_of_a_cold_start_set_the_levels_and_not_the_biomass(design, ph, do):
    levels = dict.fromkeys(IDLE, 0) | {"pH": ph, "DO": do, "temperature": 28}
    log = {"time": MINUTE * np.arange(3)} | {name: [value] * 3 for name, value in levels.items()}
    outcomes = replay(design, log, tuning={"doubt.ph_channel_gain": 0.005})  # or the probe takes part of a pH of 10
    assert column(design, outcomes, "ph") == pytest.approx(ph, abs=0.02)
    assert column(design, outcomes, "do") == pytest.approx(do, rel=0.02)
    assert column(design, outcomes, "biomass") == pytest.approx(0.5, abs=0.02)


def test_the_ripple_of_an_on_off_valve_is_not_taken_for_biomass(design):
    log = almeria_regimes.simulated("winter, heavy cloud", days=1, cells=15)
    outcomes = replay(design, log)
    assert column(design, outcomes, "biomass") == pytest.approx(log[almeria_regimes.TRUTH], abs=0.1)
    assert np.mean(outcomes.quality == 0) > 0.95


def test_a_gap_that_begins_during_a_harvest_does_not_wash_the_culture_out(design):
    minutes = np.r_[:20, 12 * 60 : 12 * 60 + 5]
    levels = dict.fromkeys(IDLE, 0) | {"pH": 8, "DO": 90, "temperature": 20}
    log = {name: np.full(len(minutes), value) for name, value in levels.items()}
    log |= dict.fromkeys(("dilution_on", "harvest_on"), minutes // 10 == 1)
    outcomes = replay(design, log | {"time": MINUTE * minutes})
    assert column(design, outcomes, "biomass")[-1] == pytest.approx(0.45, abs=0.05)


def test_it_forecasts_days_that_it_was_not_fitted_on(real_data):
    case = load_case(Configuration(EXAMPLE), [real_data / "almeria" / almeria.SCORED])
    rows = almeria.forecast_rows("cold", almeria.Run.of(case))
    assert [row.met for row in rows if row.target] == [True] * 4
    assert rows[-1].figure > 0.8  # the share of cycles that are Good
