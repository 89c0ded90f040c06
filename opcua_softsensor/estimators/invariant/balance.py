"""A model's mass balance, from its `structure`: yields, feed, aeration and transport."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Flags, Floats
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Event
from opcua_softsensor.modelling.system import System, first_broken, stack
from opcua_softsensor.models.tube_grid import TubeGrid, sampling
from opcua_softsensor.numerics.calls import Buffered, Scan, dense_function

_REQUIRED = ("yields", "oxygen", "kla", "saturation")
_OF_A_TUBE = ("length", "dispersion", "sensors")
_KNOWN = (*_REQUIRED, "inlet", "dilution_rate", *_OF_A_TUBE)

# The modes' condition number is exp(Peclet / 2), so this leaves seven good digits.
_GREATEST_PECLET = 40


class MassBalance:
    """The mass balances of one aerobic reaction. A stirred tank is a single node, with no grid.

    `fields` are the species and then oxygen. `constants(p)` gives each species' yield over oxygen's, each field's
    dispersion, the tube's dilution rate and each field's weights. `drives` gives, for each row of inputs, kla, the
    saturation, the dilution rate and each field's level in the feed.
    """

    def __init__(self, process: Process) -> None:
        structure = _checked(process)
        states = {state.name: state for state in process.states}
        self.process, self.system = process, System(process)
        self.oxygen = states[structure["oxygen"]]
        self.species = tuple(states[name] for name in structure["yields"] if name != self.oxygen.name)
        self.fields = (*self.species, self.oxygen)
        self.nodes = self.oxygen.size
        if any(field.size != self.nodes for field in self.species):
            raise _mistake("every state in 'yields' must have the same number of nodes.")
        self.grid = TubeGrid(_length(structure), self.nodes) if self.nodes > 1 else None
        self.positions = self._sensor_positions(structure)
        self.sampling = (
            sampling(self.grid.positions, self.positions) if self.grid else np.ones((len(self.positions), 1))
        )
        constants, drives = self._constants(structure), self._drives(structure)
        self.constants, self.drives = Buffered(constants), Scan(drives)
        self.is_transport = _used(constants, 0, [1])  # for each parameter
        self.is_kinetic = ~(_used(constants, 0, [0, 1, 2]) | _used(drives, 2, [1]))
        self.conditions, self.broken_condition = self._conditions()
        self.jumps = {event.name: jump for event in process.events if (jump := self._jump(event))}

    def _sensor_positions(self, structure: Mapping[str, Any]) -> Floats:
        others = stack(state.symbol for state in self.process.states if state is not self.oxygen)
        positions = []
        for probe in self.process.measurements:
            if casadi.depends_on(probe.expression, others) or probe.unit != self.oxygen.unit:
                raise InputError(
                    f"the invariant observer can use only plain readings of '{self.oxygen.name}', and '{probe.name}' is"
                    " not one. Remove that signal, or its lag and drift: the observer estimates each offset itself."
                )
            position = structure["sensors"].get(probe.name) if self.grid else 0
            if not isinstance(position, int | float) or not 0 <= position <= (structure["length"] if self.grid else 0):
                raise _mistake(f"'sensors' must give '{probe.name}' a position from 0 to the length.")
            positions.append(position)
        if not positions:
            raise InputError("the invariant observer needs dissolved oxygen. Configure at least one of its signals.")
        return np.array(positions, dtype=float)

    def _constants(self, structure: Mapping[str, Any]) -> Any:
        yields = self._by_field(structure, "yields")
        transport = casadi.SX(0, 1)
        if self.grid:
            transport = casadi.vertcat(self._by_field(structure, "dispersion"), _scalar(structure, "dilution_rate"))
        weights = stack(casadi.gradient(field.expression, field.symbol) for field in self.fields)
        outputs = [yields[:-1] / yields[-1], transport, weights]
        if self._uses_more_than(stack(outputs), [self.system.p]):
            raise _mistake("'yields', and a tube's 'dispersion' and 'dilution_rate', may depend only on parameters.")
        return dense_function("constants", [self.system.p], outputs)

    def _drives(self, structure: Mapping[str, Any]) -> Any:
        scalars = (_scalar(structure, key) for key in ("kla", "saturation", "dilution_rate"))
        drives = stack([*scalars, self._by_field(structure, "inlet", 0)])
        if self._uses_more_than(drives, [self.system.u, self.system.p]):
            raise _mistake("'kla', 'saturation', 'dilution_rate' and 'inlet' may depend only on inputs and parameters.")
        return _per_row(self.system.u, self.system.p, drives)

    def _conditions(self) -> tuple[list[str], Scan]:
        """Those of the model's conditions that the estimates can decide, and the number of the first to fail."""
        known = stack([*(field.symbol for field in self.fields), self.system.u])
        conditions = {
            reason: condition
            for reason, condition in self.process.conditions.items()
            if not self._uses_more_than(condition, [known, self.system.p])
        }
        return list(conditions), Scan(_per_row(known, self.system.p, first_broken(conditions.values())))

    def _jump(self, event: Event) -> Buffered | None:
        """(u, p, amount) -> (factor, addition) at each node of each species, if the event does no more than that."""
        before = stack(species.symbol for species in self.species)
        after = stack(event.jumps.get(species.name, species.symbol) for species in self.species)
        slopes, known = casadi.jacobian(after, before), [self.system.u, self.system.p, event.symbol]
        outputs = [casadi.diag(slopes), casadi.substitute(after, before, casadi.SX.zeros(before.numel()))]
        if slopes.nnz() > outputs[0].nnz() or self._uses_more_than(stack(outputs), known):
            return None
        return Buffered(dense_function("jump", known, outputs))

    def _by_field(self, structure: Mapping[str, Any], key: str, default: float | None = None) -> Expression:
        table = {field.name: default for field in self.fields} | dict(structure.get(key, {}))
        for name, value in table.items():
            if value is None:
                raise _mistake(f"'{key}' has no entry for '{name}'.")
        return stack(_scalar(table, field.name) for field in self.fields)

    @staticmethod
    def _uses_more_than(expression: Expression, allowed: Iterable[Expression]) -> bool:
        return bool(casadi.Function("test", list(allowed), [expression], {"allow_free": True}).has_free())


