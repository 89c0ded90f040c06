"""The sump: gas as a steady bubble column over well-mixed liquid, and medium in and out. Flows are in m3/s."""

from dataclasses import dataclass, replace

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.raceway.chemistry import CO2_IN_AIR, CO2_TRANSFER_RATIO, OXYGEN_IN_AIR, Water

LITRE_PER_MINUTE = 1e-3 / 60  # m3/s

# With the valves shut a trace of air stands in for none: nothing dissolves, and the gas is in balance with the liquid.
_TRACE_FLOW = 1e-15


@dataclass(frozen=True)
class Transfer:
    dissolving: Expression  # mol/s
    outlet_fraction: Expression
    settling: Expression  # 1/s, at which the liquid approaches the gas


class Sump:
    def __init__(self, model: Model, water: Water, air_flow: Expression, co2_flow: Expression) -> None:
        declare = model.parameter
        # fmt: off
        self.volume = declare("sump_volume", "m3", 0.59, limits=(1e-4, 1e3), span=(0.1, 5), description="Sump volume")
        section = declare("sump_section", "m2", 0.585, limits=(1e-4, 1e3), span=(0.1, 5), description="Sump section")
        k_ref = declare("k_sump", "1/h", 63.66, limits=(0, 1000), span=(10, 200), doubt=0.2,
                        description="Oxygen transfer coefficient in the sump at the reference gas flow")
        flow_ref = declare("reference_gas_flow", "L/min", 100, limits=(0.01, 1e5), span=(10, 500), doubt=0,
                           description="Gas flow at which k_sump holds")
        power = declare("gas_flow_power", "1", 0.95, limits=(0.1, 2), span=(0.5, 1.2), assumed=True, doubt=0,
                        description="Power of the gas flow in the sump's transfer coefficient")
        rise = declare("bubble_velocity", "m/s", 0.25, limits=(0.01, 2), span=(0.1, 0.5), assumed=True, doubt=0,
                       description="Rise velocity of the bubbles")
        self.co2_ratio = declare("co2_transfer_ratio", "1", CO2_TRANSFER_RATIO, limits=(0.01, 3), span=(0.3, 1.2),
                                 description="Transfer coefficient of CO2 over that of oxygen, everywhere")
        delivered = declare("co2_delivered", "1", 1, limits=(0.01, 2), span=(0.4, 1.1), assumed=True,
                            description="Share of the metered CO2 that reaches the sump")
        direct = declare("co2_direct", "1", 0, limits=(0, 1), span=(0, 1), assumed=True, doubt=0,
                         description="Share of the delivered CO2 that dissolves wholly, without meeting the air")
        # fmt: on
        air = air_flow * LITRE_PER_MINUTE + _TRACE_FLOW
        supply = delivered * co2_flow * LITRE_PER_MINUTE
        co2 = (1 - direct) * supply
        gas = air + co2
        self.liquid_volume = self.volume * rise / (gas / section + rise)
        self._water = water
        self._molar_flow = gas / water.molar_volume
        self._coefficient = k_ref / 3600 * (gas / (flow_ref * LITRE_PER_MINUTE)) ** power
        self._direct_co2 = direct * supply / water.molar_volume
        self._oxygen_inlet = OXYGEN_IN_AIR * air / gas
        self._co2_inlet = (CO2_IN_AIR * air + co2) / gas

    def oxygen(self, dissolved: Expression) -> Transfer:
        return self._transfer(dissolved, self._water.oxygen_solubility, self._coefficient, self._oxygen_inlet)

    def co2(self, dissolved: Expression) -> Transfer:
        coefficient = self.co2_ratio * self._coefficient
        column = self._transfer(dissolved, self._water.co2_solubility, coefficient, self._co2_inlet)
        return replace(column, dissolving=column.dissolving + self._direct_co2)

    def _transfer(
        self, dissolved: Expression, solubility: Expression, coefficient: Expression, inlet: Expression
    ) -> Transfer:
        """The exact form of a log-mean driving force, which can never dissolve more than was injected."""
        approach = -casadi.expm1(-coefficient * self.liquid_volume * solubility / self._molar_flow)
        approach = casadi.if_else(self._molar_flow * self._water.molar_volume > 2 * _TRACE_FLOW, approach, 1)
        given_up = approach * (inlet - dissolved / solubility)
        settling = self._molar_flow * approach / (solubility * self.liquid_volume)
        return Transfer(self._molar_flow * given_up, inlet - given_up, settling)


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
                "harvest_flow", "L/min", minimum=0, span=(0, 50), doubt=0.15,
                description="Culture drawn off at the sump")
        else:
            self.evaporation = LITRE_PER_MINUTE * model.parameter(
                "evaporation", "L/min", 0, limits=(0, 1000), span=(0, 2), assumed=True,
                description="Mean flow of medium that only tops up the level, and removes no biomass")
        # fmt: on
