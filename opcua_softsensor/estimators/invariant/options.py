"""The observer's `estimator_options`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.invariant.balance import Balance
from opcua_softsensor.models.tube_grid import sampling


@dataclass(frozen=True)
class Options:
    modes: tuple[int, ...]  # Laplacian modes in the estimate of each species
    oxygen_modes: int | None  # the most to fit to the sensors
    oxygen_shapes: Floats | None  # profiles of the oxygen deficit, in place of simulated ones

    @classmethod
    def of(cls, given: Mapping[str, Any], balance: Balance) -> "Options":
        for name in given:
            with blame(f"estimator_options.{name}"):
                if balance.grid is None:
                    raise InputError("the invariant observer has no options for a well-mixed reactor. Remove it.")
                if name not in (known := [field.name for field in fields(cls)]):
                    raise InputError(unknown("option of the invariant observer", name, known))
        with blame("estimator_options.modes"):
            modes = _modes(given.get("modes", balance.nodes), balance)
        with blame("estimator_options.oxygen_modes"):
            oxygen_modes = _count(given["oxygen_modes"], len(balance.positions)) if "oxygen_modes" in given else None
        with blame("estimator_options.oxygen_shapes"):
            shapes = _shapes(given["oxygen_shapes"], balance.nodes) if "oxygen_shapes" in given else None
        return cls(modes, oxygen_modes, shapes)


def _modes(given: object, balance: Balance) -> tuple[int, ...]:
    names = [species.name for species in balance.species]
    table = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in table.keys() - set(names):
        raise InputError(unknown("species", name, names))
    return tuple(_count(table.get(name, balance.nodes), balance.nodes) for name in names)


def _count(given: object, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, int) or not 1 <= given <= most:
        raise InputError(f"must be a whole number from 1 to {most}.")
    return given


def _shapes(given: Any, nodes: int) -> Floats:
    try:
        shapes = np.array(given, dtype=float)
    except (TypeError, ValueError):
        shapes = np.empty(0)
    if shapes.ndim != 2 or shapes.shape[1] < 2 or not np.isfinite(shapes).all() or not shapes.any():
        raise InputError(
            "must be lists of numbers, all of one length and not all 0, each running evenly from the inlet to the"
            " outlet. `softsensor place-sensors --out` writes them."
        )
    return np.asarray(shapes @ sampling(np.linspace(0, 1, shapes.shape[1]), np.linspace(0, 1, nodes)).T)
