"""The fungus's reactions. Concentrations are in mol/L, and rates in mol per mole of biomass and hour."""

from dataclasses import dataclass

import casadi

from opcua_softsensor.models.model import Model
from opcua_softsensor.models.quantities import Expression

_LAST_ENZYME = 1e-3
_LAST_SUBSTRATE = 1e-5


@dataclass(frozen=True)
class Rates:
    """What the biomass makes. Consumption is negative."""

    glucose: Expression
    biomass: Expression
    fumaric_acid: Expression
    ethanol: Expression
    nitrogen: Expression
    co2: Expression
    o2: Expression
    enzyme_z: Expression
    enzyme_y: Expression


def declare_metabolism(model: Model, glucose: Expression, nitrogen: Expression, z: Expression, y: Expression) -> Rates:
    # fmt: off
    k1 = model.parameter("k1", "L/mol/h", 3.7565e-3, limits=(0, 1), span=(0, 0.02),
                         description="Ethanol made through enzyme Y")
    k2 = model.parameter("k2", "1/h", 1.1594e-3, limits=(0, 1), span=(0, 0.005), description="Steady ethanol making")
    k3 = model.parameter("k3", "L/mol/h", 3.2609e-4, limits=(0, 1), span=(0, 0.002),
                         description="Ethanol turned into acid through enzyme Z")
    acid_max = model.parameter("acid_rate", "1/h", 0.015, limits=(0, 1), span=(0.003, 0.05),
                               description="Greatest rate at which glucose is turned into acid")
    k_acid = model.parameter("k_glucose", "mol/L", 0.01, limits=(1e-5, 10), span=(0.001, 0.05),
                             description="Glucose at which acid making is half saturated")
    upkeep_max = model.parameter("maintenance", "1/h", 0.1, limits=(0, 10), span=(0.02, 0.3),
                                 description="Greatest use of ATP for maintenance")
    growth_max = model.parameter("growth", "1/h", 8e-5, limits=(0, 0.1), span=(0, 5e-4),
                                 description="Glucose turned into biomass")
    # A logarithm, since the real run needs several times the published rate at first, and never less than none.
    uptake_correction = model.parameter("uptake_correction", "1", 0, limits=(-3, 3), span=(-2, 2),
                                        initial_variance=0.3, process_noise=8e-3,
                                        description="Natural logarithm of a factor on acid_rate")
    # Some runs make no ethanol at all. No added rate can cancel the whole course that the enzymes foretell.
    ethanol_activity = model.parameter("ethanol_activity", "1", 1, limits=(0, 10), span=(0, 2),
                                       initial_variance=0.25, process_noise=0,
                                       description="Factor on the making of ethanol, and on its turning into acid")
    acid_correction = _correction(model, "acid", initial_variance=5e-7, process_noise=5e-9)
    ethanol_correction = _correction(model, "ethanol", initial_variance=3e-7, process_noise=1e-8)
    # fmt: on

    fed = _saturation(glucose, _LAST_SUBSTRATE)
    through_z = (k3 * z + k2) * _lasting(z)
    through_y = (k1 * y + k3 * z) * _lasting(y)
    conversion = ethanol_activity * through_z
    acid = acid_max * casadi.exp(uptake_correction) * _saturation(glucose, k_acid) - conversion / 2
    fermentation = ethanol_activity * (k2 + through_y) * fed
    growth = growth_max * _present(glucose)
    upkeep = upkeep_max * _saturation(glucose, 1e-3)

    # The ATP balance, 6 acid + 1.8 growth + upkeep = 4 cycle + 7/3 respiration + 2 fermentation, solved for the
    # citric acid cycle after putting in the NADH balance of the line below it.
    cycle = (6 * acid + (1.8 - 7 / 3 * 0.1) * growth + upkeep - 2 * fermentation) / (4 + 7 / 3 * 12)
    respiration = 12 * cycle + 0.1 * growth

    return Rates(
        glucose=-(acid + cycle + fermentation + growth),
        biomass=6 * growth,
        fumaric_acid=2 * acid + conversion + acid_correction,
        ethanol=2 * (fermentation - conversion) * fed + ethanol_correction,
        nitrogen=-0.2 * 6 * growth * _present(nitrogen),
        co2=-2 * acid + 6 * cycle + 2 * fermentation + 0.1 * growth,
        o2=-respiration / 2,
        enzyme_z=-190 * through_z,
        enzyme_y=-95 * through_y,
    )


def _correction(model: Model, name: str, initial_variance: float, process_noise: float) -> Expression:
    return model.parameter(
        f"{name}_correction", "1/h", 0, limits=(-0.1, 0.1), span=(-0.005, 0.005),
        initial_variance=initial_variance, process_noise=process_noise,
        description=f"Added to the rate of {name}, in moles for each mole of biomass",
    )  # fmt: skip


def _lasting(enzyme: Expression) -> Expression:
    """1 while it lasts. Flat at zero, so that the remainder never decays into denormal numbers, which are slow."""
    return enzyme * casadi.fabs(enzyme) / (enzyme**2 + _LAST_ENZYME**2)


def _present(concentration: Expression) -> Expression:
    """0 at nothing, then 1. It is no stiffer than a saturation, but leaves the published rates alone much sooner."""
    return concentration / casadi.sqrt(concentration**2 + _LAST_SUBSTRATE**2)


def _saturation(concentration: Expression, half: Expression) -> Expression:
    """c / (K + c), mirrored below zero: a step that overshoots meets no pole, and is pulled back."""
    return concentration / (half + casadi.fabs(concentration))
