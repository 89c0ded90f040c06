"""Units as text, resolved once to a factor and an offset."""

import math
import re
import sys
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.unit_spelling import canonical

_Value = TypeVar("_Value", float, Floats)

PHOTONS_PER_JOULE_OF_DAYLIGHT = 2.1  # umol/J: 46 % of daylight is PAR
PHOTONS_PER_JOULE_OF_PAR = 4.56  # umol/J

_LONGEST_SECONDS = 1e12  # in milliseconds it still leaves room for sums in 64 bits

_DEFINITIONS = (
    "pH = [acidity]",  # Pint would read picohenry
    "AU = [absorbance] = OD",  # and an astronomical unit
    "NTU = [turbidity]",
    "cells = [cells]",
    "vvm = [aeration]",
    "rpm = 1 / minute",  # Pint counts radians
    "ppmv = 1e-6",
)
# Not as a share, or 8 ppm of dissolved oxygen would pass for 0.0008 % of saturation.
_IN_WATER = {"ppm": "mg/L", "ppb": "ug/L"}
_PHOTON_FLUX = "umol/m2/s"
_PAR = re.compile(r"\s*\(?\bPAR\b\)?\s*", re.IGNORECASE)
_POWER = re.compile(r"(?<=[A-Za-z)])(-?\d+)\b")
# Pint evaluates what it is given, and a tower of powers from a file's header would never return.
_HARMLESS = re.compile(r"(?:[^\d*^]|\*(?!\*)|(?:\*\*|\^)-?\d(?:\.5)?(?![\s)]*(?:\*\*|\^|\d))|1(?=\s*/)|1$){0,80}")
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


@dataclass(frozen=True)
class Conversion:
    factor: float = 1.0
    offset: float = 0.0

    def apply(self, value: _Value) -> _Value:
        return value * self.factor + self.offset

    def undo(self, value: _Value) -> _Value:
        return (value - self.offset) / self.factor


@cache
def conversion(source: str, target: str) -> Conversion:
    """How to turn a number in `source` into `target`. Raises InputError if that cannot be done."""
    if source == target:
        return Conversion()
    source_unit, source_factor = _resolve(source)
    target_unit, target_factor = _resolve(target)
    if source_unit.dimensionality != target_unit.dimensionality:
        raise InputError(f"'{source}' cannot be converted to '{target}'. Give a unit of the same kind as '{target}'.")
    zero, one = (float(_registry().Quantity(value, source_unit).to(target_unit).magnitude) for value in (0.0, 1.0))
    return Conversion(_tidy((one - zero) * source_factor / target_factor), _tidy(zero))


def convertible(source: str, target: str) -> bool:
    """Whether two units are of one kind. An unknown unit still raises InputError."""
    return source == target or bool(_resolve(source)[0].dimensionality == _resolve(target)[0].dimensionality)


def magnitude(value: float | str, unit: str) -> float:
    """A plain number is already in `unit`; a string such as "6.9 1/h" carries its own."""
    if isinstance(value, str):
        match = _NUMBER_AND_UNIT.fullmatch(value)
        if match is None or match[2].startswith(","):
            raise InputError(f"'{value}' is not a number with a unit. Write it like \"1.5 {unit}\".")
        value = conversion(match[2] or unit, unit).apply(float(match[1]))
    if not abs(value) <= sys.float_info.max:  # TOML's integers may be too large for a float
        raise InputError(f"{str(value)[:20]} is not a finite number.")
    return float(value)


def difference(value: float | str, unit: str) -> float:
    """As `magnitude`, for a width or an error, in which the offset between two temperature scales cancels."""
    size = magnitude(value, unit)
    match = _NUMBER_AND_UNIT.fullmatch(value) if isinstance(value, str) else None
    return conversion(match[2] or unit, unit).factor * float(match[1]) if match else size


def milliseconds(duration: float | str) -> int:
    """A duration such as "2 h". A plain number is in seconds."""
    seconds = magnitude(duration, "s")
    if abs(seconds) > _LONGEST_SECONDS:
        raise InputError(f"{duration} is longer than any run. Give a shorter duration.")
    return round(seconds * 1000)


def squared(unit: str, per: str = "") -> str:
    """The unit of a variance, or with `per` of its rate."""
    return ("1" if unit == "1" else f"({unit})2") + (f"/{per}" if per else "")


def _tidy(number: float) -> float:
    """Without the last bits of Pint's arithmetic, so that equal units convert by exactly 1."""
    rounded = float(f"{number:.9g}")
    return rounded if math.isclose(rounded, number, rel_tol=1e-12) else number


@cache
def _registry() -> Any:
    try:
        import pint
    except Exception as error:  # a Pint that does not suit its own dependencies fails with a TypeError
        raise ServiceError(f"the package Pint cannot be loaded ({error}). Install its newest release.") from None

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


@cache
def _resolve(text: str) -> tuple[Any, float]:
    """A Pint unit and a factor on it. All light becomes photon flux, so its three kinds convert."""
    usual = canonical(text) or text
    usual = _IN_WATER.get(usual, usual)
    spelling = _POWER.sub(r"**\1", _PAR.sub("", usual).strip())
    spelling = "1" + spelling if spelling.startswith("/") else spelling
    registry = _registry()
    try:
        if not _HARMLESS.fullmatch(spelling):
            raise ValueError(spelling)
        unit = registry.Unit("" if spelling in ("1", "-") else spelling)
    except Exception:  # Pint's parser raises many kinds, down to tokenizer errors
        raise InputError(f"unknown unit '{text}'. Write units like g/L, 1/h, L/min, degC or umol/m2/s.") from None
    if unit.is_compatible_with("W/m**2"):
        photons = PHOTONS_PER_JOULE_OF_PAR if _PAR.search(usual) else PHOTONS_PER_JOULE_OF_DAYLIGHT
        return _resolve(_PHOTON_FLUX)[0], photons * float((1 * unit).to("W/m**2").magnitude)
    return unit, 1.0
