import math
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System, stack
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.models.raceway.chemistry import Water


@cache
def system_of(cells):
    return System(load_process("raceway", {"cells": cells}))


def clear_sky(hour):
    latitude, declination = math.radians(36.8), math.radians(23.45) * math.sin(2 * math.pi * (284 + 308) / 365)
    height = math.sin(latitude) * math.sin(declination)
    height += math.cos(latitude) * math.cos(declination) * math.cos(2 * math.pi * (hour - 12) / 24)
    return 1098 * height * math.exp(-0.057 / height) if height > 0.001 else 0


def second_day(biomass=0.4, **parameters):
    """The reference day under its two valves: each minute's six probes, mean biomass, and gas flows."""
    system = system_of(100)
    integrator, p = Integrator(system), system.parameter_vector(parameters)
    x, air, co2, rows = system.per_entry([biomass, 100, 8.157]), 0, 0, []
    for minute in range(2 * 1440):
        hour = minute / 60 % 24
        u = np.array([clear_sky(hour), air, co2, 0.2 * 16750 / 240 * (9 <= hour < 13), 20])
        x = integrator.advance(x, u, u, p, 1 / 60)
        probes, estimates, _ = system.observe(x, u, p)
        co2 = 8 if probes[3] > 8.05 else 0 if probes[3] < 7.95 else co2
        air = 100 if probes[0] > 250 else 0 if probes[0] < 240 else air
        rows.append([*probes, estimates[0], air, co2])
    return np.array(rows[1440:]).T


def test_water_meets_the_textbook_values_at_20_degrees():
    water = Water(20, 8)
    found = [water.k1, water.k2, water.kw, water.oxygen_solubility, water.co2_solubility, water.oxygen_saturation]
    assert found == pytest.approx([4.150e-4, 4.200e-8, 6.836e-9, 1.400, 39.00, 0.2932], rel=1e-3)
    for ph, carbon, co2 in ((7.5, 8.5972, 0.6080), (8.0, 8.1572, 0.1911), (8.5, 7.9537, 0.0594)):
        hydrogen = water.hydrogen(carbon)
        assert 3 - math.log10(hydrogen) == pytest.approx(ph, abs=1e-3)
        assert water.dissolved_co2(carbon, hydrogen) == pytest.approx(co2, abs=2e-4)


@pytest.mark.parametrize("alkalinity", [0.2, 3, 17, 200])
def test_ph_is_the_root_that_a_bracketing_solver_finds(alkalinity):
    water = Water(28, alkalinity)

    def balance(ph, carbon):
        h = 10 ** (3 - ph)
        bound = (water.k1 * h + 2 * water.k1 * water.k2) / (h * h + water.k1 * h + water.k1 * water.k2)
        return carbon * bound + water.kw / h - h - alkalinity

    for carbon in alkalinity * np.array([0, 0.3, 0.5, 0.7, 0.95, 1, 1.05, 2, 10]):
        assert 3 - math.log10(water.hydrogen(carbon)) == pytest.approx(brentq(balance, 1, 15, (carbon,)), abs=1e-3)


def test_the_reference_day():
    channel, paddle, sump, ph, _, _, biomass, air, co2 = second_day()
    assert [channel.max(), paddle.max(), sump.max(), channel.min()] == pytest.approx([214, 193, 191, 95], abs=1.5)
    assert [biomass.min(), biomass.max()] == pytest.approx([0.367, 0.409], abs=0.003)
    daytime = ph[7 * 60 : 16 * 60]  # at dusk a last pulse of CO2 takes it lower
    assert [daytime.min(), daytime.max()] == pytest.approx([7.91, 8.39], abs=0.01)
    assert co2.sum() == pytest.approx(4100, rel=0.05)
    assert not air.any()


def test_a_dense_culture_needs_the_air():
    channel, *_, biomass, air, _ = second_day(biomass=0.8)
    assert channel.max() == pytest.approx(256, abs=2)
    assert [biomass.min(), biomass.max()] == pytest.approx([0.686, 0.775], abs=0.005)
    assert np.count_nonzero(air) == pytest.approx(158, rel=0.15)


def test_all_512_quantities_of_the_paper_are_there():
    system = system_of(100)
    profiles = system.profiles(
        system.per_entry([0.4, 100, 8.157]), np.array([500, 50, 4, 0, 20]), system.parameter_vector({})
    )
    fields = [profiles[name] for name in ("oxygen", "biomass", "inorganic_carbon", "hydrogen", "dissolved_co2")]
    gases = [output for output in system.process.outputs if output.name in ("gas_oxygen", "gas_co2")]
    assert sum(map(len, fields)) + len(gases) == 512
    assert np.isfinite(fields).all()


@pytest.mark.parametrize(("cells", "seconds"), [(100, 60), (100, 7), (7, 60)])
def test_the_flow_conserves_biomass(cells, seconds):
    system = system_of(cells)
    p, u = system.parameter_vector({"biomass_yield": 0}), np.array([300, 0, 0, 0, 20])
    x = system.per_entry([0.4, 100, 8.157])
    x[3] = 5
    before = system.observe(x, u, p)[1][0]
    x = Integrator(system).advance(x, u, u, p, seconds / 3600)
    assert system.observe(x, u, p)[1][0] == pytest.approx(before, rel=1e-12)
    assert x[3] < 5


@pytest.mark.parametrize("hours", [1 / 60, 0.5, 6])
def test_a_pond_is_integrated_as_radau_does(hours):
    system = system_of(1)
    rate = system.function("rate", stack(system.process.equations[state.name] for state in system.process.states))
    x, u, p = np.array([0.5, 120, 8.3]), np.array([700, 300, 4, 20, 27]), system.parameter_vector({})
    exact = solve_ivp(lambda _, y: rate(y, u, p).full().ravel(), (0, hours), x, "Radau", rtol=1e-10, atol=1e-12)
    assert Integrator(system).advance(x, u, u, p, hours) == pytest.approx(exact.y[:, -1], rel=2e-4)


def test_process_noise_is_correlated_around_the_loop():
    correlation = system_of(100).process.states[0].correlation
    assert correlation[0, -1] > 0.99  # the sump feeds the first cell
    assert correlation[0, 50] < correlation[0, 10] < 1
    assert np.linalg.eigvalsh(correlation)[0] > -1e-10
