import numpy as np
import pytest

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Jump
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from tests.support.kalman import run
from tests.support.lipid import Plant, steady_inputs, steady_plant
from validation.rigs.tuning import tuning_of


def course(experiment, days):
    """The states at the end of each day of the model's own scenario."""
    process = load_process("droop-lipid", {"experiment": experiment})
    system, inputs = System(process), process.scenario["inputs"]

    def level(shape, hour):
        if not isinstance(shape, dict):
            return shape
        if "steps" in shape:
            return [value for start, value in shape["steps"] if start <= hour][-1]
        return shape["daylight"] * max(0, np.sin(np.pi * (hour - 6) / shape["day_length"]))

    integrator, p = Integrator(system), system.parameter_vector({})
    states = [np.array([process.scenario["x0"][state.name] for state in process.states])]
    hourly = 1 if experiment == 1 else 30  # steps, over which the light is held
    for hour in (np.arange(days * 24 * hourly) + 0.5) / hourly:
        u = np.array([level(inputs[entry.name], hour) for entry in process.inputs], dtype=float)
        states.append(integrator.advance(states[-1], u, u, p, 1 / hourly))
    return np.array(states[:: 24 * hourly])


@pytest.mark.parametrize(
    ("experiment", "expected"),
    [
        (1, {8: (0.0613, 15.35, 0.0872, 0.1571, 0.3546), 24: (0.0017, 25.32, 0.0552, 0.1071, 0.5836)}),
        (2, {7: (0.2624, 12.26, 0.0905, 0.1200, 0.3311), 14: (0.0, 9.21, 0.0486, 0.2385, 0.4469)}),
    ],
)
def test_both_scenarios_reach_their_check_values(experiment, expected):
    states = course(experiment, max(expected))
    for day, values in expected.items():
        assert states[day] == pytest.approx(values, rel=1e-3, abs=1e-4)


def test_a_chemostat_settles_where_the_closed_form_says():
    system = System(load_process("droop-lipid", {"experiment": 1}))
    integrator, x, u = Integrator(system), np.array([0.1, 15, 0.085, 0.153, 0.371]), np.array([0.7 / 24, 1.4, 400])
    for _ in range(30 * 8):
        x = integrator.advance(x, u, u, system.parameter_vector({}), 3)
    quota = 0.05 / (1 - 0.7 / 2.11)
    assert x[2:] == pytest.approx([quota, (4.8 - 3.0) * quota, 1 - (2.6 + 4.8) * quota], rel=1e-5)
    assert x[0] + x[1] * x[2] == pytest.approx(1.4, rel=1e-4)


@pytest.mark.parametrize("name", ["ekf", "ukf"])
@pytest.mark.parametrize("starved", [False, True])
def test_kalman_filters_find_the_quotas_from_a_wrong_start(name, starved):
    plant = Plant(3, lambda minutes: (0.36, 0, steady_inputs(minutes)[2])) if starved else steady_plant()
    frames, truth = plant.frames(noise=0.01)
    estimator = build_estimator(name, load_process("droop-lipid"))
    belief, results = run(estimator, frames, {"x0.nitrogen_quota": 0.07, "x0.lipid_quota": 0.18, "x0.biomass": 16})
    assert not results.failed.any()
    assert results.value[-1, 2] == pytest.approx(truth[-1, 2], abs=0.003)
    assert results.value[-1, 3:5] == pytest.approx(truth[-1, 3:], abs=0.035)
    assert (abs(results.value[-1, 2:5] - truth[-1, 2:]) < 3 * results.sd[-1, 2:5]).all()
    after, _ = estimator.enter(belief, Jump("nitrate_pulse", 0.3), tuning_of(estimator))
    assert after.mean - belief.mean == pytest.approx([0.3, 0, 0, 0, 0], abs=1e-6)
