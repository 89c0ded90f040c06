import math

import numpy as np
import pytest

from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.models.raceway.chemistry import Water, hydrogen_of, ph_of

CLOSED = {"k_channel": 0, "k_paddle": 0}
LIFELESS = CLOSED | {"pmax": 0, "r_o2": 0, "r_co2": 0}


def after(hours, settings, parameters, start=None, light=0, co2=0, celsius=25, **flows):
    """Every estimate, from the default start."""
    system = System(load_process("raceway", settings))
    x = system.per_entry((start or {}).get(state.name, state.initial) for state in system.process.states)
    inputs = {"irradiance": light, "co2_flow": co2, "temperature": celsius, **flows}
    u = np.array([inputs.get(entry.name, 0) for entry in system.process.inputs], float)
    p = system.parameter_vector(parameters)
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


@pytest.mark.parametrize("cells", [1, 5])
def test_with_a_harvest_signal_medium_alone_removes_no_biomass(cells):
    settings, tenth = {"cells": cells, "harvest_signal": 1}, 16750 / 60 * 0.1
    topped_up = after(1, settings, LIFELESS, medium_flow=tenth)
    harvested = after(1, settings, LIFELESS, medium_flow=2 * tenth, harvest_flow=tenth)
    assert topped_up["biomass"] == pytest.approx(0.4)
    assert harvested["biomass"] == pytest.approx(0.4 * math.exp(-0.1), rel=2e-3)


def test_direct_co2_dissolves_wholly_whatever_the_air():
    end = after(1, {"cells": 1}, LIFELESS | {"co2_direct": 1, "k_sump": 0}, co2=4, air_flow=20)
    assert end["inorganic_carbon"] - 8.157 == pytest.approx(0.24 / 0.024465 / 16.75, rel=1e-3)


@pytest.mark.parametrize("cells", [1, 5])
@pytest.mark.parametrize(("light", "co2"), [(800, 0), (0, 8)])
def test_ph_as_the_state_gives_the_same_culture(cells, light, co2):
    by_carbon, by_ph = (
        after(4, {"cells": cells, "ph_state": choice}, {}, {"ph": 8}, light, co2, 20, air_flow=50) for choice in (0, 1)
    )
    assert abs(by_ph["ph"] - 8) > 0.5
    assert by_ph == pytest.approx(by_carbon, rel=2e-3, abs=1e-9)


@pytest.mark.parametrize("ph", [7, 8.3, 9.5])
def test_ph_as_the_state_follows_the_temperature_as_at_fixed_carbon(ph):
    system = System(load_process("raceway", {"cells": 1, "ph_state": 1}))
    cool, warm = ([0, 0, 0, 0, celsius] for celsius in (15, 25))
    shift = ph * float(system.rescaling(cool, warm, system.parameter_vector({}))[2]) - ph
    exact = ph_of(Water(25, 8).hydrogen(Water(15, 8).carbon(hydrogen_of(ph)))) - ph
    assert shift == pytest.approx(exact, rel=0.25)


@pytest.mark.parametrize(
    ("cells", "parameters", "stable"),
    [
        (10, {}, True),
        (10, {"k_sump": 200}, False),
        (100, {"k_sump": 200}, True),
        (10, {"k_paddle": 700, "paddle_length": 20}, False),
    ],
)
def test_a_step_that_is_too_long_for_the_gas_exchange_is_flagged(cells, parameters, stable):
    system = System(load_process("raceway", {"cells": cells}))
    u, p = np.array([0, 600, 0, 0, 25.0]), system.parameter_vector(parameters | {"r_o2": 0})
    x = Integrator(system).advance(system.per_entry([0.4, 150, 8.157]), u, u, p, 0.5)
    probes, _, broken = system.observe(x, u, p)
    assert (np.abs(probes[:3] - 100).max() < 25) == stable
    assert bool(broken) != stable
