"""Starting slow probes at what they would read, which is only known once the first inputs are."""

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.models.calls import Buffered
from opcua_softsensor.models.probe import LaggedState
from opcua_softsensor.models.system import System, stack


class LaggedStart:
    def __init__(self, system: System) -> None:
        lagged = [state for state in system.process.states if isinstance(state, LaggedState)]
        self._entries = [system.slices[state.name].start for state in lagged]
        targets = stack(state.target for state in lagged)
        self._targets = Buffered(system.function("targets", targets, casadi.jacobian(targets, system.x).T))

    def __call__(self, mean: Floats, covariance: Floats, inputs: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Each lagged state takes its target's value and doubt. Its own P0 is added to that."""
        if not self._entries:
            return mean, covariance
        targets, gradients = self._targets(mean, inputs, parameters)
        if not (np.isfinite(targets).all() and np.isfinite(gradients).all()):
            return mean, covariance
        mean, transition = mean.copy(), np.eye(len(mean))
        mean[self._entries] = targets
        transition[self._entries] += gradients.reshape(len(targets), -1)
        covariance = transition @ covariance @ transition.T
        return mean, (covariance + covariance.T) / 2
