"""Fresh medium in, and culture out. The level is constant."""

from opcua_softsensor.models.model import Model
from opcua_softsensor.models.quantities import Expression
from opcua_softsensor.models.raceway.sump import LITRE_PER_MINUTE


class Medium:
    """Flows are in m3/s."""

    def __init__(self, model: Model, medium_flow: Expression) -> None:
        # fmt: off
        self.carbon = model.parameter("medium_carbon", "mol/m3", 8.157, limits=(0, 300), span=(0, 20), assumed=True,
                                      description="Inorganic carbon in fresh medium")
        self.inflow = self.harvest = medium_flow * LITRE_PER_MINUTE
        self.evaporation: Expression = 0
        if model.setting("harvest_signal", "1", 0, limits=(0, 1),
                         description="1 adds the input harvest_flow, which alone removes biomass"):
            self.harvest = LITRE_PER_MINUTE * model.input(
                "harvest_flow", "L/min", minimum=0, span=(0, 50), description="Culture drawn off at the sump")
        else:
            self.evaporation = LITRE_PER_MINUTE * model.parameter(
                "evaporation", "L/min", 0, limits=(0, 1000), span=(0, 2), assumed=True,
                description="Mean flow of medium that only tops up the level, and removes no biomass")
        # fmt: on
