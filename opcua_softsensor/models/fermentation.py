"""One aerobic reaction with Monod kinetics. The defaults are for Aspergillus niger making gluconic acid."""

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model


class Fermentation:
    """Declares its parameters under the model's own words for the substrate and the product."""

    def __init__(self, model: Model, substrate: str, product: str) -> None:
        # fmt: off
        self.kla = model.parameter("kla", "1/h", 300, limits=(0, 5000), span=(5, 600),
                                   description="Oxygen transfer coefficient")
        self.saturation = model.parameter("do_sat", "mg/L", 8.4, limits=(0.1, 60), span=(5, 12),
                                          description="Dissolved oxygen in balance with the gas")
        used = model.parameter(f"{substrate}_yield", "g/g", 51.0365, limits=(0, 1e4), span=(1, 100),
                               description="Substrate used for each gram of biomass grown")
        made = model.parameter(f"{product}_yield", "g/g", 44.8887, limits=(0, 1e4), span=(0, 100),
                               description="Product made for each gram of biomass grown")
        oxygen = model.parameter("oxygen_yield", "g/g", 2.5598, limits=(1e-3, 1e3), span=(0.3, 5),
                                 description="Oxygen used for each gram of biomass grown")
        self._mu_max = model.parameter("mu_max", "1/h", 0.2242, limits=(0, 3), span=(0.05, 0.6),
                                       description="Greatest growth rate; the invariant observer does not use it")
        self._k_substrate = model.parameter(f"k_{substrate}", "g/L", 9.9222, limits=(1e-3, 1e3), span=(1, 30),
                                            description="Substrate at which growth is half saturated; likewise")
        self._k_oxygen = model.parameter("k_oxygen", "mg/L", 1.37, limits=(0.01, 100), span=(0.1, 5),
                                         description="Dissolved oxygen at which growth is half saturated; likewise")
        # fmt: on
        self.yields = {"biomass": 1, substrate: -used, product: made, "do": -1000 * oxygen}  # DO is in mg/L

    def growth_rate(self, substrate: Expression, oxygen: Expression) -> Expression:
        return self._mu_max * _monod(substrate, self._k_substrate) * _monod(oxygen, self._k_oxygen)


def _monod(level: Expression, half: Expression) -> Expression:
    # Odd about zero, so that a step which overshoots is drawn back and meets no pole.
    return level / (half + casadi.fabs(level))
