"""Everything about a reactor that can be changed while it runs, as one flat table of numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Quantity

PARAMETERS = "parameters"
_CORRELATION = "correlation"


@dataclass(frozen=True, kw_only=True, eq=False)
class Tunable(Quantity):
    """One entry of the tuning. `group` is its table in the configuration, such as Q."""

    group: str
    default: float

    @property
    def key(self) -> str:
        return f"{self.group}.{self.name}"


class Tuning(Mapping[str, float]):
    """Immutable, with keys such as "Q.biomass". It hashes by identity, so what is derived from it caches cheaply."""

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = dict(values)

    def __getitem__(self, key: str) -> float:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def changed(self, changes: Mapping[str, float]) -> "Tuning":
        return Tuning({**self._values, **changes})

    def differences(self, earlier: "Tuning") -> dict[str, float]:
        """The changes that make this one of an earlier one."""
        before = earlier._values
        return {key: value for key, value in self._values.items() if before.get(key) != value}

    def vector(self, group: str, quantities: Sequence[Quantity]) -> Floats:
        return np.array([self._values[f"{group}.{quantity.name}"] for quantity in quantities], dtype=float)


def tunable(group: str, quantity: Quantity, default: float, description: str | None = None) -> Tunable:
    """An entry with a quantity's own name, unit and range."""
    return Tunable(
        group=group,
        name=quantity.name,
        default=default,
        unit=quantity.unit,
        description=description or quantity.description,
        minimum=quantity.minimum,
        maximum=quantity.maximum,
        span=quantity.span,
    )


def share(group: str, name: str, default: float, description: str) -> Tunable:
    """An entry from 0 to 1."""
    return Tunable(
        group=group, name=name, default=default, unit="1", description=description, minimum=0, maximum=1, span=(0, 1)
    )


def parameter_tunables(process: Process) -> list[Tunable]:
    return [
        *(tunable(PARAMETERS, parameter, parameter.value) for parameter in process.parameters),
        *(tunable(PARAMETERS, state, state.initial) for state in process.states if state.adapted),
    ]


def initial_correlations(tuning: Tuning, names: Sequence[str]) -> Floats:
    """P0 is kept as variances and correlations, so that changing one variance can never make it invalid."""
    matrix = np.eye(len(names))
    for row, column in combinations(range(len(names)), 2):
        matrix[row, column] = matrix[column, row] = tuning.get(f"{_CORRELATION}.{names[row]}.{names[column]}", 0.0)
    return matrix


def initial_covariance(tuning: Tuning, names: Sequence[str]) -> Floats:
    variances = np.array([tuning[f"P0.{name}"] for name in names])
    matrix: Floats = initial_correlations(tuning, names) * np.sqrt(np.outer(variances, variances))
    np.fill_diagonal(matrix, variances)
    return matrix


def initial_covariance_entries(matrix: Floats, names: Sequence[str]) -> dict[str, float]:
    """The tuning entries that make P0 equal a full matrix. Raises InputError if it is no covariance."""
    size = len(names)
    if matrix.shape != (size, size):
        raise InputError(f"P0 must be {size} by {size}, in the order {', '.join(names)}.")
    variances = np.diag(matrix)
    if not np.isfinite(matrix).all() or (variances < 0).any():
        raise InputError("P0 must be finite, with no negative variance.")
    scales = np.outer(np.sqrt(variances), np.sqrt(variances))
    if (np.abs(matrix) > scales * (1 + 1e-6)).any():
        raise InputError("P0 is not positive semi-definite: it implies a correlation beyond 1.")
    correlations = np.divide(matrix, scales, out=np.eye(size), where=scales > 0)
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-6):
        raise InputError("P0 must be symmetric.")
    if np.linalg.eigvalsh(correlations)[0] < -1e-9:
        raise InputError("P0 is not positive semi-definite: its correlations contradict each other.")
    entries = {f"P0.{name}": float(variance) for name, variance in zip(names, variances, strict=True)}
    for row, column in combinations(range(size), 2):
        entries[f"{_CORRELATION}.{names[row]}.{names[column]}"] = float(correlations[row, column])
    return entries


OUTLIER_TUNABLES = (
    Tunable(
        group="outliers", name="threshold", default=5, unit="1", minimum=0, maximum=1e6, span=(0, 10),
        description="Standard deviations beyond which a reading is rejected; 0 rejects none",
    ),
    Tunable(
        group="outliers", name="patience", default=3, unit="1", minimum=1, maximum=1000, span=(1, 10),
        description="Readings rejected in a row before they are taken for a real shift",
    ),
)  # fmt: skip
