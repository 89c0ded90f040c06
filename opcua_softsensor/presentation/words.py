"""Numbers, units and states as a reader sees them."""

import math

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.health import Health
from opcua_softsensor.estimators.interface import Learner

QUALITIES = ("Good", "Uncertain", "Bad")
SIGNAL_QUALITIES = ("Good", "Doubtful", "Lost")
UNCERTAINTIES = {
    "full": "Uncertainty is full: the band also counts the doubt about constants, inputs, probes and the model's form.",
    "declared": "Uncertainty is declared: the band counts only what the tuning declares, and trusts the model.",
}
NO_NUMBER = "\N{EN DASH}"


def spell_number(value: float | None, digits: int = 4) -> str:
    """With a fixed number of digits, so that a live value does not jump about."""
    if value is None or math.isnan(value):
        return NO_NUMBER
    if math.isinf(value):
        return "\N{INFINITY}" if value > 0 else "-\N{INFINITY}"
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def spell_unit(unit: str | None) -> str:
    return "" if unit in (None, "1") else str(unit)


def spell_health(health: int) -> str:
    return Health(health).name.replace("_", " ").capitalize()


def spell_uncertainty(design: Design) -> str:
    if design.settings.is_full and not isinstance(design.estimator, Learner):
        return "Uncertainty is full, which adds the test for stuck probes. This observer's bounds are those declared."
    return UNCERTAINTIES[design.uncertainty]
