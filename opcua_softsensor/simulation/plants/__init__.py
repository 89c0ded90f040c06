"""Stand-in plants with equations of their own, for the models that have no kinetics to simulate.

Each is written as a model. Its inputs and measurements have the names and units of the signals that they stand for,
and its states and outputs are the truth for the estimates of the same names. All their constants are assumed.
"""

from functools import cache

from opcua_softsensor.errors import SettingError, unknown
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.process import Process, finish
from opcua_softsensor.numerics.calls import BUILDING
from opcua_softsensor.simulation.plants import algae_pond, fed_batch

OWN_EQUATIONS = "model"

_BUILDERS = {"algae-pond": algae_pond.build, "fed-batch": fed_batch.build}


@cache
def load_plant(name: str) -> Process:
    if name not in _BUILDERS:
        raise SettingError("plant", unknown("stand-in plant", name, [OWN_EQUATIONS, *_BUILDERS]))
    with BUILDING:
        model = Model(name)
        _BUILDERS[name](model)
        return finish(model)