def _checked(process: Process) -> Mapping[str, Any]:
    structure = process.structure
    if not isinstance(structure, Mapping) or "yields" not in structure:
        raise InputError(
            f"the invariant observer needs a table of yields, and the model '{process.name}' has none. Choose another"
            " estimator, or set model.structure as aerobic-tank does."
        )
    for state in process.states:
        if state.adapted:
            raise InputError(f"the invariant observer adapts no parameter. Take '{state.name}' out of `adapt`.")
    for key in structure.keys() - set(_KNOWN):
        raise _mistake(unknown("key", str(key), _KNOWN))
    states = {state.name: state for state in process.states}
    for key in ("yields", "inlet", "dispersion", "sensors"):
        if not isinstance(structure.get(key, {}), Mapping):
            raise _mistake(f"'{key}' must be a dictionary, by name.")
        for name in structure.get(key, {}).keys() - states.keys() if key != "sensors" else ():
            raise _mistake(f"'{key}' has the {unknown('state', str(name), states)}")
    is_tube = any(states[name].size > 1 for name in structure["yields"])
    for key in (*_REQUIRED, *(("dilution_rate", *_OF_A_TUBE) if is_tube else ())):
        if key not in structure:
            raise _mistake(f"'{key}' is missing.")
    oxygen = structure["oxygen"]
    if not isinstance(oxygen, str) or oxygen not in structure["yields"] or len(structure["yields"]) < 2:
        raise _mistake("'yields' must hold the state whose name 'oxygen' gives, and at least one more.")
    return structure


def _length(structure: Mapping[str, Any]) -> float:
    length = structure["length"]
    if not isinstance(length, int | float) or not 0 < length < math.inf:
        raise _mistake("'length' must be a positive number.")
    return length


