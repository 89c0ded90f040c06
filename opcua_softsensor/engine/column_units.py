"""The unit of a file's column against the configured one, and against what is usual for its quantity."""

import re

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.log import Series
from opcua_softsensor.modelling.quantities import Measurement, Quantity
from opcua_softsensor.unit_spelling import canonical

_OFTEN_MEANT = {"degC": ("degF", "K"), "g/L": ("mg/L",), "L/min": ("mL/min", "L/h"), "L/h": ("mL/h",), "L": ("mL",)}


def reconcile(signal: Signal, series: Series) -> tuple[Signal, units.Conversion, list[str]]:
    """A column's own unit is converted, unless the configuration says otherwise. A scaled column is raw."""
    same, name, configured = units.Conversion(), series.name, signal.settings.unit
    if series.unit is None:
        is_assumed = configured is None and not signal.is_scaled
        return signal, same, doubt_about_unit(name, series.values, signal.quantity) if is_assumed else []
    if signal.is_scaled:
        remark = (
            f"the column '{name}' is in {series.unit}, and scale and offset are taken to turn that into "
            f"{signal.unit}. If they give another unit, set unit."
        )
        return signal, same, [remark] if configured is None and series.unit != signal.unit else []
    if configured is not None:
        if is_misread(series.unit, configured):
            return signal, same, [f"the column '{name}' is taken to be in {configured}, not in '{series.unit}'."]
        if not (units.convertible(series.unit, signal.unit) and units.conversion(series.unit, signal.unit) == same):
            raise InputError(
                f"the column '{name}' is in {series.unit}, but unit says {signal.unit}. Correct one of them, or "
                "remove unit. If the file's is wrong, replace it with logs.units."
            )
        return signal, same, []
    try:
        logged = signal.read_in(series.unit)
    except InputError as error:
        raise InputError(f"the column '{name}': {error} If that is not its unit, give it in logs.units.") from None
    if logged.saturation_power or not units.convertible(series.unit, signal.unit):
        return logged, same, []
    return signal, logged.conversion, []


def is_misread(stated: str, configured: str) -> bool:
    """Text that is no unit of plants, or is one letter, was most likely a label unless it is of the configured kind."""
    is_doubtful = not canonical(stated) or (stated.isalpha() and len(stated) == 1 and stated != "V")
    try:
        return is_doubtful and not units.convertible(stated, configured)
    except InputError:
        return True


def doubt_about_unit(column: str, values: Floats, quantity: Quantity) -> list[str]:
    """A remark, if a column without a unit seems not to be in the model's."""
    low, high = quantity.span
    start = f"the column '{column}' states no known unit, and is taken to be in {quantity.unit}"
    if not len(values) or _share_within(values, low, high) >= 0.5:
        has_brackets = re.search(r"\([^()]*[%°/][^()]*\)", column)
        return [f"{start}. If it is not, set its unit."] if has_brackets else []
    others = [
        unit
        for unit in _OFTEN_MEANT.get(quantity.unit, ())
        if _share_within(units.conversion(unit, quantity.unit).apply(values), low, high) > 0.9
    ]
    if isinstance(quantity, Measurement) and quantity.saturation is not None and quantity.unit != "%":
        others = ["%"]
    hint = (
        f' They would fit {others[0]}: if so, set unit = "{others[0]}".' if others else " Check it, and set its unit."
    )
    return [
        f"{start}, in which values such as {np.median(values):g} are implausible: "
        f"{quantity.name} is usually from {low:g} to {high:g}.{hint}"
    ]


def _share_within(values: Floats, low: float, high: float) -> float:
    slack = 0.02 * (high - low)
    return float(np.mean((values >= low - slack) & (values <= high + slack)))
