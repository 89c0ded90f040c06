"""pH from the charge balance of fumaric acid, HCl and NaOH."""

import casadi

from opcua_softsensor.models.quantities import Expression

_K1, _K2, _WATER = 10**-3.03, 10**-4.44, 1e-14
# Eight halvings of pH -1 to 15 leave 7 % of error in H, which three Newton steps take below 1e-9.
_HALVINGS, _NEWTON_STEPS = 8, 3


def ph(acid: Expression, hydrochloric: Expression, hydroxide: Expression) -> Expression:
    """Solves H + NaOH = HCl + Kw / H + acid (K1 H + 2 K1 K2) / (H^2 + K1 H + K1 K2), all in mol/L.

    Bisection finds the root from anywhere but has no derivative; the Newton steps after it supply that.
    """
    acid, strong = casadi.fmax(acid, 0), hydroxide - hydrochloric
    protons: Expression = 1e-7
    for halving in range(_HALVINGS):
        factor = 10 ** (4 / 2**halving)
        protons = protons * casadi.if_else(_net_charge(protons, acid, strong)[0] > 0, 1 / factor, factor)
    for _ in range(_NEWTON_STEPS):
        charge, slope = _net_charge(protons, acid, strong)
        # The floor matters only for a root outside the bracket, and keeps the logarithm finite there.
        protons = casadi.fmax(protons - charge / slope, protons / 2)
    return -casadi.log10(protons)


def _net_charge(protons: Expression, acid: Expression, strong: Expression) -> tuple[Expression, Expression]:
    """The excess of positive charge, and its derivative by H, which is always positive."""
    forms = (protons + _K1) * protons + _K1 * _K2
    dissociated = (_K1 * protons + 2 * _K1 * _K2) / forms
    hydroxyl = _WATER / protons
    slope = 1 + hydroxyl / protons + acid * (dissociated * (2 * protons + _K1) - _K1) / forms
    return protons + strong - hydroxyl - acid * dissociated, slope