def _scalar(table: Mapping[str, Any], key: str) -> Expression:
    value = table.get(key, 0)
    if not isinstance(value, int | float | casadi.SX) or casadi.SX(value).numel() != 1:
        raise _mistake(f"'{key}' must be one number or expression.")
    return casadi.SX(value)


def _per_row(row: Expression, parameters: Expression, result: Expression) -> Any:
    """A step for Scan that carries nothing."""
    unused = casadi.SX.sym("unused")
    return dense_function("per_row", [unused, row, parameters], [unused, result])


def _used(function: Any, argument: int, results: list[int]) -> Flags:
    """Which entries of an argument some results depend on."""
    columns = [column for result in results for column in function.jac_sparsity(result, argument).get_col()]
    return np.isin(np.arange(function.nnz_in(argument)), columns)


def _mistake(cause: str) -> InputError:
    return InputError(f"model.structure: {cause}")


@dataclass(frozen=True)
class TransportModes:
    """For each species, slowest mode first. Writing s = exp(v x / 2 D) u removes the convection and leaves the
    Laplacian, and these are its eigenfunctions.
    """

    rates: Floats  # species, mode
    shapes: Floats  # species, node, mode
    inverse: Floats  # species, mode, node

    @classmethod
    def of(cls, grid: TubeGrid | None, transport: Floats, species: int) -> "TransportModes":
        """`transport` holds each field's dispersion, and then the dilution rate."""
        if grid is None:
            return cls(np.zeros((species, 1)), np.ones((species, 1, 1)), np.ones((species, 1, 1)))
        velocity = transport[-1] * grid.positions[-1]
        parts = [_decompose(grid, dispersion, velocity) for dispersion in transport[:species]]
        return cls(*(np.array(part) for part in zip(*parts, strict=True)))

    def to_modes(self, fields: Floats) -> Floats:
        """From any array whose last axes are species and node."""
        result: Floats = (self.inverse @ fields[..., None])[..., 0]
        return result

    def to_nodes(self, amplitudes: Floats) -> Floats:
        result: Floats = (self.shapes @ amplitudes[..., None])[..., 0]
        return result


def _decompose(grid: TubeGrid, dispersion: float, velocity: float) -> tuple[Floats, Floats, Floats]:
    # Beyond one to a cell, central differences are close to oscillating.
    greatest = min(_GREATEST_PECLET, len(grid.positions) - 1)
    if not 0 < velocity * grid.positions[-1] <= greatest * dispersion:
        raise InputError(
            f"the invariant observer needs each Peclet number, velocity x length / dispersion, above 0 and at most"
            f" {greatest}; check the parameters"
        )
    operator = dispersion * grid.laplacian + velocity * grid.convection
    # This scaling makes the operator symmetric, so its modes are real and their inverse is a transpose.
    scale = np.cumprod([1, *np.sqrt(np.diag(operator, -1) / np.diag(operator, 1))])
    rates, vectors = np.linalg.eigh(operator * scale / scale[:, None])
    vectors = vectors[:, ::-1] * np.sign(vectors[0, ::-1])
    return rates[::-1], scale[:, None] * vectors, vectors.T / scale


def step_response(rates: Floats, hours: Floats) -> Floats:
    """Where dx/dt = rate * x + 1 ends, from 0."""
    exponent = rates * hours
    response: Floats = hours * np.divide(np.expm1(exponent), exponent, out=np.ones_like(exponent), where=exponent != 0)
    return response


def ramp_response(rates: Floats, hours: Floats) -> Floats:
    """Where dx/dt = rate * x + t / hours ends, from 0."""
    exponent = rates * hours
    series = 1 / 2 + exponent / 6 + exponent**2 / 24
    response: Floats = hours * np.divide(
        np.expm1(exponent) - exponent, exponent**2, out=series, where=abs(exponent) > 1e-3
    )
    return response
