"""Intervals, and records of them that pack into vectors. Their numbers are CasADi expressions or plain floats."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Self, TypeVar

import casadi

from opcua_softsensor.arrays import Expression

_Record = TypeVar("_Record", bound="Packable")


@dataclass(frozen=True)
class Packable:
    """A dataclass whose fields are numbers or other records."""

    @classmethod
    def of(cls, numbers: Iterable[Expression]) -> Self:
        remaining = iter(numbers)
        return cls(*(kind.of(remaining) if kind else next(remaining) for kind in _kinds(cls).values()))

    @classmethod
    def symbolic(cls) -> tuple[Expression, Self]:
        vector = casadi.SX.sym(cls.__name__, cls.size())
        return vector, cls.of(casadi.vertsplit(vector))

    @classmethod
    def size(cls) -> int:
        return sum(kind.size() if kind else 1 for kind in _kinds(cls).values())

    @classmethod
    def columns(cls) -> Self:
        """The record whose numbers are their own places in the vector."""
        return cls.of(range(cls.size()))

    def __iter__(self) -> Iterator[Expression]:
        for name, kind in _kinds(type(self)).items():
            if kind:
                yield from getattr(self, name)
            else:
                yield getattr(self, name)

    def vector(self) -> Expression:
        return casadi.vertcat(*self)


_KINDS: dict[type[Packable], dict[str, type[Packable] | None]] = {}


def _kinds(record: type[Packable]) -> dict[str, type[Packable] | None]:
    """Each field's own kind of record, or None for a number."""
    if record not in _KINDS:
        _KINDS[record] = {
            field.name: field.type if isinstance(field.type, type) and issubclass(field.type, Packable) else None
            for field in fields(record)
        }
    return _KINDS[record]


def either(condition: Expression, chosen: _Record, otherwise: _Record) -> _Record:
    return chosen.of(casadi.if_else(condition, first, second) for first, second in zip(chosen, otherwise, strict=True))


@dataclass(frozen=True)
class Interval(Packable):
    lower: Expression
    upper: Expression

    @classmethod
    def spanning(cls, first: Expression, second: Expression) -> "Interval":
        return cls(casadi.fmin(first, second), casadi.fmax(first, second))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.lower + other.lower, self.upper + other.upper)

    def __neg__(self) -> "Interval":
        return Interval(-self.upper, -self.lower)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.lower - other.upper, self.upper - other.lower)

    def shifted(self, amount: Expression) -> "Interval":
        return Interval(self.lower + amount, self.upper + amount)

    def widened(self, amount: Expression) -> "Interval":
        return Interval(self.lower - amount, self.upper + amount)

    def times(self, factor: "Interval") -> "Interval":
        """The product with an interval that is not negative."""
        return Interval(
            casadi.fmin(self.lower * factor.lower, self.lower * factor.upper),
            casadi.fmax(self.upper * factor.lower, self.upper * factor.upper),
        )

    def over(self, divisor: "Interval") -> "Interval":
        """The quotient by a positive interval."""
        return self.times(Interval(1 / divisor.upper, 1 / divisor.lower))

    def hull(self, other: "Interval") -> "Interval":
        return Interval(casadi.fmin(self.lower, other.lower), casadi.fmax(self.upper, other.upper))

    def meet(self, other: "Interval") -> "Interval":
        """The intersection or, where there is none, the gap between the two: bounds never cross."""
        return Interval.spanning(casadi.fmax(self.lower, other.lower), casadi.fmin(self.upper, other.upper))

    def within(self, limits: "Interval") -> "Interval":
        return Interval(limits.nearest(self.lower), limits.nearest(self.upper))

    def nearest(self, value: Expression) -> Expression:
        return casadi.fmin(casadi.fmax(value, self.lower), self.upper)

    def gap(self, other: "Interval") -> Expression:
        """How far apart the two are; not positive if they meet."""
        return casadi.fmax(self.lower - other.upper, other.lower - self.upper)

    @property
    def middle(self) -> Expression:
        return (self.lower + self.upper) / 2

    @property
    def radius(self) -> Expression:
        return (self.upper - self.lower) / 2
