import numpy as np

from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from validation.rigs import tube


def test_a_batch_and_then_a_chemostat_agree_with_scipy():
    run = tube.run_tank(((0, 0, 0), (10, 0.04, 20)), 40, every=0.5)
    system = System(load_process("aerobic-tank"))
    integrator, parameters, state = Integrator(system), system.parameter_vector({"kla": 10}), run.fields[0, :, 0]
    for inputs, truth in zip(run.inputs[1:], run.fields[1:, :, 0], strict=True):
        state = integrator.advance(state, inputs, inputs, parameters, 0.5)
        np.testing.assert_allclose(state, truth, rtol=1e-4)
