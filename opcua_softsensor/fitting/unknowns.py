"""The entries to fit, and the unit cube in which they are searched."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.tuning import PARAMETERS, Tunable, parameter_tunables

VARIANCES = ("Q", "R", "lab_R", "P0")
SHARES = ("relative_noise", "lab_relative_noise")  # of a value, as a standard deviation
NOISE_GROUPS = (*VARIANCES, *SHARES, "gain")

_START_REACH_IN_SD = 4
_LEAST_VARIANCE_IN_SPANS = 1e-14


@dataclass(frozen=True)
class Unknown:
    """A positive range is searched by its logarithm. Any other is even near 0, and logarithmic far beyond the start."""

    key: str
    unit: str
    start: float
    low: float
    high: float
    limits: tuple[float, float] = (-math.inf, math.inf)  # of any range

    @property
    def label(self) -> str:
        return self.key.removeprefix(f"{PARAMETERS}.")

    @property
    def group(self) -> str:
        return self.key.partition(".")[0]

    def widened(self, value: float) -> tuple[float, float] | None:
        """A range that reaches further on the side where the value lies, if the limits leave room for one."""
        width = self.high - self.low
        if self.place(value) > 0.5:
            wider = self.low, min(float(f"{self.high + 3 * width:.3g}"), self.limits[1])
        else:
            wider = max(float(f"{self.low / 4 if self.low > 0 else self.low - width:.3g}"), self.limits[0]), self.high
        return None if wider == (self.low, self.high) else wider

    def place(self, value: float) -> float:
        """From 0 to 1."""
        low, high = self._warp(self.low), self._warp(self.high)
        return (self._warp(min(max(value, self.low), self.high)) - low) / (high - low)

    def value(self, place: float) -> float:
        if place == self.place(self.start) and self.low <= self.start <= self.high:
            return self.start
        low, high = self._warp(self.low), self._warp(self.high)
        warped = low + min(max(place, 0), 1) * (high - low)
        return min(max(math.exp(warped) if self.low > 0 else math.sinh(warped) * self._knee, self.low), self.high)

    @property
    def _knee(self) -> float:
        return max(abs(self.start), 1e-4 * (self.high - self.low)) if self.start else (self.high - self.low) / 10

    def _warp(self, value: float) -> float:
        return math.log(value) if self.low > 0 else math.asinh(value / self._knee)


def starting_point(unknowns: Sequence[Unknown]) -> Floats:
    return np.array([entry.place(entry.start) for entry in unknowns])


def changes_at(unknowns: Sequence[Unknown], point: Floats) -> dict[str, float]:
    return {entry.key: entry.value(float(place)) for entry, place in zip(unknowns, point, strict=True)}


def rounded(entry: Unknown, value: float, digits: int) -> float:
    """Fit for a file, and still within the range."""
    return value if value == entry.start else min(max(float(f"{value:.{digits}g}"), entry.low), entry.high)


class Fittable:
    """What can be fitted. A variance is searched within a factor of `reach` of its start."""

    def __init__(self, design: Design, reach: float = 1e3, unseen: Collection[str] = ()) -> None:
        """A whole table, such as Q, leaves out the `unseen` states."""
        self._design, self._reach, self._unseen = design, reach, unseen
        entries = (*parameter_tunables(design.estimator.process), *design.estimator.tunables)
        self.tunables = {entry.key: entry for entry in entries}

    def chosen(self, texts: Iterable[str], groups: Collection[str], elsewhere: str) -> list[Unknown]:
        """From texts such as "kla", "kla=2:20", "x0.do,Q.do" or "Q". `elsewhere` says where other groups are fitted."""
        found: dict[str, Unknown] = {}
        for text in (part.strip() for listed in texts for part in listed.split(",") if part.strip()):
            name, has_range, limits = (part.strip() for part in text.partition("="))
            with blame(f"`fit` {text}"):
                for key in self._keys(name):
                    if self.tunables[key].group not in groups:
                        raise InputError(elsewhere)
                    found[key] = self._within(key, limits) if has_range else self.unknown(key)
        return list(found.values())

    def group(self, group: str) -> list[str]:
        """An adapted parameter's x0 is left to the parameter, and a variance of 0 is taken as meant."""
        return [
            key
            for key, entry in self.tunables.items()
            if entry.group == group
            and entry.name not in self._unseen
            and entry.minimum < entry.maximum
            and not (group == "x0" and f"{PARAMETERS}.{entry.name}" in self.tunables)
            and not (group in NOISE_GROUPS and self._start(entry) == 0)
        ]

    def unknown(self, key: str) -> Unknown:
        entry = self.tunables[key]
        start, (low, high) = self._start(entry), entry.span
        if entry.group in VARIANCES:
            low, high = (start / self._reach, start * self._reach) if start else (_LEAST_VARIANCE_IN_SPANS * high, high)
        elif entry.group in SHARES and start:
            low, high = start / math.sqrt(self._reach), start * math.sqrt(self._reach)
        elif entry.group == "x0" and (variance := self._design.tuning.get(f"P0.{entry.name}")):
            low, high = (start + sign * _START_REACH_IN_SD * math.sqrt(variance) for sign in (-1, 1))
        elif not low <= start <= high:
            low, high = min(low, start - abs(start) / 2), max(high, start + abs(start))
        low, high = max(low, entry.minimum), min(high, entry.maximum)
        if not low < high:
            raise InputError("its limits leave it no room. Leave it out.")
        return Unknown(key, entry.unit, start, low, high, (entry.minimum, entry.maximum))

    def _start(self, entry: Tunable) -> float:
        tuning = self._design.tuning
        adapted = entry.group == PARAMETERS and entry.name in self._design.adapted
        return float(tuning.get(f"x0.{entry.name}" if adapted else entry.key, entry.default))

    def _keys(self, name: str) -> list[str]:
        for key in (name, f"{PARAMETERS}.{name}"):
            if key in self.tunables:
                return [key]
        if keys := self.group(name.removesuffix(".*")):
            return keys
        if any(setting.name == name for setting in self._design.process.settings):
            raise InputError("it shapes the model's equations, and cannot be fitted. Try values of it with --set.")
        if f"x0.{name}" in self.tunables:
            raise InputError(f"that is a state. Name an entry of it, such as x0.{name} or Q.{name}.")
        labels = [key.removeprefix(f"{PARAMETERS}.") for key in self.tunables]
        raise InputError(unknown("name", name, [label for label in labels if ("." in label) == ("." in name)]))

    def _within(self, key: str, limits: str) -> Unknown:
        entry = self.tunables[key]
        if limits.count(":") != 1:
            raise InputError(f"write a range as {entry.name}=LOW:HIGH, with decimal points.")
        low, high = (entry.check(units.magnitude(text, entry.unit)) for text in limits.split(":"))
        if not low < high:
            raise InputError("LOW must be less than HIGH.")
        return Unknown(key, entry.unit, self._start(entry), low, high, (entry.minimum, entry.maximum))
