import casadi
import numpy as np
import pytest

from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.process import finish
from opcua_softsensor.modelling.system import System
from opcua_softsensor.simulation.noise import Disturbance

NONE, HOURS, INTENSITY = np.empty(0), 1 / 60, 3.0


def variances(model):
    """Of what one cycle adds to a state at rest."""
    system = System(finish(model))
    disturbance = Disturbance(system, {"Q.level": INTENSITY}, np.random.default_rng(0))
    return np.var([disturbance.added_to(np.zeros(system.size), NONE, NONE, HOURS) for _ in range(3000)], axis=0)


@pytest.mark.parametrize("rate", [1e-3, 27, 300, 3000])
def test_a_decaying_state_settles_at_the_variance_of_the_continuous_process(rate):
    model = Model("decay")
    level = model.state("level", "1", initial=0, span=(-1, 1))
    model.rate(level, -rate * level)
    assert variances(model) / -np.expm1(-2 * rate * HOURS) == pytest.approx([INTENSITY / (2 * rate)], rel=0.08)


def test_transport_is_no_decay():
    model = Model("ring")
    level = model.state("level", "1", initial=0, span=(-1, 1), correlation=np.ones((3, 3)))
    model.rate(level, 600 * (casadi.vertcat(level[2], level[:2]) - level))
    assert variances(model) == pytest.approx([INTENSITY * HOURS] * 3, rel=0.08)
