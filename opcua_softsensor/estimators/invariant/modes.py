"""Transport in the coordinates where it is diagonal, so that a step of any length is exact."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.models.tube_grid import TubeGrid

# The modes' condition number is exp(Peclet / 2), so this leaves seven good digits.
_GREATEST_PECLET = 40


@dataclass(frozen=True)
class Modes:
    """For each species, slowest mode first. Writing s = exp(v x / 2 D) u removes the convection and leaves the
    Laplacian, and these are its eigenfunctions.
    """

    rates: Floats  # species, mode
    shapes: Floats  # species, node, mode
    inverse: Floats  # species, mode, node

    @classmethod
    def of(cls, grid: TubeGrid | None, transport: Floats, species: int) -> "Modes":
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
