"""The one state behind the carbonate system: inorganic carbon, or pH."""

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.raceway.chemistry import Water, hydrogen_of, ph_of
from opcua_softsensor.models.raceway.circuit import Circuit

# The published name of each, with its unit, usual range and description.
_CARBON = ("inorganic_carbon", "mol/m3", (0, 20), "Total inorganic carbon")
_PH = ("ph", "pH", (6, 11), "pH")


class CarbonState:
    """Inorganic carbon is the state, and pH follows from it."""

    OTHER = _PH

    def __init__(self, model: Model, loop: Circuit, water: Water) -> None:
        name, unit, span, description = _CARBON
        self._water = water
        # fmt: off
        self.state = model.state(name, unit, initial=8.157, initial_variance=0.09, process_noise=1e-3, minimum=0,
                                 span=span, correlation=loop.correlation(), weights=loop.weights,
                                 description=description)
        # fmt: on
        self.carbon = self.state
        self.hydrogen = water.hydrogen(self.state)
        self.ph = self.other = ph_of(self.hydrogen)

    def at(self, carbon: Expression) -> Expression:
        return carbon

    def rate(self, carbon_rate: Expression) -> Expression:
        return carbon_rate


class PhState:
    """pH is the state, so a filter takes a reading that is far from its prediction in one step.

    Along the titration curve it would take several, and meanwhile blame the other states.
    """

    OTHER = _CARBON

    def __init__(self, model: Model, loop: Circuit, water: Water) -> None:
        name, unit, span, description = _PH
        self._water = water
        # At fixed carbon, pH follows the temperature nearly in proportion to pK1 + pK2.
        reference = 1 / (ph_of(water.k1) + ph_of(water.k2))
        # fmt: off
        self.state = model.state(name, unit, initial=8, initial_variance=1, process_noise=2e-3, minimum=3, maximum=13,
                                 span=span, correlation=loop.correlation(), weights=loop.weights, share_of=reference,
                                 description=description)
        # fmt: on
        self.ph = self.state
        self.hydrogen = hydrogen_of(self.state)
        self._signed_carbon = water.carbon(self.hydrogen)
        self.carbon = self.other = casadi.fmax(self._signed_carbon, 0)

    def at(self, carbon: Expression) -> Expression:
        return ph_of(self._water.hydrogen(carbon))

    def rate(self, carbon_rate: Expression) -> Expression:
        return carbon_rate / casadi.gradient(casadi.sum1(self._signed_carbon), self.state)


Carbonate = CarbonState | PhState


def carbonate_kind(model: Model) -> type[Carbonate]:
    description = "1 makes pH the state in place of inorganic carbon; for precise probes"
    return PhState if model.setting("ph_state", "1", 0, limits=(0, 1), description=description) else CarbonState
