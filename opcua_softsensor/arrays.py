"""Array types, and slicing and joining of records whose arrays have one row per cycle."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from _typeshed import DataclassInstance as _Record
else:
    _Record = object

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Expression: TypeAlias = Any  # a CasADi symbol, or a number


class Rows(_Record):
    """Base of a dataclass in which every field is an array, or other Rows, of the same length.

    Those that are made for every frame are not frozen, which would treble the cost of making one.
    """

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: slice | Integers | Flags) -> Self:
        return type(self)(*[value[rows] for value in vars(self).values()])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: _join([getattr(part, name) for part in parts]) for name in vars(parts[0])})


def _join(parts: list[Any]) -> Any:
    return type(parts[0]).join(parts) if isinstance(parts[0], Rows) else np.concatenate(parts)


def first(flags: Flags) -> int:
    """The index of the first true flag, or the length if there is none."""
    index = int(flags.argmax()) if len(flags) else 0
    return index if len(flags) and flags[index] else len(flags)
