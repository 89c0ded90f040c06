"""Carbonate equilibrium and gas solubility in fresh water at 1 atm. Concentrations are in mol/m3, [H] included."""

import math

import casadi

from opcua_softsensor.arrays import Expression

OXYGEN_IN_AIR = 0.2095
CO2_IN_AIR = 0.0004
CO2_TRANSFER_RATIO = 0.91  # to oxygen: the square root of the ratio of their diffusivities
OXYGEN_MOLAR_MASS = 0.032  # kg/mol
CO2_MOLAR_MASS = 0.044  # kg/mol

_NEWTON_STEPS = 4


class Water:
    def __init__(self, celsius: Expression, alkalinity: Expression) -> None:
        kelvin = celsius + 273.15
        self.alkalinity = alkalinity
        self.k1 = 1e3 * 10 ** -(3404.71 / kelvin + 0.032786 * kelvin - 14.8435)
        self.k2 = 1e3 * 10 ** -(2902.39 / kelvin + 0.02379 * kelvin - 6.498)
        self.kw = 1e6 * 10 ** -(4470.99 / kelvin + 0.01706 * kelvin - 6.0875)
        self.oxygen_solubility = 1.27 * casadi.exp(1700 * (1 / kelvin - 1 / 298.15))  # mol/m3/atm
        self.co2_solubility = 34 * casadi.exp(2400 * (1 / kelvin - 1 / 298.15))
        self.molar_volume = 8.2057e-5 * kelvin  # m3/mol
        self.oxygen_saturation = OXYGEN_IN_AIR * self.oxygen_solubility
        self.co2_saturation = CO2_IN_AIR * self.co2_solubility

    def hydrogen(self, carbon: Expression) -> Expression:
        """The one positive root of the alkalinity balance, H^4 + a H^3 - b H^2 - c H - d = 0.

        Two quadratics, each leaving out terms, bound the root from above. From the closer of them Newton's method
        falls to it without overshooting, so a fixed few steps need no bracket and no branch.
        """
        k1, k2, kw, alkalinity = self.k1, self.k2, self.kw, self.alkalinity
        carbon = casadi.fmax(carbon, 0)
        a = alkalinity + k1
        b = k1 * carbon + (kw - k1 * (alkalinity + k2))
        carbonate_term = 2 * k1 * k2 * carbon + k1 * kw
        c = carbonate_term - k1 * k2 * alkalinity
        d = k1 * k2 * kw
        acid_side = (b + casadi.sqrt(b * b + 4 * a * carbonate_term)) / (2 * a)
        deficit = casadi.fmax(-b, 1e-9 * k1)
        alkaline_side = (c + casadi.sqrt(c * c + 4 * d * deficit)) / (2 * deficit)
        h = casadi.fmin(acid_side, alkaline_side)
        for _ in range(_NEWTON_STEPS):
            h -= ((((h + a) * h - b) * h - c) * h - d) / (((4 * h + 3 * a) * h - 2 * b) * h - c)
        return h

    def carbon(self, hydrogen: Expression) -> Expression:
        """The inverse of `hydrogen`. It is negative where hydroxide alone exceeds the alkalinity."""
        carbonate_alkalinity = self.alkalinity - self.kw / hydrogen + hydrogen
        forms = hydrogen * (hydrogen + self.k1) + self.k1 * self.k2
        return carbonate_alkalinity * forms / (self.k1 * (hydrogen + 2 * self.k2))

    def dissolved_co2(self, carbon: Expression, hydrogen: Expression) -> Expression:
        return carbon * hydrogen**2 / (hydrogen * (hydrogen + self.k1) + self.k1 * self.k2)


def ph_of(hydrogen: Expression) -> Expression:
    return 3 - casadi.log(hydrogen) / math.log(10)


def hydrogen_of(ph: Expression) -> Expression:
    return casadi.exp((3 - ph) * math.log(10))
