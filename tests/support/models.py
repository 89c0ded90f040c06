"""Running a model by the names of its quantities."""

from functools import cache

import casadi
import numpy as np

from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process


class Vessel:
    """A model with no noise and no estimator."""

    def __init__(self, name, **values):
        self.system, self._integrator = _compiled(name)
        self.process = process = self.system.process
        self.x = np.array([values.get(state.name, state.initial) for state in process.states], dtype=float)
        self.p = self.system.parameter_vector(values)
        self._inputs = {entry.name: values.get(entry.name, entry.default) for entry in process.inputs}

    @property
    def u(self):
        return np.array(list(self._inputs.values()), dtype=float)

    def wait(self, hours, steps=1, **inputs):
        self._inputs |= inputs
        for _ in range(steps):
            self.x = self._integrator.advance(self.x, self.u, self.u, self.p, hours / steps)
        return self

    def enter(self, name, amount):
        event = next(event for event in self.process.events if event.name == name)
        after = self.system.function("after", _substituted(self.system.after(event), event.symbol, amount))
        self.x = after(self.x, self.u, self.p).full().ravel()
        return self

    def __getitem__(self, name):
        names = [estimate.name for estimate in self.process.estimates]
        return self.system.observe(self.x, self.u, self.p)[1][names.index(name)]

    def reading(self, name):
        names = [measurement.name for measurement in self.process.measurements]
        return self.system.observe(self.x, self.u, self.p)[0][names.index(name)]


@cache
def _compiled(name):
    system = System(load_process(name))
    return system, Integrator(system)


def _substituted(expression, symbol, value):
    return casadi.substitute(expression, symbol, casadi.SX(value))


def column(estimator, values, name):
    return values[:, [estimate.name for estimate in estimator.estimates].index(name)]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
