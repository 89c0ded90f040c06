"""What the invariant observer can be configured and tuned with, and what it adds to a model's estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.invariant.balance import MassBalance
from opcua_softsensor.estimators.tuning import OUTLIER_TUNABLES, Tunable, parameter_tunables, share, tunable
from opcua_softsensor.modelling.quantities import LABORATORY_SD_IN_SPANS, Output
from opcua_softsensor.models.tube_grid import sampling
from opcua_softsensor.units import squared

_SENSOR_ACCURACY = 0.002
_DRIFT_IN_SPANS_PER_ROOT_HOUR = 1e-5
_LARGEST = 1e30


@dataclass(frozen=True)
class Options:
    modes: tuple[int, ...]  # Laplacian modes in the estimate of each species
    oxygen_modes: int | None  # the most to fit to the sensors
    oxygen_shapes: Floats | None  # profiles of the oxygen deficit, in place of simulated ones

    @classmethod
    def of(cls, given: Mapping[str, Any], balance: MassBalance) -> "Options":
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


def _modes(given: object, balance: MassBalance) -> tuple[int, ...]:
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


def offset_estimates(balance: MassBalance) -> tuple[Output, ...]:
    reach = balance.oxygen.width / 10
    return tuple(
        Output(
            name=f"{probe.name}_offset",
            unit=probe.unit,
            description=f"How much too high {probe.name} reads, as laboratory results show",
            span=(-reach, reach),
            expression=None,
        )
        for probe in balance.process.measurements
    )


def invariant_tunables(balance: MassBalance) -> tuple[Tunable, ...]:
    species, probes, oxygen = balance.species, balance.process.measurements, balance.oxygen
    drift = (_DRIFT_IN_SPANS_PER_ROOT_HOUR * oxygen.span[1]) ** 2
    # fmt: off
    return (
        *(tunable("x0", state, state.initial, "Value at the start of a batch") for state in species),
        *(_amount("x0_bound", state.name, state.unit, state.width, "How far the true start may lie from x0")
          for state in species),
        *(share("bound", probe.name, _SENSOR_ACCURACY, "Greatest error apart from noise, as a share of saturation")
          for probe in probes),
        share("bound", "kla", 0, "Greatest relative error of the oxygen transfer coefficient"),
        *(_amount("R", probe.name, squared(probe.unit), probe.variance, "Variance of one reading") for probe in probes),
        *(_amount("Q", offset.name, squared(offset.unit, "h"), drift, "Variance that the offset gains in an hour")
          for offset in offset_estimates(balance)),
        *(_amount("lab_R", state.name, squared(state.unit), (LABORATORY_SD_IN_SPANS * state.width) ** 2,
                  "Variance of one laboratory result") for state in species),
        *(share("lab_relative_noise", state.name, 0, "Share of a laboratory result added to its noise")
          for state in species),
        Tunable(group="gap", name="hours", default=2, unit="h", minimum=1e-3, maximum=1e4, span=(0, 12),
                description="Time without a reading after which a sensor is left out"),
        _amount("gap", "change", oxygen.unit, oxygen.width, "How far dissolved oxygen may move unseen in that time"),
        *OUTLIER_TUNABLES,
        *parameter_tunables(balance.process),
    )
    # fmt: on


def _amount(group: str, name: str, unit: str, default: float, description: str) -> Tunable:
    return Tunable(
        group=group, name=name, default=default, unit=unit, description=description,
        minimum=0, maximum=_LARGEST, span=(0, 10 * default or 1),
    )  # fmt: skip
