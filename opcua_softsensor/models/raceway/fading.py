"""Optional states that relax towards a target: gas on its way from the sump, and what the equations leave out."""

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model

_MINUTES = 60  # in an hour


class Fading:
    """With the default settings it declares no state, and the equations are the paper's."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._relaxing: list[tuple[Expression, Expression, Expression]] = []  # state, target, hours
        # fmt: off
        self._stages: int = model.setting("mixing_stages", "1", 0, limits=(0, 4),
                                          description="Lags between the sump's gas and the probes; for few cells")
        self._corrected: int = model.setting("corrections", "1", 0, limits=(0, 1),
                                             description="1 adds fading corrections to activity, oxygen and carbon")
        # fmt: on

    def mixed_in(self, gas: str, dissolving: Expression) -> Expression:
        """The mol/s that reach the culture, of those that dissolve in the sump."""
        if not self._stages:
            return dissolving
        # fmt: off
        minutes = self._model.parameter(f"{gas}_mixing_time", "min", 4, limits=(0.2, 120), span=(2, 15), assumed=True,
                                        doubt=0, description=f"Mean time from the sump to the probes: {gas}")
        flow = 3600 * dissolving
        for stage in range(1, self._stages + 1):
            state = self._model.state(f"{gas}_mixing_{stage}", "mol/h", initial=0, initial_variance=50,
                                      process_noise=1, span=(-50, 50), description=f"Gas being mixed in: {gas}")
            self._relaxing.append((state, flow, minutes / _MINUTES / self._stages))
            flow = state
        # fmt: on
        return flow / 3600

    def correction(self, name: str, unit: str, size: float, description: str) -> Expression:
        """A term that the probes set and that fades without them. `size` is its usual standard deviation."""
        if not self._corrected:
            return 0
        # fmt: off
        hours = self._model.parameter(f"{name}_memory", "h", 2, limits=(0.02, 1e4), span=(0.2, 24), assumed=True,
                                      doubt=0, description=f"Time over which {name}_correction fades")
        state = self._model.state(f"{name}_correction", unit, initial=0, initial_variance=size**2,
                                  process_noise=size**2, span=(-5 * size, 5 * size), description=description)
        # fmt: on
        self._relaxing.append((state, 0, hours))
        return state

    def declare_rates(self) -> None:
        for state, target, hours in self._relaxing:
            self._model.rate(state, (target - state) / hours)

    def declare_next_values(self, step: Expression) -> None:
        for state, target, hours in self._relaxing:
            self._model.next_value(state, target + (state - target) * casadi.exp(-step / hours))
