"""Photosynthesis and respiration. The equations' own units are seconds, kilograms, moles and metres."""

from dataclasses import dataclass

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.light import mean_transmission
from opcua_softsensor.models.raceway.chemistry import CO2_MOLAR_MASS, OXYGEN_MOLAR_MASS

# Keeps the derivative of a power finite where its base is zero.
_TRACE = 1e-12
_REFERENCE_CELSIUS = 25


@dataclass(frozen=True)
class Activity:
    """Per second: specific growth, and oxygen and inorganic carbon released in mol/m3."""

    mean_light: Expression
    growth: Expression
    oxygen: Expression
    carbon: Expression


class Biology:
    """The ten calibrated parameters span the limits within which the paper searched.

    Each doubt costs a state. Exponents and the pH curve have none, as pmax, ki and the activity stand in for them.
    """

    def __init__(self, model: Model, celsius: Expression, activity: Expression) -> None:
        """`activity` is the logarithm of a factor on photosynthesis."""
        declare = model.parameter
        # fmt: off
        self.ka = declare("ka", "m2/kg", 74.1757, limits=(1, 1000), span=(50, 150), description="Light extinction")
        self.ki = declare("ki", "1", 292.3446, limits=(1, 1e5), span=(100, 300),
                          doubt=0.3, description="Light curve: saturation")
        self.m = declare("m", "m2*s/umol", 0.0074, limits=(0, 0.05), span=(0.001, 0.01),
                         description="Light curve: inhibition")
        self.n = declare("n", "1", 1.6363, limits=(0.5, 4), span=(1, 3), doubt=0, description="Light curve: power")
        self.k_o2 = declare("k_o2", "mol/m3", 0.9112, limits=(0.1, 10), span=(0.282, 1),
                            description="Oxygen at which photosynthesis stops")
        self.z = declare("z", "1", 5.4809, limits=(1, 20), span=(1, 6), doubt=0, description="Oxygen inhibition: power")
        self.pmax = declare("pmax", "kg/kg/s", 2.7111e-5, limits=(0, 1e-3), span=(1.03205e-5, 4.1282e-5), doubt=0.2,
                            description="Greatest oxygen production")
        self.r_o2 = declare("r_o2", "kg/kg/s", 6.9481e-7, limits=(0, 1e-4), span=(1.91504e-7, 2.87257e-6), doubt=0.25,
                            description="Oxygen taken up in the dark")
        self.r_co2 = declare("r_co2", "kg/kg/s", 1.2182e-5, limits=(0, 1e-3), span=(0.85504e-6, 1.2826e-5), doubt=0.25,
                             description="CO2 released in the dark")
        self.biomass_yield = declare("biomass_yield", "kg/kg", 0.3611, limits=(0, 2), span=(0.05, 0.4), doubt=0.25,
                                     description="Biomass made per oxygen released")
        self.b1 = declare("b1", "1", 2.4098, limits=(0, 100), span=(1, 5), assumed=True, doubt=0,
                          description="pH curve: rising term")
        self.c1 = declare("c1", "1", 6.2684, limits=(0, 100), span=(3, 12), assumed=True, doubt=0,
                          description="pH curve: its exponent")
        self.b2 = declare("b2", "1", 533.009, limits=(0, 1e5), span=(200, 1000), assumed=True, doubt=0,
                          description="pH curve: falling term")
        self.c2 = declare("c2", "1", 68.8062, limits=(0, 1000), span=(40, 100), assumed=True, doubt=0,
                          description="pH curve: its exponent")
        self.a0 = declare("a0", "1", 0.1, limits=(0, 1), span=(0, 0.5), assumed=True, doubt=0,
                          description="Unlit share of the culture in full daylight")
        self.i_d = declare("i_d", "umol/m2/s", 10, limits=(0.01, 1000), span=(1, 100), assumed=True, doubt=0,
                           description="Light over which night turns to day")
        self.c_par = declare("c_par", "umol/J", 2.1, limits=(0.1, 5), span=(1.7, 2.4), assumed=True, doubt=0,
                             description="Photosynthetic photons per joule of daylight")
        self.day_respiration = declare("day_respiration", "1", 0, limits=(0, 5), span=(0, 2), assumed=True, doubt=0,
                                       description="Respiration of lit cells, as a share of that in the dark")
        self.carbon_per_oxygen = declare("carbon_per_oxygen", "1", 1, limits=(0.1, 3), span=(0.6, 1.2), assumed=True,
                                         description="Moles of CO2 fixed for each mole of oxygen released")
        q10_photosynthesis = declare("q10_photosynthesis", "1", 1, limits=(0.2, 10), span=(1, 3), assumed=True,
                                     doubt=0.25, description="Factor on photosynthesis for each 10 degC above 25 degC")
        q10_respiration = declare("q10_respiration", "1", 1, limits=(0.2, 10), span=(1, 3), assumed=True, doubt=0,
                                  description="Factor on respiration for each 10 degC above 25 degC")
        # fmt: on
        warming = (celsius - _REFERENCE_CELSIUS) / 10
        self._capacity = self.pmax * q10_photosynthesis**warming * casadi.exp(activity)
        self._respiration = q10_respiration**warming

    def lit(
        self, daylight: Expression, depth: Expression, biomass: Expression, oxygen: Expression, ph: Expression
    ) -> Activity:
        surface = self.c_par * daylight
        unlit = self.a0 + (1 - self.a0) * casadi.exp(-surface / self.i_d)
        light = surface * mean_transmission(self.ka * depth * biomass)
        powered = casadi.fmax(light, _TRACE) ** self.n
        light_factor = powered / (self.ki * casadi.exp(self.m * light) + powered)
        oxygen_factor = casadi.fmax(0, 1 - casadi.fmax(oxygen / self.k_o2, _TRACE) ** self.z)
        ph_factor = casadi.fmax(0, self.b1 * casadi.exp(-self.c1 / ph) - self.b2 * casadi.exp(-self.c2 / ph))
        gross = (1 - unlit) * self._capacity * light_factor * oxygen_factor * ph_factor
        return self._activity(light, gross, unlit, biomass)

    def dark(self, biomass: Expression) -> Activity:
        return self._activity(0, 0, 1, biomass)

    def _activity(self, light: Expression, gross: Expression, unlit: Expression, biomass: Expression) -> Activity:
        respiring = (unlit + (1 - unlit) * self.day_respiration) * self._respiration
        released = gross - respiring * self.r_o2
        return Activity(
            mean_light=light,
            growth=self.biomass_yield * released,
            oxygen=released * biomass / OXYGEN_MOLAR_MASS,
            carbon=(respiring * self.r_co2 / CO2_MOLAR_MASS - gross * (self.carbon_per_oxygen / OXYGEN_MOLAR_MASS))
            * biomass,
        )
