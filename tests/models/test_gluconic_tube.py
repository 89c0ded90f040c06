import numpy as np
import pytest

from opcua_softsensor.errors import SettingError
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from validation.rigs import tube


@pytest.fixture(scope="module")
def system():
    return System(load_process("gluconic-tube"))


def simulate(system, run, parameters):
    integrator, vector, states = Integrator(system), system.parameter_vector(parameters), [run.fields[0].ravel()]
    for inputs, hours in zip(run.inputs[1:], np.diff(run.hours), strict=True):
        states.append(integrator.advance(states[-1], inputs, inputs, vector, hours))
    return np.reshape(states, run.fields.shape)


@pytest.mark.parametrize("kla", [300, 5])  # at 5 oxygen limits growth, which makes the reaction stiff too
def test_its_own_step_agrees_with_scipy(system, kla):
    run = tube.run_tube(tube.UNSEEN_INLET, 100, kla=kla)
    errors = np.abs(simulate(system, run, {"kla": kla}) - run.fields).max(axis=(0, 2))
    assert (errors < 2e-3 * run.fields.max(axis=(0, 2))).all()


def test_steady_state_has_the_reference_ranges(system):
    integrator, feed, state = Integrator(system), np.array([15.0]), np.repeat(tube.START, 61)
    for _ in range(100):
        state = integrator.advance(state, feed, feed, system.parameter_vector({}), 10)
    biomass, glucose, acid, _ = state.reshape(4, 61)
    assert (biomass.min(), biomass.max()) == pytest.approx((0.297, 0.303), abs=5e-4)
    assert (acid.min(), acid.max()) == pytest.approx((10.8, 13.2), abs=0.05)
    assert (glucose.min(), glucose.max()) == pytest.approx((0.04, 2.7), abs=0.02)


def test_sensors_read_between_nodes_and_values_are_the_outlets():
    system = System(load_process("gluconic-tube", {"length": 2, "nodes": 5, "sensor_positions": ["25 cm", 2]}))
    measured, estimated, _ = system.observe(np.arange(20.0), np.array([15.0]), system.parameter_vector({}))
    assert [probe.name for probe in system.process.measurements] == ["do_1", "do_2"]
    assert measured == pytest.approx([15.5, 19])
    assert estimated == pytest.approx([4, 9, 14, 19])


@pytest.mark.parametrize("positions", [[], [1.5], [-0.1], 0.5])
def test_bad_positions_are_refused(positions):
    with pytest.raises(SettingError, match="sensor_positions"):
        load_process("gluconic-tube", {"sensor_positions": positions})
